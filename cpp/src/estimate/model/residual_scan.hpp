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

  // Takes the spectrum of residuals, for exponentials of this rate. With `early`, they run through
  // the points before the pulse too.
  void look(const Baseband& points, const double* residual, double rate, bool early);
  // The same for steady tones, in the points before the pulse alone.
  void look_before(const Baseband& points, const double* residual);
  // Takes the highest peak out of that spectrum, if it gains more than so much.
  Peak next_peak(double least);
  // The largest gain of any steady tone.
  double largest_gain(const Baseband& points, const double* residual);

  // Keeps the spectrum, for the next two.
  void keep();
  // What a steady tone at this pole's frequency gains in it.
  [[nodiscard]] double steady_gain(Complex pole) const;
  // The variance of white noise that is as dense as the residuals are around this pole, less what
  // chance could have added. It comes from a median, so a few peaks do not raise it.
  [[nodiscard]] double level_near(Complex pole) const;

  // The point that would gain most by being set free.
  Index worst_point(const Baseband& points, const double* residual);

 private:
  // Where a spectrum keeps each frequency. A real one has only those from 0 up.
  struct Bins {
    // For a frequency in bins, which may be negative or up to a turn too large.
    [[nodiscard]] Index place(Index bin) const;

    Index turn = 0;  // the bins from 0 up to the rate of the points
    bool iq = true;
  };
  // Many samples get a transform that fits them. Few values share the plans of a decay's points.
  enum Kind { kPoints, kComplexSamples, kRealSamples, kKinds };
  static Kind kind_of(const Baseband& points, Index length);
  RecordSpectrum& spectrum_for(Index length, Kind kind);
  void transform(const Baseband& points, Index length);

  Index pitch_;
  const Baseband* points_ = nullptr;
  RecordSpectrum* spectrum_ = nullptr;  // the last
  double scale_ = 0, rate_ = 0;
  std::vector<std::unique_ptr<RecordSpectrum>> spectra_;  // of each kind, for 256 bins, 512 ...
  Bins bins_, surveyed_bins_;
  Index surveyed_points_ = 0;
  double surveyed_scale_ = 0;
  bool surveyed_real_ = false;
  Buffer<float> values_, surveyed_;
  Buffer<double> scratch_;
};

}  // namespace fidfreq
