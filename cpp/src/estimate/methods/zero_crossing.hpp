// The odd polynomial fitted to the times at which a real record crosses zero.
#pragma once

#include <vector>

#include "estimate/methods/cleaned_samples.hpp"
#include "fitting/least_squares.hpp"

namespace fidfreq {

class ZeroCrossing {
 public:
  // With `quick`, it allocates nothing later.
  explicit ZeroCrossing(const Settings& settings);

  // `usual` is the default fit, whose window and noise it takes.
  Measurement run(const Subject& subject, const Measurement& usual, CleanedSamples& cleaned);

 private:
  struct Crossing {
    double time;
    double half_turns;  // of the phase, from a rising crossing
    double precision;   // 1 / its phase's noise, for samples of unit noise
  };

  void prefilter(Signal window, double frequency, double snr);
  bool find_crossings(const Subject& subject, Span span, double frequency, double sigma);
  Measurement fit(const Subject& subject, double tuning);

  Buffer<double> filtered_, scratch_;
  double width_ = 1;
  std::vector<Crossing> crossings_;
  LeastSquares fit_;
};

}  // namespace fidfreq
