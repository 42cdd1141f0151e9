// Looks through whitened residuals for the exponential, or the point, that would explain most of
// them.
#pragma once

#include <vector>

#include "estimate/baseband/baseband.hpp"
#include "signal/fourier.hpp"

namespace fidfreq {

class ResidualScan {
 public:
  ResidualScan(Index pitch, bool preallocate);

  struct Peak {
    Complex pole;
    double gain = 0;  // what it would take off the sum of squares, if the model did not adjust
  };

  // The strongest exponential of this rate for which wanted(pole) holds. With `early`, it runs
  // through the points before the pulse too.
  template <class Wanted>
  Peak strongest(const Baseband& points, const double* residual, double rate, bool early,
                 Wanted wanted) {
    const RecordSpectrum& spectrum = transform(points, residual, rate, early);
    const float* power = spectrum.power();
    const Index bins = spectrum.bins(), first = points.real() ? bins / 2 : 0;
    const auto pole = [&](Index k) {
      return Complex(-rate, kTwoPi * spectrum.frequency(static_cast<double>(k)));
    };
    Index best = first + kernels().argmax(power + first, bins - first);
    if (wanted(pole(best))) return {pole(best), power[best] * scale_};
    float top = 0;
    for (Index k = first; k < bins; ++k) {
      if (power[k] > top && power[k] >= power[(k + 1) % bins] &&
          power[k] >= power[(k + bins - 1) % bins] && wanted(pole(k)))
        top = power[best = k];
    }
    return {pole(best), top * scale_};
  }

  // Takes the spectrum of the residuals, for level_near().
  void survey(const Baseband& points, const double* residual);
  // The variance of white noise that is as dense as the residuals are around this pole, less what
  // chance could have added. It comes from a median, so a few peaks do not raise it.
  [[nodiscard]] double level_near(Complex pole) const;

  // The point that would gain most by being set free.
  Index worst_point(const Baseband& points, const double* residual);

 private:
  const RecordSpectrum& transform(const Baseband& points, const double* residual, double rate,
                                  bool early);
  RecordSpectrum& spectrum_for(Index length);

  Index pitch_;
  double scale_ = 0;
  std::vector<std::unique_ptr<RecordSpectrum>> spectra_;  // of 256 bins, 512, and so on
  Index surveyed_bins_ = 0, surveyed_points_ = 0;
  bool surveyed_real_ = false;
  Buffer<float> values_, surveyed_;
  Buffer<double> scratch_;
};

}  // namespace fidfreq
