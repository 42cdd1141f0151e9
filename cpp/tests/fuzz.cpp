// libFuzzer target: arbitrary options and samples through every function of the C interface.
#include <fuzzer/FuzzedDataProvider.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <cstring>
#include <numeric>
#include <random>

#include "check.hpp"
#include "fidfreq/fidfreq.h"

namespace {

// Mostly the default, often a likely value, and sometimes any bits at all.
void vary(FuzzedDataProvider& input, double& option, double low, double high) {
  const auto choice = input.ConsumeIntegral<uint8_t>();
  if (choice > 180) option = input.ConsumeFloatingPointInRange(low, high);
  if (choice > 252) input.ConsumeData(&option, sizeof option);
}

void vary(FuzzedDataProvider& input, int32_t& option, int32_t low, int32_t high) {
  const auto choice = input.ConsumeIntegral<uint8_t>();
  if (choice > 200) option = input.ConsumeIntegralInRange(low, high);
  if (choice > 253) option = input.ConsumeIntegral<int32_t>();
}

fidfreq_options options_from(FuzzedDataProvider& input) {
  fidfreq_options o;
  fidfreq_options_init(&o, input.ConsumeIntegralInRange(14, input.ConsumeBool() ? 2500 : 200),
                       check::kRate);
  const double duration = static_cast<double>(o.length) / check::kRate;
  o.iq = input.ConsumeBool();
  o.method = input.ConsumeIntegralInRange(0, 5);
  vary(input, o.t0, -duration, duration);
  vary(input, o.window_start, 0, duration / 2);
  if (!std::isnan(o.window_start)) o.window_stop = input.ConsumeFloatingPointInRange(0.0, duration);
  vary(input, o.band_low, o.iq ? -5e5 : 0, 4e5);
  o.band_high = o.band_low + std::pow(10, input.ConsumeFloatingPointInRange(0.0, 6.0));
  vary(input, o.noise_sigma, 0, 100);
  vary(input, o.sample_rate, 0.99e6, 1e6);
  if (input.ConsumeBool() && o.method <= FIDFREQ_METHOD_BASEBAND) {
    vary(input, o.threshold, 0, 1);
    vary(input, o.smooth_width, 0, duration / 8);
    vary(input, o.order, -1, 9);
    vary(input, o.smooth, 0, 2);
    vary(input, o.fit, 0, 2);
    vary(input, o.smooth_passes, 1, 6);
    vary(input, o.downsample, 0, 40);
  }
  o.effort = input.ConsumeIntegral<uint8_t>() > 170 ? FIDFREQ_EFFORT_QUICK : 0;
  o.bias_correction = o.method == FIDFREQ_METHOD_INTEGRAL && input.ConsumeBool();
  return o;
}

// Random bytes alone would never get past the search for a line, so they spoil an FID.
std::vector<std::complex<double>> samples_from(FuzzedDataProvider& input, long length) {
  const auto power = [&](double low, double high) {
    return std::pow(10, input.ConsumeFloatingPointInRange(low, high));
  };
  check::Fid fid;
  fid.length = length;
  fid.onset = input.ConsumeIntegralInRange<long>(0, length / 2);
  fid.frequency = 5e5 * power(-3, 0), fid.t2 = power(-5.5, 0), fid.noise = power(-9, 4.5);
  auto z = fid.iq();
  for (int faults = input.ConsumeIntegralInRange(0, 3); faults > 0; --faults) {
    const auto first = input.ConsumeIntegralInRange<long>(0, length - 1);
    const long stop = std::min(first + static_cast<long>(power(0, 3.4)), length);
    const double size = power(0, 6), pace = power(-4, 0.5);
    const auto kind = input.ConsumeIntegralInRange(0, 4);
    for (long i = first; i < stop; ++i) {
      if (kind == 0) z[i] = 0;
      if (kind == 1) z[i] += std::polar(size, pace * static_cast<double>(i));
      if (kind == 2) z[i].real(std::clamp(z[i].real(), -size, size));
      if (kind == 3) z[i] *= size;
      if (kind == 4) input.ConsumeData(&z[i], sizeof z[i]);
    }
  }
  return z;
}

void require(bool holds) {
  if (!holds) std::abort();
}

// Arbitrary values may be refused, but must not lead to any other failure.
bool is_done(fidfreq_status status) {
  require(status == FIDFREQ_OK || status == FIDFREQ_ERROR_OPTION);
  return status == FIDFREQ_OK;
}

void require_consistent(const fidfreq_result& r) {
  const bool fatal = (r.flags & (FIDFREQ_FLAG_NO_SIGNAL | FIDFREQ_FLAG_NON_FINITE)) != 0;
  require(fatal != (r.ok != 0) && fatal == std::isnan(r.frequency) && (!r.ok || r.error >= 0));
}

// A few shots in a row, which also serve as one long record. All but one are a noisy first.
struct Shots {
  Shots(FuzzedDataProvider& input, const fidfreq_options& options, int64_t shots)
      : count(shots), length(options.length), pitch(length * kStride), iq(options.iq != 0) {
    type = std::min(input.ConsumeIntegralInRange(1, 40), int{FIDFREQ_DOUBLE});
    const auto usual = samples_from(input, length), odd = samples_from(input, length);
    const auto place = input.ConsumeIntegralInRange<int64_t>(1, 2 * count);
    const double fall = input.ConsumeFloatingPointInRange(0.7, 1.0);
    std::mt19937 random(1);
    std::normal_distribution<double> noise(0, input.ConsumeBool() ? 10 : 1e-3);
    for (int64_t k = 0; k < count; ++k) {
      for (const auto value : k == place ? odd : usual)
        z.push_back(k == 0 ? value : value * std::pow(fall, k) + noise(random));
    }
  }
  [[nodiscard]] const void* re() const { return z.data(); }
  [[nodiscard]] const void* im() const {
    return iq ? reinterpret_cast<const double*>(z.data()) + 1 : nullptr;
  }

