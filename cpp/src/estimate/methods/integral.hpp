// The frequency that maximises |integral of S(t) exp(-i w t) dt|^2 (Yan et al.).
#pragma once

#include <optional>

#include "estimate/search/exponential.hpp"

namespace fidfreq {

struct IntegralPeak {
  double frequency;
  double frequency_gain;  // its variance, for noise of unit variance
  double phase;           // at the first sample
  double bias_limit;      // the bias swings this far as the phase changes
};

// The model gives the start value. A real signal's negative-frequency half causes
// the paper's bias; `remove_image` subtracts the model's.
std::optional<IntegralPeak> maximise_integral(Signal signal, const Exponential& model,
                                              bool remove_image);

}  // namespace fidfreq
