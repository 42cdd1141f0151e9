// The cleaned points of a window as a phase and a level, each times the amplitude.
//
// A point's own angle is not linear in the noise, and slips when that is large. So the phase is the
// smooth line's angle, plus the point's deviation from that line over its amplitude. The two agree
// to first order, and this one serves weak lines and real points too.
#pragma once

#include "estimate/methods/measurement.hpp"

namespace fidfreq {

class PolarForm {
 public:
  explicit PolarForm(Index pitch);

  void take(const Model& model, Span window);

  // These begin at the window's first point. A real point is Re(line), so it moves with the phase
  // as -Im(line) does, and with the level as Re(line) does. A complex point moves as |line| with
  // both.
  [[nodiscard]] const double* phase_weight() const { return phase_weight_.data(); }
  [[nodiscard]] const double* level_weight() const { return level_weight_.data(); }
  [[nodiscard]] const double* angle() const { return angle_.data(); }  // of the smooth line
  [[nodiscard]] const double* scaled_phase() const { return scaled_phase_.data(); }

  // What the errors of all that was taken out add to the variance of a weighted sum of the scaled
  // phases, for unit noise.
  double cleaning_variance(const double* weights);

 private:
  const Model* model_ = nullptr;
  Span window_;
  Buffer<double> phase_weight_, level_weight_, angle_, scaled_phase_, column_;
};

}  // namespace fidfreq
