// One exponential through sizes that were measured at several times.
#pragma once

#include <vector>

#include "signal/basics.hpp"

namespace fidfreq {

// level + size exp(-rate (time - origin))
struct Decay {
  [[nodiscard]] double at(double time) const {
    return level + size * std::exp(-rate * (time - origin));
  }

  double rate = kNaN, error = kNaN, level = 0, size = 0, origin = 0;
  bool poor = false;     // it does not fit, and its error has been widened
  bool bounded = false;  // the rate is not at an end of those that the times can show
};

// Least squares, for sizes that share one error. It needs two different times or more. The fit is
// poor below this p-value.
Decay fit_decay(const std::vector<double>& times, const std::vector<double>& sizes, double error,
                bool with_level, double poor_fit);

}  // namespace fidfreq
