#include "estimate/model/residual_scan.hpp"

#include <utility>

namespace fidfreq {
namespace {

constexpr Index kFewestBins = 256;

}  // namespace

ResidualScan::ResidualScan(Index pitch, bool preallocate)
    : pitch_(pitch),
      spectra_(std::size_t{32} * kKinds),
      values_(4 * pitch + kLanes<float>),
      surveyed_(std::max(4 * pitch, kFewestBins)),
      scratch_(2 * pitch) {
  for (Index length = kFewestBins / 2; preallocate && length < 4 * pitch; length *= 2)
    spectrum_for(length, kPoints);
}

Index ResidualScan::Bins::place(Index bin) const {
  const Index half = turn / 2, inside = bin < -half ? bin + turn : bin >= half ? bin - turn : bin;
  return iq ? std::clamp<Index>(inside + half, 0, turn - 1) : std::min(std::abs(inside), half - 1);
}

ResidualScan::Kind ResidualScan::kind_of(const Baseband& points, Index length) {
  if (!points.white() || length <= 2 * kFewestBins) return kPoints;
  return points.real() ? kRealSamples : kComplexSamples;
}

// It has at least a third more bins than values, so that no peak loses much between two bins.
RecordSpectrum& ResidualScan::spectrum_for(Index length, Kind kind) {
  std::size_t level = 0;
  while (3 * (kFewestBins << level) < 4 * length) ++level;
  const Index bins = kFewestBins << level;
  auto& spectrum = spectra_[kKinds * level + kind];
  if (!spectrum) {
    spectrum = std::make_unique<RecordSpectrum>(
        kind == kPoints ? bins : std::min(bins, pitch_ + pitch_ / 3), kind != kRealSamples);
  }
  return *spectrum;
}

// Of the first so many values.
void ResidualScan::transform(const Baseband& points, Index length) {
  points_ = &points, spectrum_ = &spectrum_for(length, kind_of(points, length));
  const bool iq = spectrum_->iq();
  spectrum_->transform({values_.data(), iq ? &values_[2 * pitch_] : nullptr, length});
  bins_ = {(iq ? 1 : 2) * spectrum_->bins(), iq};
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
  // One table of the decay serves every block.
  constexpr Index kBlock = 512;
  double *fade = scratch_.data(), factor = 1;
  fill_decay(std::max(rate, 0.0), std::min(n, kBlock), fade);
  if (rate > 0) squares = std::expm1(-2 * rate * static_cast<double>(n)) / std::expm1(-2 * rate);
  for (Index first = 0; first < n; first += kBlock) {
    if (first > 0) factor *= fade[kBlock - 1] * fade[1];
    const auto weigh = [&](const double* from, float* to) {
      for (Index k = 0, count = std::min(kBlock, n - first); k < count; ++k)
        to[k] = static_cast<float>(factor * fade[k] * from[k]);
    };
    weigh(residual + first, re + lead + first);
    if (kind_of(points, length) != kRealSamples)
      weigh(residual + pitch_ + first, im + lead + first);
  }
  scale_ = (points.real() ? 2 : 1) / squares;
  rate_ = rate, transform(points, length);
}

// A parabola through the peak's logarithm gives its top.
ResidualScan::Peak ResidualScan::next_peak(double least) {
  const Baseband& points = *points_;
  RecordSpectrum& spectrum = *spectrum_;
  float* power = spectrum.power();
  const Index bins = spectrum.bins(), zero = bins_.place(0), first = points.real() ? zero : 0;
  const Index k = first + kernels().argmax(power + first, bins - first);
  const double gain = power[k] * scale_;
  if (!(gain > least)) return {};
  const auto at = [&](Index step) -> float& { return power[bins_.place(k - zero + step)]; };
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
          kTwoPi * off / static_cast<double>(bins_.turn),
          gain,
          gain * scale_ * points.whitener().density(angle)};
}

void ResidualScan::look_before(const Baseband& points, const double* residual) {
  const Span rows = points.early_rows();
  float *re = values_.data(), *im = re + 2 * pitch_;
  std::copy_n(residual + rows.start, rows.size(), re),
      std::copy_n(residual + pitch_ + rows.start, rows.size(), im);
  rate_ = 0, transform(points, rows.size());
  scale_ = (points.real() ? 2 : 1) / static_cast<double>(rows.size());
}

double ResidualScan::largest_gain(const Baseband& points, const double* residual) {
  look(points, residual, 0, false);
  return kernels().single.extremes(spectrum_->power(), spectrum_->bins()).max * scale_;
}

void ResidualScan::keep() {
  surveyed_bins_ = bins_, surveyed_points_ = points_->count(), surveyed_real_ = points_->real();
  surveyed_scale_ = scale_;
  std::copy_n(spectrum_->power(), spectrum_->bins(), surveyed_.data());
}

double ResidualScan::steady_gain(Complex pole) const {
  const Index bin =
      nearest(static_cast<double>(surveyed_bins_.turn) * wrap_turns(pole.imag() / kTwoPi));
  const auto at = [&](Index step) { return surveyed_[surveyed_bins_.place(bin + step)]; };
  return surveyed_scale_ * std::max({at(-2), at(-1), at(0), at(1), at(2)});
}

double ResidualScan::level_near(Complex pole) const {
  constexpr Index kValues = 48;
  constexpr double kChance = 1.5;  // the median of so many is too high by this once in 100 times
  const auto n = static_cast<double>(surveyed_points_),
             bins = static_cast<double>(surveyed_bins_.turn);
  if (surveyed_points_ < 4 * kValues) return 0;
  std::array<float, kValues> values{};
  const double first = bins * (wrap_turns(pole.imag() / kTwoPi) - kValues / (2 * n));
  for (Index k = 0; k < kValues; ++k)
    values[k] = surveyed_[surveyed_bins_.place(nearest(first + static_cast<double>(k) * bins / n))];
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
