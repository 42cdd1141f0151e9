// The cleaned points as a phase and a level, each times the amplitude.
//
// A point's own angle is not linear in the noise, and slips when that is large. So the phase is the
// smooth line's angle, plus the point's deviation from that line over its amplitude. The two agree
// to first order, and this one serves weak lines and real points too.
#pragma once

#include "estimate/model/model.hpp"

namespace fidfreq {

class PolarForm {
 public:
  explicit PolarForm(Index pitch);

  // Of the points from the model's start on.
  void take(const Model& model);

  // These have a value for each point. A real point is Re(line), so it moves with the phase as
  // -Im(line) does, and with the level as Re(line) does. A complex point moves as |line| with both.
  [[nodiscard]] const double* phase_weight() const { return phase_weight_; }
  [[nodiscard]] const double* level_weight() const { return level_weight_; }
  [[nodiscard]] const double* angle() const { return angle_.data(); }  // of the smooth line
  [[nodiscard]] const double* scaled_phase() const { return scaled_phase_.data(); }

  // What the errors of all that was taken out add to the variance of a weighted sum of a window's
  // scaled phases, for unit noise.
  double cleaning_variance(Span window, const double* weights);

 private:
  const Model* model_ = nullptr;
  const double *phase_weight_ = nullptr, *level_weight_ = nullptr;
  Buffer<double> weights_, angle_, scaled_phase_, column_;
};

}  // namespace fidfreq
