// The methods `damped_sine` and `integral`, which take the line for one exponential.
#pragma once

#include "estimate/methods/cleaned_samples.hpp"
#include "estimate/methods/phase_fit.hpp"
#include "estimate/search/exponential.hpp"

namespace fidfreq {

Measurement fit_single_line(const Subject& subject, PhaseFit& phase_fit, CleanedSamples& cleaned,
                            ExponentialFit& exponential_fit);

}  // namespace fidfreq
