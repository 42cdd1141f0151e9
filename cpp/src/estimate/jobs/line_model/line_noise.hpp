// The noise near a line, from the residuals of a model.
#pragma once

#include "signal/basics.hpp"

namespace fidfreq::jobs {

// Variances are per row and channel.
struct NoiseLevel {
  // For an error bar: it allows for its own uncertainty, as Student's t does.
  [[nodiscard]] double error_variance() const {
    return std::isinf(dof) ? variance : variance * std::max(dof, 2.5) / (std::max(dof, 2.5) - 2);
  }
  // True if what is left near the line is no noise, or at least too narrow to be told from misfit.
  [[nodiscard]] bool misfit() const { return fading || variance > 4 * rough; }

  double variance = kNaN;   // of the white noise that has the same density as the noise at the line
  double dof = 0;           // behind that
  double broadband = kNaN;  // of the residuals themselves
  double rise = 1;          // of the density, from the widest band around the line to the narrowest
  double rough = kInfinity;  // the variance again, from what no smooth misfit can reach
  bool fading = false;       // more was left early than late, so only the late part was counted
};

// For a fit of `unknowns` values to a line that lasts about `life` rows, at `frequency` a row.
NoiseLevel noise_near(Signal residuals, double frequency, double life, int unknowns);

}  // namespace fidfreq::jobs
