// Makes the stretches of a record whose spectra the census searches.
#include "estimate/jobs/line_model/census.hpp"
#include "estimate/jobs/line_model/matched_filter.hpp"
#include "estimate/jobs/line_model/tuning.hpp"

namespace fidfreq::jobs {

// The record less its level.
Signal Census::flatten(Signal signal) {
  const Level level = level_of(signal);
  const auto first = static_cast<float>(level.value.real()),
             slope = static_cast<float>(level.slope);
  for (int i = 0; i < static_cast<int>(signal.length); ++i)
    re_[i] = signal.re[i] - first - slope * static_cast<float>(i);
  for (Index i = 0; i < signal.length && signal.im; ++i)
    im_[i] = signal.im[i] - static_cast<float>(level.value.imag());
  return {re_.data(), signal.im ? im_.data() : nullptr, signal.length};
}

// Where the record ends up; or, for a real record that is mostly a ramp, that ramp.
Census::Level Census::level_of(Signal signal) const {
  const auto n = static_cast<double>(signal.length);
  const Signal tail = signal.part({signal.length - signal.length / 4, signal.length});
  const auto mean = [&](const float* x) {
    return x ? kernels().single.summarize(x, tail.length).sum / static_cast<double>(tail.length)
             : 0;
  };
  if (!settings_.iq) {
    const Summary all = kernels().single.summarize(signal.re, signal.length);
    const double slope = (mean(tail.re) - all.sum / n) / (0.375 * n);
    const double explained = square(slope * n) / 12 / (all.squares / n - square(all.sum / n));
    if (explained > 0.9 && explained < 1.1) return {all.sum / n - slope * n / 2, slope};
  }
  return {{mean(tail.re), mean(tail.im)}};
}

// A quarter cosine, after a rise that keeps the skirts of strong lines low.
Signal Census::weigh(Signal signal, const Level& level, Trial& trial) {
  constexpr double kRise = 1.0 / 48;
  const Index n = signal.length;
  if (trial.length != n) {
    const auto length = static_cast<double>(n);
    const Complex advance = turn(0.25 / length);
    Complex arc = 1;
    for (Index i = 0; i < n; ++i, arc *= advance) trial.weights[i] = static_cast<float>(arc.real());
    for (Index i = 0; static_cast<double>(i) < kRise * length - 0.5; ++i) {
      const double u = (static_cast<double>(i) + 0.5) / (kRise * length);
      trial.weights[i] *= static_cast<float>(u * u * (3 - 2 * u));
    }
    trial.squares = kernels().single.dot(trial.weights.data(), trial.weights.data(), n);
    trial.length = n;
  }
  kernels().weigh(signal.re, n, level.value.real(), level.slope, trial.weights.data(), re_.data());
  if (signal.im)
    kernels().weigh(signal.im, n, level.value.imag(), 0, trial.weights.data(), im_.data());
  blank_spikes(n);
  return {re_.data(), signal.im ? im_.data() : nullptr, n};
}

// A huge spike would raise the whole floor.
void Census::blank_spikes(Index length) {
  constexpr float kTowering = 50;  // over the blocks two away on both sides
  const Index blocks = length / kSummed;
  for (int c = 0; c < (settings_.iq ? 2 : 1); ++c) {
    float* x = c == 0 ? re_.data() : im_.data();
    kernels().block_sums(x, blocks, sums_.data(), squares_.data());
    for (Index k = 2; k + 2 < blocks; ++k) {
      if (squares_[k] > kTowering * std::max(squares_[k - 2], squares_[k + 2]))
        std::fill_n(x + k * kSummed, kSummed, 0.0F);
    }
  }
}

// The mean power per sample at a frequency, in stretches of the trial's length in the last half.
double Census::later_power(Signal signal, const Level& level, Trial& trial, double frequency) {
  constexpr Index kMostStretches = 6;
  const Index n = trial.length, count = std::min(signal.length / (2 * n), kMostStretches);
  double sum = 0;
  for (Index k = 1; k <= count; ++k) {
    const Index first = signal.length - k * (signal.length / (2 * count));
    const Level own{level.value + level.slope * static_cast<double>(first), level.slope};
    const Signal x = weigh(signal.part({first, first + n}), own, trial);
    sum += std::norm(sum_at(x, n, frequency)) / (trial.squares * static_cast<double>(count));
  }
  return sum;
}

}  // namespace fidfreq::jobs
