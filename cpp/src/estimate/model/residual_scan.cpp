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

RecordSpectrum& ResidualScan::transform(const Baseband& points, const double* residual, double rate,
                                        bool early) {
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
  RecordSpectrum& spectrum = spectrum_for(length);
  spectrum.transform({re, im, length});
  return spectrum;
}

// Takes the highest peak out of the spectrum. A parabola through its logarithm gives its place.
ResidualScan::Peak ResidualScan::take_top(RecordSpectrum& spectrum, const Baseband& points,
                                          double rate, double least) const {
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
  return {{-rate, angle},
          kTwoPi * off / static_cast<double>(bins),
          gain,
          gain * scale_ * points.whitener().density(angle)};
}

ResidualScan::Peak ResidualScan::before_pulse(const Baseband& points, const double* residual,
                                              double least) {
  const Span rows = points.early_rows();
  float *re = values_.data(), *im = re + 2 * pitch_;
  std::copy_n(residual + rows.start, rows.size(), re),
      std::copy_n(residual + pitch_ + rows.start, rows.size(), im);
  RecordSpectrum& spectrum = spectrum_for(rows.size());
  spectrum.transform({re, im, rows.size()});
  scale_ = (points.real() ? 2 : 1) / static_cast<double>(rows.size());
  return take_top(spectrum, points, 0, least);
}

double ResidualScan::largest_gain(const Baseband& points, const double* residual) {
  const RecordSpectrum& spectrum = transform(points, residual, 0, false);
  return kernels().single.extremes(spectrum.power(), spectrum.bins()).max * scale_;
}

void ResidualScan::survey(const Baseband& points, const double* residual) {
  const RecordSpectrum& spectrum = transform(points, residual, 0, false);
  surveyed_bins_ = spectrum.bins(), surveyed_points_ = points.count(),
  surveyed_real_ = points.real();
  std::copy_n(spectrum.power(), surveyed_bins_, surveyed_.data());
}

double ResidualScan::level_near(Complex pole) const {
  constexpr Index kValues = 48;
  constexpr double kChance = 1.5;  // the median of so many is too high by this once in 100 times
  const auto n = static_cast<double>(surveyed_points_), bins = static_cast<double>(surveyed_bins_);
  if (surveyed_points_ < 4 * kValues) return 0;
  std::array<float, kValues> values{};
  const double first = bins * (1.5 + wrap_turns(pole.imag() / kTwoPi) - kValues / (2 * n));
  for (Index k = 0; k < kValues; ++k)
    values[k] = surveyed_[nearest(first + static_cast<double>(k) * bins / n) % surveyed_bins_];
  return kernels().single.median_of_few(values.data(), kValues) /
         (std::log(2) * kChance * n * (surveyed_real_ ? 1 : 2));
}

Index ResidualScan::worst_point(const Baseband& points, const double* residual) {
  const Index n = points.count();
  double *re = scratch_.data(), *im = re + pitch_;
  std::copy_n(residual, n, re), std::copy_n(residual + pitch_, n, im);
  points.whitener().apply_transposed(re, n), points.whitener().apply_transposed(im, n);
  for (Index k = 0; k < n; ++k) re[k] = square(re[k]) + square(im[k]);
  return std::max_element(re, re + n) - re;
}

}  // namespace fidfreq
