#include "jobs/relaxation/relaxation.hpp"

#include <numeric>
#include <set>
#include <stdexcept>

#include "estimate/flags.hpp"
#include "estimate/plan/tuning.hpp"
#include "estimate/prepare/rails.hpp"
#include "fitting/decay.hpp"
#include "jobs/relaxation/sizes.hpp"

namespace fidfreq {
namespace {

constexpr std::size_t kFewestDelays =
    4;                               // the model has three unknowns, and one more value tests it
constexpr Index kFewestSamples = 2;  // one gives the size, and the other the noise

std::size_t different(const Values& values) {
  return std::set(values.begin(), values.end()).size();
}

double chi2_of(const Decay& decay, const Values& delays, const Sizes& sizes) {
  double sum = 0;
  for (std::size_t k = 0; k < delays.size(); ++k)
    sum += square(sizes.each[k] - decay.at(delays[k]));
  return sum / square(sizes.error);
}

// If the records' phases differ, their signs are lost. One exponential changes its sign at most
// once, near its smallest size, so those signs are tried. They must fit clearly better.
Decay fit_with_signs(const Values& delays, Sizes& sizes) {
  constexpr double kClearly = 25;
  const auto fit = [&](const Sizes& tried) {
    return fit_decay(delays, tried.each, tried.error, true, tuning::kPoorFit);
  };
  Decay best = fit(sizes);
  double least = chi2_of(best, delays, sizes) - kClearly;
  if (!best.poor) return best;
  const auto smallest =
      std::min_element(sizes.each.begin(), sizes.each.end(),
                       [](double a, double b) { return std::abs(a) < std::abs(b); });
  const double null = delays[smallest - sizes.each.begin()];
  for (const double first_positive : {0.0, null, std::nextafter(null, kInfinity)}) {
    Sizes tried = sizes;
    for (std::size_t k = 0; k < delays.size(); ++k)
      tried.each[k] = std::copysign(tried.each[k], delays[k] < first_positive ? -1 : 1);
    const Decay decay = fit(tried);
    if (const double chi2 = chi2_of(decay, delays, tried); chi2 < least)
      least = chi2, best = decay, sizes = tried;
  }
  return best;
}

bool is_clipped(const Wave& record, Span span, bool iq) {
  std::vector<float> re(span.size() + kLanes<float>), im(re.size());
  for (Index i = 0; i < span.size(); ++i)
    re[i] = static_cast<float>(record[span.start + i].real()),
    im[i] = static_cast<float>(record[span.start + i].imag());
  return std::isfinite(nearest_rail({re.data(), iq ? im.data() : nullptr, span.size()}));
}

void check(const fidfreq_options& options, Index count, const Values& delays) {
  const auto is_a_delay = [](double delay) { return delay >= 0 && delay < kInfinity; };
  if (!(options.sample_rate > 0 && options.sample_rate < kInfinity))
    throw std::invalid_argument("sample_rate is not positive; give it in hertz");
  if (!std::all_of(delays.begin(), delays.end(), is_a_delay))
    throw std::invalid_argument("`delays` has a negative time; give seconds from 0 on");
  if (different(delays) < kFewestDelays || static_cast<Index>(delays.size()) != count)
    throw std::invalid_argument("`delays` needs four or more different times; give one a record");
}

}  // namespace

Relaxation measure_relaxation(const fidfreq_options& options, const Stack& records,
                              const Values& delays, Values pulses) {
  check(options, records.count(), delays);
  const double rate = options.sample_rate;
  pulses.resize(delays.size(), options.t0);
  // Each record starts at the same time after its pulse, but for a part of a sample.
  for (double& pulse : pulses) pulse = std::isnan(pulse) ? 0 : pulse * rate;
  const auto [earliest, latest] = std::minmax_element(pulses.begin(), pulses.end());
  const double wait = std::max(-*earliest, 0.0);
  const auto start_of = [&](double pulse) { return nearest(std::ceil(pulse + wait - 1e-6)); };
  const Index length = records.first.length - start_of(*latest);
  if (length < kFewestSamples || !std::isfinite(wait))
    throw std::invalid_argument("a record has under two samples after its pulse; check `t0`");

  Series series{
      {}, {}, records.first.im != nullptr, options.band_low / rate, options.band_high / rate};
  Relaxation found{kNaN, kNaN, 0, Values(delays.size(), kNaN), Values(delays.size(), kNaN)};
  Values times, re(length), im(length);
  std::vector<std::size_t> places;
  double scale = 1e-300;
  for (std::size_t k = 0; k < delays.size(); ++k) {
    const Index start = start_of(pulses[k]);
    const Samples record = records[static_cast<Index>(k)];
    const double range = range_about(record, {start, start + length}, 0);
    found.flags |= flag_if(std::isnan(range), FIDFREQ_FLAG_NON_FINITE);
    if (std::isnan(range)) continue;
    record.read({start, start + length}, re.data(), im.data());
    Wave& row = series.records.emplace_back(length);
    for (Index i = 0; i < length; ++i) row[i] = {re[i], im[i]};
    series.lags.push_back(static_cast<double>(start) - pulses[k] - wait);
    times.push_back(delays[k]), places.push_back(k), scale = std::max(scale, range);
  }
  if (different(times) < kFewestDelays) return found;
  for (Wave& row : series.records) {
    for (Complex& value : row) value /= scale;
  }
  std::optional<Sizes> sizes = sizes_of(series);
  if (!sizes) return found.flags |= FIDFREQ_FLAG_NO_SIGNAL, found;

  const Decay decay = fit_with_signs(times, *sizes);
  // A recovery ends above zero, and a decay starts above it.
  const double first = decay.at(decay.origin),
               last = decay.at(*std::max_element(times.begin(), times.end()));
  const double sign = (std::abs(last) > std::abs(first) / 2 ? last : first) < 0 ? -1 : 1;
  std::size_t tallest = 0;
  for (std::size_t k = 0; k < places.size(); ++k) {
    found.sizes[places[k]] = sign * scale * sizes->each[k];
    found.size_errors[places[k]] = scale * sizes->error;
    tallest = std::abs(sizes->each[k]) > std::abs(sizes->each[tallest]) ? k : tallest;
  }
  constexpr double kLopsided = 0.3;  // of the rate: one number then does not describe the error
  found.time = 1 / decay.rate, found.error = decay.error / square(decay.rate);
  found.flags |=
      flag_if(is_clipped(series.records[tallest], sizes->strong, series.iq), FIDFREQ_FLAG_CLIPPED) |
      flag_if(decay.poor, FIDFREQ_FLAG_POOR_FIT) |
      flag_if(!decay.bounded || decay.error > kLopsided * decay.rate, FIDFREQ_FLAG_SHORT_WINDOW);
  return found;
}

}  // namespace fidfreq
