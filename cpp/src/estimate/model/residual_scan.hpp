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
    [[nodiscard]] Complex top() const { return pole + Complex(0, between); }

    Complex pole;        // on a bin
    double between = 0;  // the angle from there to the peak's top
    double gain = 0;     // what it would take off the sum of squares, if the model did not adjust
    double size_squared = 0;  // of its coefficient, likewise
  };

  // The strongest exponential of this rate that gains at least so much, and for which wanted(peak)
  // holds. With `early`, it runs through the points before the pulse too.
  template <class Wanted>
  Peak strongest(const Baseband& points, const double* residual, double rate, bool early,
                 double least, Wanted wanted) {
    RecordSpectrum& spectrum = transform(points, residual, rate, early);
    for (Peak peak; (peak = take_top(spectrum, points, rate, least)).gain > 0;) {
      if (wanted(peak)) return peak;
    }
    return {};
  }
  // The strongest tone in the points before the pulse alone, if it gains at least so much there.
  Peak before_pulse(const Baseband& points, const double* residual, double least);
  // The largest gain of any steady tone.
  double largest_gain(const Baseband& points, const double* residual);

  // Takes the spectrum of the residuals, for level_near().
  void survey(const Baseband& points, const double* residual);
  // The variance of white noise that is as dense as the residuals are around this pole, less what
  // chance could have added. It comes from a median, so a few peaks do not raise it.
  [[nodiscard]] double level_near(Complex pole) const;

  // The point that would gain most by being set free.
  Index worst_point(const Baseband& points, const double* residual);

 private:
  Peak take_top(RecordSpectrum& spectrum, const Baseband& points, double rate, double least) const;
  RecordSpectrum& transform(const Baseband& points, const double* residual, double rate,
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
