// The damped sinusoid that fits a signal best. It is the search's matched filter, and the fit of
// the method `damped_sine`.
#pragma once

#include <array>
#include <optional>

#include "fitting/normal_equations.hpp"

namespace fidfreq {

// amplitude exp(pole n) + offset; of a real signal, the real part.
struct Exponential {
  [[nodiscard]] double frequency() const { return pole.imag() / kTwoPi; }
  [[nodiscard]] double rate() const { return -pole.real(); }
  [[nodiscard]] double life() const { return rate() > 0 ? 1 / rate() : kInfinity; }

  Complex pole, amplitude, offset;
  int steps = 0;      // that the fit took
  double energy = 0;  // what it takes off the sum of squares
  // Of the pole's two parts, for white noise of unit variance in each channel.
  double rate_variance = kInfinity, angle_variance = kInfinity;
  Complex mean{};  // of the samples, if the offset was fitted
};

// Sums of n^k exp(rate n) over n < count, for k = 0, 1, 2, with no cancellation at small rates.
std::array<Complex, 3> power_sums(Complex rate, Index count);

// The sum of a signal times exp(-2 pi i frequency n).
Complex sum_at(Signal signal, double frequency);

// Gauss-Newton steps. Each makes one pass over the samples, since the columns' own products have
// closed forms.
class ExponentialFit {
 public:
  // It stops once a step is under `tolerance` of the line's width. The pole never grows.
  // The offset is fitted too, unless it is given.
  Exponential run(Signal signal, Complex pole, std::optional<Complex> offset, int most_steps,
                  double tolerance);

 private:
  NormalEquations equations_{6};
};

}  // namespace fidfreq
