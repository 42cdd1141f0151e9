#include "estimate/band_scan.hpp"

namespace fidfreq {
namespace {

constexpr double kPassband = 0.4;  // over the width: three passes keep 43% of a line out there
constexpr double kNarrowest = 4;   // samples
constexpr Index kChunk = 8;        // points between two looks at the envelope

}  // namespace

BandScan::BandScan(const Settings& settings)
    : settings_(settings),
      demodulator_(settings.length + 16),
      points_(nearest(static_cast<double>(settings.length) / kNarrowest) + 2 * kChunk) {}

double BandScan::tune(double low, double least_width, Index length) {
  // A real line has an image, which a part no wider than +-25% keeps out.
  const double widest = std::max(static_cast<double>(length) / 16, kNarrowest);
  double half = std::min((settings_.band_high - low) / 2, kPassband / std::max(least_width, kNarrowest));
  if (!settings_.iq) half = std::min(half, std::max(low / 3, kPassband / widest));
  const double centre = low + half, period = ripple_period(centre);
  // Longer filters than the band needs would only blur a short decay.
  double width = std::min({kPassband / half, widest, std::max({least_width, 2 * period, 32.0})});
  if (width > period) width = std::max(period * std::floor(width / period + 1e-9), kNarrowest);
  demodulator_.tune(centre, smoothing_of(width));
  return low + 2 * half;
}

double BandScan::follow(Record& record) {
  constexpr double kCoherent = 0.95;  // noise alone gives 0.4
  constexpr double kBeyond = 0.9;     // of the threshold, to leave room for the last point
  constexpr Index kFewest = 24;       // points in the decay; fewer may be a transient
  const Index origin = settings_.first_usable();
  const bool fixed = settings_.has_t0() && settings_.has_window();
  const Index needed = fixed ? std::min(settings_.window(settings_.t0).stop, settings_.length)
                             : settings_.length;
  const bool one_part = tune(settings_.band_low, 0, needed - origin) >= settings_.band_high - 1e-12;
  const Smoothing smoothing = demodulator_.smoothing();
  const Index reach = smoothing.reach(), total = one_part ? smoothing.points_in(needed - origin) : 0;

  Complex lag = 0, last = 0;
  double power = 0, peak = 0, before = 0;
  Index risen = 0;
  for (Index done = 0; done < total;) {
    const Index count = std::min(kChunk, total - done), first = origin + reach + done * smoothing.stride;
    const Index stop = first - reach + smoothing.samples_for(count);
    if (!record.load(stop)) return kNaN;
    demodulator_.run(record.signal(), {origin, stop}, first, count, points_);
    double noise = 0;
    for (Index k = 1; k + 1 < count; ++k) {
      noise += std::abs(points_.envelope[k - 1] - 2 * points_.envelope[k] + points_.envelope[k + 1]) / kChunk;
    }
    for (Index k = 0; k < count; ++k, ++done) {
      const double size = points_.envelope[k];
      lag += points_[k] * std::conj(last);
      power += square(size);
      last = points_[k];
      if (size > 2 * peak) risen = done;
      peak = std::max(peak, size);
    }
    // A sudden drop is the end of a transient, not the decay.
    const double now = std::abs(last), start = static_cast<double>(origin + risen * smoothing.stride);
    const bool gentle = now > 0.6 * before && now < before;
    before = now;
    const bool past = settings_.has_window()
                          ? !fixed && static_cast<double>(stop - 4 * reach) > start + settings_.window_stop
                          : now + 8 * noise < kBeyond * settings_.threshold * peak && now > 0.5 * settings_.threshold * peak && gentle;
    if (((past && done - risen >= kFewest / 2) || done == total) && std::abs(lag) > kCoherent * power) {
      const double frequency = demodulator_.frequency() + std::arg(lag) / (kTwoPi * static_cast<double>(smoothing.stride));
      // Near 0 Hz the offset of an I/Q record can only be told from its tail.
      if (done == total || std::abs(frequency) * (static_cast<double>(stop) - start) < kFewest) {
        record.load(needed);
      }
      return frequency;
    }
  }
  record.load(needed);
  return kNaN;
}

// By direct sums over the stretch of points that holds the most power.
BandScan::Peak BandScan::periodogram(double low, double high) const {
  constexpr Index kMostPoints = 1024;  // bounds the work, which grows as their square
  const Index count = std::min(points_.count, kMostPoints);
  Index first = 0;
  double most = 0;
  for (Index k = 0; k + count <= points_.count; k += kMostPoints / 8) {
    const double power = kernels().dot(&points_.envelope[k], &points_.envelope[k], count);
    if (power > most) most = power, first = k;
  }
  const auto stride = static_cast<double>(points_.stride);
  const Index steps = nearest(2 * (high - low) * stride * static_cast<double>(count)) + 1;
  Peak peak;
  for (Index i = 0; i <= steps; ++i) {
    const double frequency = low + (high - low) * static_cast<double>(i) / static_cast<double>(steps);
    const double offset = frequency - demodulator_.frequency();
    const Moments sums = kernels().moments(&points_.re[first], &points_.im[first], count, 0, -offset * stride);
    const double power = (square(sums.re[0]) + square(sums.im[0])) * square(stride) /
                         square(demodulator_.gain(offset));
    if (power > peak.power) peak = {frequency, power};
  }
  return peak;
}

double BandScan::search(Signal signal, double least_width) {
  constexpr int kMostParts = 256;
  const Span span{settings_.first_usable(), signal.length};
  Peak best;
  double low = settings_.band_low;
  for (int part = 0; part < kMostParts && low < settings_.band_high - 1e-12; ++part) {
    const double high = tune(low, least_width, span.size());
    const Smoothing& smoothing = demodulator_.smoothing();
    const Index count = smoothing.points_in(span.size());
    if (count > 0) {
      demodulator_.run(signal, span, span.start + smoothing.reach(), count, points_);
      const Peak peak = periodogram(low, high);
      if (peak.power > best.power) best = peak;
    }
    low = high;
  }
  return best.frequency;
}

}  // namespace fidfreq
