// The one estimate of the noise: what a model leaves.
#pragma once

#include "estimate/baseband/baseband.hpp"

namespace fidfreq {

// The variance per sample and channel of white noise that is as dense as the record's.
struct Noise {
  // For an error bar. It allows for the spread of the estimate itself, as Student's t does.
  [[nodiscard]] double error_variance() const {
    return std::isinf(freedom) ? variance : variance * freedom / std::max(freedom - 2, freedom / 4);
  }

  double variance = kNaN, freedom = 0;
};

// Near a line that turns by `angle` a point. The residuals are whitened; the fit spent `unknowns`,
// of which `near` were at the line's own frequency.
Noise noise_left(const Baseband& points, const double* residual, double unknowns, double near,
                 double angle);

}  // namespace fidfreq
