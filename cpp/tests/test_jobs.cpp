// The jobs through the C interface, and sizes that a machine cannot hold.
#include <cstring>

#include "check.hpp"
#include "fidfreq/fidfreq.hpp"

namespace {

using check::kRate;
using check::kTurn;

template <class Shape>
std::vector<double> noisy(int length, Shape shape) {
  std::mt19937 random(1);
  std::normal_distribution<double> noise(0, 0.01);
  std::vector<double> x(length);
  for (int i = 0; i < length; ++i) x[i] = shape(i / kRate) + noise(random);
  return x;
}

fidfreq_plan* plan_for(std::int64_t length) {
  fidfreq_options options = fidfreq::default_options(length, kRate);
  options.t0 = 0;
  fidfreq_plan* plan = nullptr;
  CHECK(fidfreq_create(&options, &plan, nullptr, 0) == FIDFREQ_OK);
  return plan;
}

void two_lines_are_found() {
  const auto x = noisy(4096, [](double t) {
    return std::exp(-t / 2e-3) * (std::cos(kTurn * 50e3 * t) + std::cos(kTurn * 51e3 * t) / 2);
  });
  fidfreq_plan* plan = plan_for(4096);
  std::vector<fidfreq_line> lines(2);
  std::int64_t count = 0;
  const auto find = [&](std::int64_t length, std::int64_t capacity) {
    return fidfreq_find_lines(plan, x.data(), nullptr, FIDFREQ_DOUBLE, length, 8, 0, lines.data(),
                              capacity, &count);
  };
  CHECK(find(4096, 1) == FIDFREQ_OK && count == 2 && lines[1].result.ok == 0);
  CHECK(find(4096, 2) == FIDFREQ_OK && lines[1].result.error < 1);
  CHECK_NEAR(lines[1].result.frequency, 51e3, 5 * lines[1].result.error);
  CHECK_NEAR(lines[1].result.amplitude, 0.5, 5 * lines[1].amplitude_error);
  CHECK(find(4095, 2) == FIDFREQ_ERROR_INPUT && count == 0);
  fidfreq_destroy(plan);
}

void a_train_of_echoes_is_measured() {
  const auto x = noisy(12000, [](double t) {
    const double from_centre = std::fmod(t, 2e-3) - 1e-3;
    return std::exp((from_centre - t) / 1e-2 - from_centre * from_centre / 9e-8) *
           std::cos(kTurn * 50e3 * from_centre);
  });
  fidfreq_plan* plan = plan_for(12000);
  fidfreq_echo_summary summary;
  std::vector<fidfreq_result> each(4);
  std::array<char, 200> message{};
  const auto measure = [&](const double* centres, std::int64_t count) {
    return fidfreq_measure_echoes(plan, x.data(), nullptr, FIDFREQ_DOUBLE, 12000, 8, centres, count,
                                  std::nan(""), &summary, each.data(), 4, message.data(),
                                  message.size());
  };
  CHECK(measure(nullptr, 0) == FIDFREQ_OK && summary.count == 6 && summary.error < 10);
  CHECK_NEAR(summary.frequency, 50e3, 5 * summary.error);
  CHECK_NEAR(summary.t2, 1e-2, 5 * summary.t2_error);
  CHECK_NEAR(each[3].t0, 7e-3, 1e-5);
  const std::array<double, 2> falling{3e-3, 1e-3};
  CHECK(measure(falling.data(), 2) == FIDFREQ_ERROR_OPTION &&
        std::strstr(message.data(), "centres"));
  fidfreq_destroy(plan);
}

std::vector<fidfreq_track_point> tracked(const std::vector<double>& x, std::int64_t block) {
  const fidfreq_options options = fidfreq::default_options(0, kRate);
  fidfreq_tracker* tracker = nullptr;
  CHECK(fidfreq_tracker_create(&options, 500.5e-6, nullptr, nullptr, 0, &tracker, nullptr, 0) ==
        FIDFREQ_OK);
  std::vector<fidfreq_track_point> points(40);
  std::int64_t given = 0, count = 0;
  const auto size = static_cast<std::int64_t>(x.size());
  const auto add = [&](std::int64_t first, std::int64_t length, std::int64_t capacity) {
    return fidfreq_tracker_add(tracker, x.data() + first, nullptr, FIDFREQ_DOUBLE, length, 8,
                               points.data() + given, capacity, &count);
  };
  CHECK(add(0, size, 3) == FIDFREQ_ERROR_INPUT && count == 29 - FIDFREQ_TRACK_DELAY);
  for (std::int64_t first = 0; first < size; first += block, given += count)
    CHECK(add(first, std::min(block, size - first), block / 500 + 1) == FIDFREQ_OK);
  CHECK(fidfreq_tracker_finish(tracker, points.data() + given, FIDFREQ_TRACK_DELAY, &count) ==
        FIDFREQ_OK);
  points.resize(static_cast<std::size_t>(given + count));
  CHECK(add(0, 1, 0) == FIDFREQ_ERROR_INPUT);
  fidfreq_tracker_destroy(tracker);
  return points;
}

void a_track_does_not_depend_on_its_blocks() {
  const auto x = noisy(15000, [](double t) { return std::cos(kTurn * (50e3 + 1e4 * t) * t); });
  const auto whole = tracked(x, 15000);
  CHECK(whole.size() == 29);
  for (const fidfreq_track_point& point : whole) {
    CHECK(point.flags == 0 && point.error < 2);
    CHECK_NEAR(point.frequency, 50e3 + 2e4 * point.time, 5 * point.error);
  }
  for (const std::int64_t block : {1, 499, 501, 4096}) {
    const auto cut = tracked(x, block);
    CHECK(std::equal(cut.begin(), cut.end(), whole.begin(), whole.end(), [](auto a, auto b) {
      return a.frequency == b.frequency && a.error == b.error && a.phase == b.phase;
    }));
  }
}

void a_run_is_measured_and_summed_up() {
  constexpr int kEvents = 40, kLength = 1024;
  // The second probe's digitiser sticks after event 29.
  auto x = noisy(2 * kEvents * kLength, [](double t) {
    const double shot = std::floor(t * kRate / kLength + 1e-6), own = t - shot * kLength / kRate;
    return std::exp(-own / 4e-4) * std::cos(kTurn * (1e5 + 5e3 * std::fmod(shot, 2)) * own + shot);
  });
  for (std::size_t i = std::size_t{61} * kLength; i < x.size(); ++i) {
    if (i / kLength % 2 == 1) x[i] = x[i - std::size_t{2} * kLength];
  }
  fidfreq_plan* plan = plan_for(kLength);
  std::vector<fidfreq_result> each(std::size_t{2} * kEvents);
  constexpr std::int64_t kBytes = std::int64_t{8} * kLength;
  CHECK(fidfreq_measure_run(plan, x.data(), nullptr, FIDFREQ_DOUBLE, kLength, 8, kEvents,
                            2 * kBytes, 2, kBytes, each.data()) == FIDFREQ_OK);
  fidfreq_result alone;
  fidfreq_execute(plan, x.data(), nullptr, FIDFREQ_DOUBLE, kLength, 8, &alone);
  CHECK(each[0].error < alone.error / 3 && each[61].flags == FIDFREQ_FLAG_REPEATED);
  std::vector<double> mean(kEvents), error(kEvents), average(kLength);
  std::array<fidfreq_probe_summary, 2> probes{};
  CHECK(fidfreq_summarize_run(each.data(), kEvents, 2, mean.data(), error.data(), probes.data()) ==
        FIDFREQ_OK);
  CHECK(probes[0].bad_since == -1 && probes[1].bad_since == 30);
  CHECK(probes[0].resolution > 0 && probes[0].resolution < 2 * each[0].error);
  CHECK_NEAR(mean.back(), 102.5e3, 5 * error.back());
  CHECK(fidfreq_average_shots(plan, x.data(), nullptr, FIDFREQ_DOUBLE, kLength, 8, kEvents,
                              2 * kBytes, each.data(), 2, average.data(), nullptr) == FIDFREQ_OK);
  CHECK_NEAR(average[400], std::exp(-1), 0.01);
  fidfreq_destroy(plan);
}

void a_recovery_gives_its_time() {
  const std::array<double, 6> delays{0.05, 0.2, 0.4, 0.8, 1.6, 3.2};
  const auto x = noisy(6000, [&](double t) {
    const auto shot = static_cast<std::size_t>(t * 1e3 + 1e-6);
    const double own = t - 1e-3 * static_cast<double>(shot);
    return (1 - 2 * std::exp(-delays[shot] / 0.6)) * std::exp(-own / 2e-4) *
           std::cos(kTurn * 1e5 * own);
  });
  const fidfreq_options options = fidfreq::default_options(1000, kRate);
  fidfreq_relaxation found;
  std::array<double, 6> sizes{};
  const auto measure = [&](std::int64_t count) {
    return fidfreq_measure_relaxation(&options, x.data(), nullptr, FIDFREQ_DOUBLE, 8, count, 8000,
                                      delays.data(), nullptr, &found, sizes.data(), nullptr,
                                      nullptr, 0);
  };
  CHECK(measure(6) == FIDFREQ_OK && found.flags == 0 && found.error < 0.005 && sizes[0] < 0);
  CHECK_NEAR(found.time, 0.6, 5 * found.error);
  CHECK(measure(3) == FIDFREQ_ERROR_OPTION);
}

void a_stream_is_cut_into_cycles() {
  const auto x = noisy(20'000, [](double t) {
    const double since = std::fmod(t + 5e-4, 1.0003e-3) - 2e-4;
    return since < 0 ? 2 : std::exp(-since / 5e-4) * std::cos(kTurn * 1e5 * since);
  });
  const fidfreq_options options = fidfreq::default_options(0, kRate);
  std::vector<fidfreq_cycle> cycles(10);
  std::int64_t count = 0;
  const auto find = [&](std::int64_t length) {
    return fidfreq_find_cycles(&options, x.data(), nullptr, FIDFREQ_DOUBLE, length, 8, std::nan(""),
                               cycles.data(), 10, &count, nullptr, 0);
  };
  CHECK(find(20'000) == FIDFREQ_OK && count == 19 && cycles[9].number == 9);
  CHECK_NEAR(static_cast<double>(cycles[9].start), 700.3 + 9 * 1000.3, 2);
  CHECK(cycles[9].length > 760 && cycles[9].length < 800);
  CHECK(find(1500) == FIDFREQ_ERROR_OPTION && count == 0);
}

// Products of two indices pass 2^31 here.
void a_long_record_is_measured() {
  check::Fid fid;
  fid.length = 300'000, fid.t2 = 0.2, fid.onset = 70'000;
  const auto x = fid.real<float>();
  const auto result =
      fidfreq::Extractor(fidfreq::default_options(fid.length, kRate))(x.data(), fid.length);
  CHECK(result.flags == 0 && result.error < 0.01);
  CHECK_NEAR(result.frequency, fid.frequency, 5 * result.error);
}

// Cut to 32 bits, each of these would be a good value.
void sizes_are_never_narrowed() {
  constexpr std::int64_t kWrap = std::int64_t{1} << 32, kHuge = std::int64_t{1} << 62;
  const std::vector<double> x = check::Fid().real();
  fidfreq_options options = fidfreq::default_options(kWrap + 4096, kRate);
  fidfreq_plan* plan = nullptr;
  CHECK(fidfreq_create(&options, &plan, nullptr, 0) == FIDFREQ_ERROR_OPTION);
  plan = plan_for(4096);
  fidfreq_result result;
  const std::int64_t beyond = sizeof(void*) == 4 ? kWrap : kHuge;
  CHECK(fidfreq_execute(plan, x.data(), nullptr, FIDFREQ_DOUBLE, kWrap + 4096, 8, &result) ==
        FIDFREQ_ERROR_INPUT);
  CHECK(fidfreq_execute(plan, x.data(), nullptr, FIDFREQ_DOUBLE, 4096, beyond + 8, &result) ==
        FIDFREQ_ERROR_INPUT);
  CHECK(fidfreq_execute_batch(plan, x.data(), nullptr, FIDFREQ_DOUBLE, 4096, 8, beyond + 1, 32768,
                              &result) == FIDFREQ_ERROR_INPUT);
  fidfreq_destroy(plan);
}

}  // namespace

int main() {
  two_lines_are_found();
  a_train_of_echoes_is_measured();
  a_track_does_not_depend_on_its_blocks();
  a_run_is_measured_and_summed_up();
  a_recovery_gives_its_time();
  a_stream_is_cut_into_cycles();
  a_long_record_is_measured();
  sizes_are_never_narrowed();
  return check::status();
}
