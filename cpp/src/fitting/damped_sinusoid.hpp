// The least-squares fit of a exp(rate n) + offset, or of its real part, to evenly spaced samples.
#pragma once

#include <array>
#include <optional>

#include "signal/basics.hpp"

namespace fidfreq {

// Sums of n^k exp(rate n) over n < count, for k = 0 to 4, with no cancellation at small rates.
std::array<Complex, 5> power_sums(Complex rate, Index count);

struct DampedSinusoid {
  Complex amplitude, rate, offset;  // rate = -1 / T2 + 2 pi i frequency
  double residual = 0;              // sum of squares
  double frequency_gain = 0;        // the frequency's variance, for noise of unit variance
  double offset_gain = 0;           // the same, of either part of the offset
  double curvature = 0;             // what a term in n^2 would take off the residual
  bool converged = false;
};

// By Gauss-Newton steps from a rate that is right to within the line's width.
std::optional<DampedSinusoid> fit_damped_sinusoid(Signal signal, Complex rate);

}  // namespace fidfreq
