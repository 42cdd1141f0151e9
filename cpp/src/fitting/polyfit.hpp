// The weighted least-squares polynomial with any set of powers.
#pragma once

#include <vector>

#include "signal/basics.hpp"

namespace fidfreq {

struct Polynomial {
  std::vector<double> coefficients;
  std::vector<double> covariance;  // by row
  double chi2 = 0;
};

// Takes n standard deviations, or an n by n covariance, or neither for unit weights. Throws
// std::invalid_argument if the points cannot tell the powers apart or the covariance is singular.
Polynomial polyfit(const double* t, const double* y, Index n, const std::vector<int>& powers,
                   const double* sigma, const double* covariance);

}  // namespace fidfreq
