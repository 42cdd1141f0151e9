// Weights for an accumulated spectrum, from the phases of its single scans (Fukazawa et al.).
#pragma once

#include <vector>

#include "batch/parallel.hpp"
#include "signal/samples.hpp"

namespace fidfreq {

// Each function reads the scans one at a time. `phases` has one pulse phase a scan, or is null
// for none. A scan that is not finite throws std::invalid_argument.

// The sum of the scans, each turned back by its pulse phase.
std::vector<Complex> accumulate(const Stack& scans, const double* phases, const Workers& workers);

// |1 - sqrt(3) sigma / pi|, with sigma the spread of the scans' phases about the sum's (Eq. 14).
std::vector<double> phase_spread_weights(const Stack& scans, const double* phases,
                                         const std::vector<Complex>& sum, const Workers& workers);

// The size of the correlation between |scan's phase about the sum's| and |pulse phase|.
std::vector<double> phase_covariance_weights(const Stack& scans, const double* phases,
                                             const std::vector<Complex>& sum,
                                             const Workers& workers);

// The mean size, and the mean of exp(i phase), over the scans (Sec. 2.2).
std::pair<std::vector<double>, std::vector<Complex>> separate_means(const Stack& scans,
                                                                    const double* phases,
                                                                    const Workers& workers);

// The density of a scan's phase at signal-to-noise ratio r, and its standard deviation.
double phase_density(double phase, double r);
double phase_spread(double r);

}  // namespace fidfreq
