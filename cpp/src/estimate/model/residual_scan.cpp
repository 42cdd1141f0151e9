#include "estimate/model/residual_scan.hpp"

#include <utility>

namespace fidfreq {
namespace {

constexpr Index kFewestBins = 256;

}  // namespace

ResidualScan::ResidualScan(Index pitch, bool preallocate)
    : pitch_(pitch),
      spectra_(32),
      values_(4 * pitch + kLanes<float>),
      surveyed_(std::max(4 * pitch, kFewestBins)),
      scratch_(2 * pitch) {
  for (Index length = kFewestBins / 2; preallocate && length < 4 * pitch; length *= 2)
    spectrum_for(length);
}

// It has at least a third more bins than values, so that no peak loses much between two bins.
RecordSpectrum& ResidualScan::spectrum_for(Index length) {
  std::size_t level = 0;
  while (3 * (kFewestBins << level) < 4 * length) ++level;
  if (!spectra_[level])
    spectra_[level] = std::make_unique<RecordSpectrum>(kFewestBins << level, true);
  return *spectra_[level];
}

void ResidualScan::look(const Baseband& points, const double* residual, double rate, bool early) {
  constexpr double kLives = 4;
  const Span rows = points.early_rows();
  const Index lead =
      early && rows.size() > 0 && -points.first_early() < pitch_ ? -points.first_early() : 0;
  const Index n = std::min(points.count(), nearest(kLives / std::max(rate, 1e-30)) + 1),
              length = lead + n;
  float *re = values_.data(), *im = re + 2 * pitch_;
  double squares = static_cast<double>(lead > 0 ? n + rows.size() : n);
  std::fill_n(re, lead, 0.0F), std::fill_n(im, lead, 0.0F);
  for (Index k = 0; k < rows.size() && lead > 0; ++k) {
    re[k] = static_cast<float>(residual[rows.start + k]);
    im[k] = static_cast<float>(residual[pitch_ + rows.start + k]);
  }
  const double *from_re = residual, *from_im = residual + pitch_;
  if (rate > 0) {
    double *fade = scratch_.data(), *spare = fade + pitch_;
    fill_decay(rate, n, fade);
    squares = kernels().dot(fade, fade, n);
    kernels().product(fade, from_im, n, spare), kernels().product(fade, from_re, n, fade);
    from_re = fade, from_im = spare;
  }
  std::copy_n(from_re, n, re + lead), std::copy_n(from_im, n, im + lead);
  scale_ = (points.real() ? 2 : 1) / squares;
  points_ = &points, rate_ = rate, spectrum_ = &spectrum_for(length);
  spectrum_->transform({re, im, length});
}

// A parabola through the peak's logarithm gives its top.
ResidualScan::Peak ResidualScan::next_peak(double least) {
  const Baseband& points = *points_;
  RecordSpectrum& spectrum = *spectrum_;
  float* power = spectrum.power();
  const Index bins = spectrum.bins(), first = points.real() ? bins / 2 : 0;
  const Index k = first + kernels().argmax(power + first, bins - first);
  const double gain = power[k] * scale_;
  if (!(gain > least)) return {};
  const auto at = [&](Index step) -> float& { return power[(k + step + bins) & (bins - 1)]; };
  const double below = std::log(at(-1) / at(0) + 1e-20F), above = std::log(at(1) / at(0) + 1e-20F);
  const double off =
      below + above < 0 ? std::clamp((below - above) / (2 * (below + above)), -0.5, 0.5) : 0;
  for (const Index side : {-1, 1}) {
    float last = at(0);
    for (Index step = side; at(step) > 0 && at(step) <= last && std::abs(step) < bins; step += side)
      last = std::exchange(at(step), 0.0F);
  }
  at(0) = 0;
  const double angle = kTwoPi * spectrum.frequency(static_cast<double>(k));
  return {{-rate_, angle},
          kTwoPi * off / static_cast<double>(bins),
          gain,
          gain * scale_ * points.whitener().density(angle)};
}

void ResidualScan::look_before(const Baseband& points, const double* residual) {
  const Span rows = points.early_rows();
  float *re = values_.data(), *im = re + 2 * pitch_;
  std::copy_n(residual + rows.start, rows.size(), re),
      std::copy_n(residual + pitch_ + rows.start, rows.size(), im);
  points_ = &points, rate_ = 0, spectrum_ = &spectrum_for(rows.size());
  spectrum_->transform({re, im, rows.size()});
  scale_ = (points.real() ? 2 : 1) / static_cast<double>(rows.size());
}

double ResidualScan::largest_gain(const Baseband& points, const double* residual) {
  look(points, residual, 0, false);
  return kernels().single.extremes(spectrum_->power(), spectrum_->bins()).max * scale_;
}

void ResidualScan::keep() {
  surveyed_bins_ = spectrum_->bins(), surveyed_points_ = points_->count(),
  surveyed_real_ = points_->real();
  surveyed_scale_ = scale_;
  std::copy_n(spectrum_->power(), surveyed_bins_, surveyed_.data());
}

double ResidualScan::steady_gain(Complex pole) const {
  const Index bin = nearest(static_cast<double>(surveyed_bins_) * (1.5 + pole.imag() / kTwoPi));
  const auto at = [&](Index step) { return surveyed_[(bin + step) & (surveyed_bins_ - 1)]; };
  return surveyed_scale_ * std::max({at(-2), at(-1), at(0), at(1), at(2)});
}

double ResidualScan::level_near(Complex pole) const {
  constexpr Index kValues = 48;
  constexpr double kChance = 1.5;  // the median of so many is too high by this once in 100 times
  const auto n = static_cast<double>(surveyed_points_), bins = static_cast<double>(surveyed_bins_);
  if (surveyed_points_ < 4 * kValues) return 0;
  std::array<float, kValues> values{};
  const double first = bins * (1.5 + wrap_turns(pole.imag() / kTwoPi) - kValues / (2 * n));
  for (Index k = 0; k < kValues; ++k)
    values[k] =
        surveyed_[nearest(first + static_cast<double>(k) * bins / n) & (surveyed_bins_ - 1)];
  return kernels().single.median_of_few(values.data(), kValues) /
         (std::log(2) * kChance * n * (surveyed_real_ ? 1 : 2));
}

Index ResidualScan::worst_point(const Baseband& points, const double* residual) {
  constexpr Index kAround = 3, kReach = 8;  // of the largest residual; and of the whitening
  double *re = scratch_.data(), *im = re + pitch_;
  kernels().magnitude(residual, residual + pitch_, points.count(), re);
  const Index largest = std::max_element(re, re + points.count()) - re;
  const Index first = std::max<Index>(largest - kAround, 0),
              stop = std::min(largest + kReach, points.count());
  for (const Index part : {Index{0}, pitch_}) {
    std::copy(residual + part + first, residual + part + stop, re + part + first);
    points.whitener().apply_transposed(re + part + first, stop - first, first);
  }
  for (Index k = first; k < stop; ++k) re[k] = square(re[k]) + square(im[k]);
  return std::max_element(re + first, re + stop) - re;
}

}  // namespace fidfreq