  static constexpr int64_t kStride = 16;
  std::vector<std::complex<double>> z;
  int64_t count, length, pitch;
  bool iq;
  int type = 0;
};

struct Case {
  FuzzedDataProvider& input;
  const fidfreq_options& options;
  fidfreq_plan* plan;
  const Shots& s;
};

void execute(const Case& c) {
  const Shots& s = c.s;
  std::vector<fidfreq_result> each(s.count);
  require(fidfreq_execute(c.plan, s.re(), s.im(), s.type, s.length, s.kStride, each.data()) ==
          FIDFREQ_OK);
  const fidfreq_result first = each[0];
  require(fidfreq_execute_batch(c.plan, s.re(), s.im(), s.type, s.length, s.kStride, s.count,
                                s.pitch, each.data()) == FIDFREQ_OK);
  std::for_each(each.begin(), each.end(), require_consistent);
  require(first.flags == each[0].flags && (!first.ok || first.frequency == each[0].frequency));
}

// A template's values may be anything, as long as its checksum holds.
void spoil(FuzzedDataProvider& input, std::vector<unsigned char>& bytes) {
  const std::size_t end = bytes.size() - sizeof(uint64_t);
  input.ConsumeData(&bytes[8 * input.ConsumeIntegralInRange<std::size_t>(2, 20)], 8);
  uint64_t hash = 0xCBF29CE484222325U;
  for (std::size_t i = 0; i < end; ++i) hash = (hash ^ bytes[i]) * 0x100000001B3U;
  std::memcpy(&bytes[end], &hash, sizeof hash);
}

void use_template(const Case& c) {
  const Shots& s = c.s;
  fidfreq_options options;
  fidfreq_options_init(&options, s.length, check::kRate);
  options.iq = c.options.iq, options.t0 = std::isnan(c.options.t0) ? 0 : c.options.t0;
  std::vector<unsigned char> bytes(FIDFREQ_TEMPLATE_SIZE);
  if (!is_done(fidfreq_learn_template(&options, s.re(), s.im(), s.type, s.kStride, s.count, s.pitch,
                                      bytes.data(), nullptr, 0)))
    return;
  if (c.input.ConsumeBool()) spoil(c.input, bytes);
  options.effort = c.options.effort;
  fidfreq_plan* plan = nullptr;
  if (is_done(fidfreq_create_with_template(&options, bytes.data(), FIDFREQ_TEMPLATE_SIZE, &plan,
                                           nullptr, 0)))
    execute({c.input, options, plan, s});
  fidfreq_destroy(plan);
}

void find_lines(const Case& c) {
  const Shots& s = c.s;
  std::array<fidfreq_line, 3> lines{};
  int64_t count = 0;
  require(fidfreq_find_lines(c.plan, s.re(), s.im(), s.type, s.length, s.kStride,
                             c.input.ConsumeIntegralInRange(0, 4), lines.data(), lines.size(),
                             &count) == FIDFREQ_OK);
  for (int64_t k = 0; k < std::min<int64_t>(count, lines.size()); ++k)
    require_consistent(lines[k].result);
}

void measure_echoes(const Case& c) {
  const Shots& s = c.s;
  fidfreq_options options = c.options;
  options.length = s.count * s.length;
  fidfreq_plan* plan = nullptr;
  if (!is_done(fidfreq_create(&options, &plan, nullptr, 0))) return;
  const double period = static_cast<double>(s.length) / check::kRate;
  double spacing = NAN, centres[] = {period / 2, 1.5 * period};
  vary(c.input, spacing, period / 2, 2 * period), vary(c.input, centres[0], 0, period);
  const bool has_centres = c.input.ConsumeIntegral<uint8_t>() > 200;
  std::array<fidfreq_result, 3> each{};
  fidfreq_echo_summary summary;
  if (is_done(fidfreq_measure_echoes(plan, s.re(), s.im(), s.type, options.length, s.kStride,
                                     has_centres ? centres : nullptr, has_centres ? 2 : 0, spacing,
                                     &summary, each.data(), each.size(), nullptr, 0)))
    require(summary.flags != 0 || (std::isfinite(summary.frequency) && summary.error >= 0));
  fidfreq_destroy(plan);
}

void measure_run(const Case& c) {
  const Shots& s = c.s;
  const int64_t probes = s.count % 2 == 0 && c.input.ConsumeBool() ? 2 : 1,
                events = s.count / probes;
  std::vector<fidfreq_result> each(s.count);
  if (!is_done(fidfreq_measure_run(c.plan, s.re(), s.im(), s.type, s.length, s.kStride, events,
                                   probes * s.pitch, probes, s.pitch, each.data())))
    return;
  std::for_each(each.begin(), each.end(), require_consistent);
  std::vector<double> mean(events), error(events), re(s.length), im(s.length);
  std::array<fidfreq_probe_summary, 2> summaries{};
  require(fidfreq_summarize_run(each.data(), events, probes, mean.data(), error.data(),
                                summaries.data()) == FIDFREQ_OK);
  require(fidfreq_average_shots(c.plan, s.re(), s.im(), s.type, s.length, s.kStride, events,
                                probes * s.pitch, each.data(), probes, re.data(),
                                im.data()) == FIDFREQ_OK);
}

void measure_relaxation(const Case& c) {
  const Shots& s = c.s;
  std::vector<double> delays(s.count), t0s(s.count), sizes(s.count), errors(s.count);
  std::iota(delays.begin(), delays.end(), 0.0);
  vary(c.input, delays[0], 0, 100), vary(c.input, t0s[0], 0, 1e-4);
  fidfreq_options options = c.options;
  if (c.input.ConsumeBool()) options.length = c.input.ConsumeIntegralInRange(1, 14);
  fidfreq_relaxation found;
  if (is_done(fidfreq_measure_relaxation(&options, s.re(), s.im(), s.type, s.kStride, s.count,
                                         s.pitch, delays.data(),
                                         c.input.ConsumeBool() ? t0s.data() : nullptr, &found,
                                         sizes.data(), errors.data(), nullptr, 0)))
    require(found.flags != 0 || (found.time > 0 && found.error >= 0));
}

void find_cycles(const Case& c) {
  const Shots& s = c.s;
  const double usual = static_cast<double>(s.length) / check::kRate;
  double period = NAN;
  vary(c.input, period, usual / 2, 2 * usual);
  std::array<fidfreq_cycle, 32> cycles{};
  int64_t count = 0;
  if (!is_done(fidfreq_find_cycles(&c.options, s.re(), s.im(), s.type, s.count * s.length,
                                   s.kStride, period, cycles.data(), cycles.size(), &count, nullptr,
                                   0)))
    return;
  for (int64_t k = 0; k < std::min<int64_t>(count, cycles.size()); ++k)
    require(cycles[k].start >= 0 && cycles[k].start + cycles[k].length <= s.count * s.length);
}

void track(const Case& c) {
  const Shots& s = c.s;
  double interval = static_cast<double>(s.length) / check::kRate;
  vary(c.input, interval, interval / 8, 2 * interval);
  fidfreq_tracker* tracker = nullptr;
  if (!is_done(
          fidfreq_tracker_create(&c.options, interval, nullptr, nullptr, 0, &tracker, nullptr, 0)))
    return;
  std::vector<fidfreq_track_point> points(s.z.size() + FIDFREQ_TRACK_DELAY);
  const auto room = static_cast<int64_t>(points.size());
  int64_t count = 0;
  require(fidfreq_tracker_add(tracker, s.re(), s.im(), s.type, s.count * s.length, s.kStride,
                              points.data(), room, &count) == FIDFREQ_OK);
  require(fidfreq_tracker_finish(tracker, &points[count], room - count, &count) == FIDFREQ_OK);
  fidfreq_tracker_destroy(tracker);
}

struct Job {
  void (*run)(const Case&);
  int64_t fewest, most;  // shots
};
constexpr Job kJobs[] = {
    {execute, 1, 1},      {execute, 1, 2},        {execute, 1, 1},      {use_template, 4, 14},
    {find_lines, 1, 1},   {measure_echoes, 1, 8}, {measure_run, 1, 26}, {measure_relaxation, 1, 8},
    {find_cycles, 1, 12}, {track, 1, 6}};

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  FuzzedDataProvider input(data, size);
  const Job job = input.PickValueInArray(kJobs);
  const fidfreq_options options = options_from(input);
  const double frequencies[] = {options.iq ? -5e5 : 0, 1e5, 5e5};
  double density[] = {1, 1, 1};
  for (double& value : density) vary(input, value, 0, 10);
  fidfreq_plan* plan = nullptr;
  std::array<char, 40> message{};
  const fidfreq_status made =
      input.ConsumeIntegral<uint8_t>() > 220
          ? fidfreq_create_with_noise(&options, frequencies, density, 3, &plan, nullptr, 0)
          : fidfreq_create(&options, &plan, message.data(), message.size());
  require(*fidfreq_status_message(made) != 0 && *fidfreq_version() != 0);
  if (!is_done(made)) return 0;
  job.run(
      {input, options, plan, {input, options, input.ConsumeIntegralInRange(job.fewest, job.most)}});
  fidfreq_destroy(plan);
  return 0;
}
