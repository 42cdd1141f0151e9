#include "estimate/jobs/line_model/spectral_peaks.hpp"

#include <array>

#include "estimate/jobs/line_model/tuning.hpp"

namespace fidfreq::jobs {
namespace {

constexpr double kOwn = 4;  // independent bins on each side that belong to a peak

}  // namespace

SpectralPeaks::SpectralPeaks(Index most_bins)
    : sums_(padded<float>(most_bins / kSummed + 1)),
      squares_(padded<float>(most_bins / kSummed + 1)),
      found_(kMost) {}

// An I/Q spectrum is a circle.
float SpectralPeaks::at(Index bin) const {
  if (bin < 0 || bin >= bins_)
    bin = iq_ ? (bin % bins_ + bins_) % bins_ : std::clamp<Index>(bin, 0, bins_ - 1);
  return power_[bin];
}

int SpectralPeaks::find(const RecordSpectrum& spectrum, Index length, double inside, Span band,
                        double elsewhere) {
  constexpr double kMarginal = 3;      // times the least: the floor's own scatter then matters
  constexpr float kFaintest = 1e-11F;  // of the tallest; the transform's rounding is 1e-13
  power_ = spectrum.power();
  bins_ = spectrum.bins();
  blocks_ = bins_ / kSummed;
  iq_ = spectrum.iq();
  const double bin_width = spectrum.frequency(1) - spectrum.frequency(0);
  step_ = 1 / (bin_width * static_cast<double>(length));
  near_blocks_ = 1 + nearest(kOwn * step_ / kSummed);
  far_blocks_ = near_blocks_ + nearest(kSide * step_ / kSummed);
  count_ = beside_count_ = 0;
  for (double distance = kOwn * step_;
       beside_count_ < kSide && 2 * distance < static_cast<double>(bins_); distance += step_)
    beside_[beside_count_++] = nearest(distance);
  kernels().block_sums(power_, blocks_, sums_.data(), squares_.data());
  const float faintest = kFaintest * power_[kernels().argmax(power_, bins_)];

  for (Index block = 0; block < blocks_; ++block) {
    const bool in_band = (block + 1) * kSummed > band.start && block * kSummed < band.stop;
    const double least = in_band ? inside : elsewhere;
    const double rough = rough_floor(block);
    const auto enough = std::max(static_cast<float>(0.7 * least * rough), faintest);
    int taller = 0;
#pragma GCC unroll 1  // unrolled, it is not vectorised
    for (Index k = 0; k < kSummed; ++k) taller += power_[block * kSummed + k] > enough ? 1 : 0;
    if (taller == 0) continue;
    // Far more bins give a surer floor, if the spectrum is flat. That also spares most medians.
    const double wide = wide_floor(block);
    const double needed = rough > wide / 2 ? std::max<double>(least * wide, enough) : enough;
    for (Index k = block * kSummed; k < (block + 1) * kSummed; ++k) {
      const float power = power_[k];
      if (power <= needed || power <= at(k - 1) || power < at(k + 1)) continue;
      double floor = std::max<double>(floor_at(k), faintest / (2 * kMarginal * least));
      if (power < kMarginal * least * floor && wide < 2 * floor && wide > floor / 2) floor = wide;
      if (power >= least * floor && is_resolved(k, floor)) keep(peak_at(spectrum, k, floor));
    }
  }
  return count_;
}

std::optional<SpectralPeak> SpectralPeaks::nearest_to(const RecordSpectrum& spectrum,
                                                      double frequency, double floor) const {
  Index k = std::clamp<Index>(nearest(spectrum.bin(frequency)), 0, bins_ - 1);
  while (k > 0 && power_[k - 1] > power_[k]) --k;
  while (k + 1 < bins_ && power_[k + 1] >= power_[k]) ++k;
  if (!(power_[k] > std::max(at(k - 1), at(k + 1))) || !is_resolved(k, floor)) return {};
  const SpectralPeak peak = peak_at(spectrum, k, floor);
  if (separation(peak.frequency, frequency) > peak.half_width) return {};
  return peak;
}

SpectralPeak SpectralPeaks::peak_at(const RecordSpectrum& spectrum, Index bin, double floor) const {
  const double bin_width = spectrum.frequency(1) - spectrum.frequency(0);
  const double left = std::sqrt(at(bin - 1)), middle = std::sqrt(power_[bin]),
               right = std::sqrt(at(bin + 1));
  const double shift = (right - left) / (2 * (2 * middle - left - right));
  return {spectrum.frequency(static_cast<double>(bin) + shift),
          square(middle + (right - left) * shift / 4), floor, bin_width * reach(bin, 0.5),
          bin_width * reach(bin, 1.0 / 16)};
}

bool SpectralPeaks::towers_at_zero() const {
  constexpr double kTowers = 100;
  const Index top = kernels().argmax(power_, bins_);
  return !iq_ && static_cast<double>(top) < kOwn * step_ && power_[top] > kTowers * floor_at(top);
}

// From the sums of blocks. It errs on the low side, so that no peak is missed for it.
double SpectralPeaks::rough_floor(Index block) const {
  const Index near = near_blocks_, far = far_blocks_;
  if (block >= far && block + far < blocks_) {
    return (std::min(sums_[block - near], sums_[block - far]) +
            std::min(sums_[block + near], sums_[block + far])) *
           (0.5 / kSummed);
  }
  double sum = 0, sides = 0;
  for (const Index side : {-1, 1}) {
    if (!exists((block + side * far) * kSummed)) continue;
    float lower = std::numeric_limits<float>::max();
    for (const Index distance : {near, far}) {
      Index at = block + side * distance;
      while (at < 0 || at >= blocks_) at += at < 0 ? blocks_ : -blocks_;
      lower = std::min(lower, sums_[at]);
    }
    sum += lower, sides += 1;
  }
  return sides > 0 ? sum / (sides * kSummed) : 0;
}

// The higher of the floors on the two sides, so that the shoulder of a filter is not a line.
double SpectralPeaks::floor_at(Index bin) const {
  constexpr Index kFewest = 6;
  double low = kInfinity, high = 0;
  for (const Index side : {-1, 1}) {
    std::array<float, kSide> values;  // NOLINT(*-member-init): filled below
    Index n = 0;
    const Index last = bin + side * beside_[std::max(beside_count_ - 1, 0)];
    if (std::min(bin, last) >= 0 && std::max(bin, last) < bins_) {
      for (; n < beside_count_; ++n) values[n] = power_[bin + side * beside_[n]];
    } else {
      for (int i = 0; i < beside_count_; ++i) {
        if (exists(bin + side * beside_[i])) values[n++] = at(bin + side * beside_[i]);
      }
    }
    if (n < kFewest) continue;
    const double level = kernels().single.median_of_few(values.data(), n) / std::log(2.0);
    low = std::min(low, level), high = std::max(high, level);
  }
  if (std::isinf(low)) return kInfinity;
  return high < 2.5 * low ? (low + high) / 2 : high;
}

double SpectralPeaks::wide_floor(Index block) const {
  constexpr double kWide = 128;  // independent bins on each side
  const Index near = near_blocks_;
  Index far = std::min(nearest(kWide * step_ / kSummed), blocks_ / 2);
  if (!iq_) far = std::min({far, block, blocks_ - 1 - block});  // a slope must cancel
  const auto sum_at = [&](Index k) {
    return sums_[k < 0 ? k + blocks_ : k < blocks_ ? k : k - blocks_];
  };
  double sum = 0;
  for (Index distance = near; distance <= far; ++distance)
    sum += sum_at(block + distance) + sum_at(block - distance);
  const auto count = static_cast<double>(2 * (far - near + 1) * kSummed);
  return count > 4 * kSide * step_ ? sum / count : kInfinity;
}

// True if on both sides the power dips before it passes the peak's. In a real spectrum it must dip
// before 0 Hz, as a baseline's does not.
bool SpectralPeaks::is_resolved(Index bin, double floor) const {
  const double power = power_[bin];
  const double dip =
      std::min(tuning::kResolvingDip * power,
               square(std::max(std::sqrt(power) - 3 * std::sqrt(floor), std::sqrt(floor))));
  for (const Index side : {-1, 1}) {
    Index k = bin + side;
    for (; exists(k) && at(k) > dip; k += side) {
      if (at(k) > power || std::abs(k - bin) > bins_ / 2) return false;
    }
    if (!exists(k) && side < 0) return false;
  }
  return true;
}

// In bins, to where the power has fallen to this share or climbs to another peak.
double SpectralPeaks::reach(Index bin, double share) const {
  const double level = share * power_[bin];
  double total = 0;
  for (const Index side : {-1, 1}) {
    Index k = bin, lowest = bin;
    while (exists(k + side) && at(k) > level && std::abs(k - bin) < bins_ / 2) {
      k += side;
      if (at(k) < at(lowest)) lowest = k;
      if (tuning::kResolvingDip * at(k) > at(lowest)) break;
    }
    const double before = at(lowest - side), last = at(lowest);
    total += static_cast<double>(std::abs(lowest - bin)) -
             (last < level ? (level - last) / (before - last) : 0);
  }
  return total / 2;
}

void SpectralPeaks::keep(const SpectralPeak& peak) {
  if (count_ < kMost) {
    found_[count_++] = peak;
    return;
  }
  SpectralPeak& lowest = *std::min_element(found_.data(), found_.data() + kMost,
                                           [](auto& a, auto& b) { return a.power < b.power; });
  if (peak.power > lowest.power) lowest = peak;
}

}  // namespace fidfreq::jobs
