#include "jobs/cycles/pattern.hpp"

#include <numeric>
#include <tuple>

#include "fitting/principal.hpp"
#include "jobs/cycles/decay_span.hpp"
#include "signal/demodulator.hpp"
#include "signal/interruption.hpp"

namespace fidfreq {
namespace {

constexpr Index kPlaces = 64;  // in a cycle, at which it is compared

void take_mean_out(double* x, Index n) {
  kernels().shift_and_scale(x, n, std::accumulate(x, x + n, 0.0) / static_cast<double>(n), 1);
}

MeanCycle mean_cycle(const Wave& stream, const std::vector<Index>& starts, double period,
                     const Gauge& gauge) {
  const Index n = nearest(period);
  const std::vector<double> zeros(n);
  MeanCycle mean{zeros,         zeros,
                 zeros,         gauge.window(period / 100),
                 3 * gauge.lag, static_cast<double>(starts.size())};
  std::vector<double> roughest(n);  // it is left out, since it may be a spike
  Levels levels;
  for (const Index start : starts) {
    allow_interruption();
    levels.take(stream, {start - mean.window, start + n + mean.window}, gauge);
    for (Index i = 0; i < n; ++i) {
      const double roughness = gauge.roughness(&stream[start + i]);
      const auto [size, level] = levels.at(start + i, mean.window);
      mean.size[i] += size / mean.count, mean.level[i] += level / mean.count;
      mean.roughness[i] += roughness, roughest[i] = std::max(roughest[i], roughness);
    }
  }
  for (Index i = 0; i < n; ++i)
    mean.roughness[i] = (mean.roughness[i] - roughest[i]) / (mean.count - 1);
  return mean;
}

}  // namespace

Gauge::Gauge(double frequency, bool is_iq, bool is_on_resonance)
    : period(is_on_resonance ? 4
             : is_iq         ? 1 / std::abs(frequency)
                             : ripple_period(frequency)),
      lag(std::clamp<Index>(nearest(0.25 / std::abs(frequency)), 1, is_on_resonance ? 1 : 4)),
      iq(is_iq),
      on_resonance(is_on_resonance) {
  factor = is_on_resonance ? 3 : 1 + 2 * turn(frequency * static_cast<double>(lag)).real();
}

Index Gauge::window(double width) const {
  return nearest(period * std::max(std::round(std::max(width, 8.0) / period), 1.0));
}

void Levels::take(const Wave& stream, Span span, const Gauge& gauge) {
  gauge_ = &gauge;
  span_ = {std::max<Index>(span.start, 0), std::min(span.stop, static_cast<Index>(stream.size()))};
  pedestal_ = gauge.on_resonance ? 0 : stream[span_.start];
  sums_.resize(span_.size() + 1), squares_.resize(sums_.size());
  Complex sum = 0;
  double squares = 0;
  for (Index i = 0; i < span_.size(); ++i) {
    const Complex x = stream[span_.start + i] - pedestal_;
    sums_[i + 1] = sum += x, squares_[i + 1] = squares += square(x.real()) + square(x.imag());
  }
}

std::pair<double, double> Levels::at(Index centre, Index window) const {
  window = std::min(window, span_.size());
  const Index first =
      std::clamp<Index>(centre - window / 2 - span_.start, 0, span_.size() - window);
  const auto n = static_cast<double>(window);
  const Complex mean = (sums_[first + window] - sums_[first]) / n;
  const double power = (squares_[first + window] - squares_[first]) / n;
  if (gauge_->on_resonance) return {std::sqrt(power), 0};
  const double size = std::sqrt(std::max(power - square(mean.real()) - square(mean.imag()), 0.0));
  return {size, gauge_->iq ? std::sqrt(std::norm(mean + pedestal_)) : mean.real()};
}

std::optional<Pattern> Pattern::of(const Wave& stream, const std::vector<Index>& starts,
                                   double period, const Gauge& gauge, bool allows_swelling) {
  // A record ends early by this share, so that it stays clear of the next pulse if the clock
  // quickens. That adds at most 2% to its error.
  constexpr double kGuard = 0.015, kShortest = 32, kOfPulse = 0.9;
  const auto found = decay_in(mean_cycle(stream, starts, period, gauge));
  if (!found || (found->swells && !allows_swelling)) return {};
  const auto free = static_cast<double>(found->decay.size());
  Pattern pattern{gauge, period};
  pattern.length = nearest((1 - kGuard) * free) - 1;
  if (static_cast<double>(pattern.length) < kShortest) return {};
  pattern.pulse = std::max<Index>(nearest(kOfPulse * (period - free)) - 3 * gauge.lag, 1);
  pattern.step = std::max<Index>(nearest(period / kPlaces), 2);
  pattern.is_sharp = found->is_clear;
  pattern.softening = found->height / 25;
  const Index shift = found->decay.start % nearest(period);
  std::vector<Index> ends;
  for (const Index start : starts) {
    if (start + shift + pattern.length <= static_cast<Index>(stream.size()))
      ends.push_back(start + shift);
  }
  if (ends.empty()) return {};
  pattern.take_cycles(
      stream, ends,
      {found->sharp.start - found->decay.start, found->sharp.stop - found->decay.start});
  if (pattern.profile.empty()) return {};
  return pattern;
}

void Pattern::take_cycles(const Wave& stream, const std::vector<Index>& ends, Span sharp) {
  constexpr double kRepeats = 0.7;  // noise correlates with the mean of 4 cycles by 0.5
  const auto count = static_cast<double>(ends.size());
  edge_start = sharp.start - 3 * gauge.lag;
  edge.resize(sharp.size() > 0 ? sharp.size() + 6 * gauge.lag : 0);
  profile.resize(2 * kPlaces);
  Levels levels;
  const auto take = [&](Index end) { levels.take(stream, {end - pulse, end + length}, gauge); };
  for (const Index end : ends) {
    take(end);
    kernels().add_scaled(profile.data(), 1 / count, profile_at(levels, end).data(), 2 * kPlaces);
    for (std::size_t i = 0; i < edge.size(); ++i)
      edge[i] += softened(stream, end + edge_start + static_cast<Index>(i)) / count;
  }
  if (!edge.empty()) take_mean_out(edge.data(), static_cast<Index>(edge.size()));
  std::vector<double> correlations;
  for (const Index end : ends) take(end), correlations.push_back(match(levels, end).correlation);
  const double usual = quantile(correlations, 0.5);
  least_correlation = std::clamp(1 - 3 * (1 - usual), 0.5, 0.85);
  if (!(usual > kRepeats)) profile.clear();
}

std::vector<double> Pattern::profile_at(const Levels& levels, Index end) const {
  std::vector<double> values(2 * kPlaces);
  const Index window = gauge.window(period / kPlaces);
  for (Index k = 0; k < kPlaces; ++k) {
    const Index place = end - pulse + window / 2 + k * (pulse + length - window) / (kPlaces - 1);
    std::tie(values[k], values[kPlaces + k]) = levels.at(place, window);
  }
  take_mean_out(values.data(), kPlaces), take_mean_out(&values[kPlaces], kPlaces);
  return values;
}

Pattern::Match Pattern::match(const Levels& levels, Index end) const {
  const std::vector<double> own = profile_at(levels, end);
  const double product = dot(own, profile), power = dot(profile, profile);
  if (!(product > 0)) return {};
  return {product / std::sqrt(power) / std::sqrt(dot(own, own)), product / power};
}

// From 0 to 1, so that a change marks its place whatever its height.
double Pattern::softened(const Wave& stream, Index at) const {
  if (at < 0 || at + 3 * gauge.lag >= static_cast<Index>(stream.size())) return 0;
  const double roughness = gauge.roughness(&stream[at]);
  return roughness / (roughness + softening);
}

std::pair<Index, double> Pattern::sharpen(const Wave& stream, Index end) const {
  const auto n = static_cast<Index>(edge.size());
  std::vector<double> around(n + 2 * step);
  for (Index i = 0; i < n + 2 * step; ++i)
    around[i] = softened(stream, end - step + edge_start + i);
  std::pair<Index, double> best{end, 0};
  const double power = dot(edge, edge);
  for (Index shift = 0; shift <= 2 * step; ++shift) {
    if (const double fit = kernels().dot(&around[shift], edge.data(), n) / power; fit > best.second)
      best = {end - step + shift, fit};
  }
  return best;
}

}  // namespace fidfreq
