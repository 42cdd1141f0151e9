// Adds terms to a model for as long as the record asks for them.
#pragma once

#include "estimate/jobs/line_model/line_noise.hpp"
#include "estimate/jobs/line_model/model_fit.hpp"

namespace fidfreq::jobs {

// How far each kind of term may grow. A limit that is already reached adds nothing.
struct Limits {
  int level = 0, phase = 0, odd_phase = 0;       // the first line's highest powers
  int degree = 0;                                // of its amplitude
  int baseline = 0, harmonics = 0;               // terms
  int neighbour_level = 0, neighbour_phase = 0;  // the highest powers of the next few lines
};

// The model must just have been fitted to the rows, and is so again on return. `frequency` and
// `life` are the first line's, in samples. Returns the noise that is left.
NoiseLevel grow(ModelFit& solver, Model& model, const Rows& rows, const Limits& limits,
                double frequency, double life);

// What these further powers of the first line would take off the sum of squares.
double gain_of_powers(ModelFit& solver, Model& model, const Rows& rows, Powers level, Powers phase,
                      double variance);

// Of the solver's last fit.
inline NoiseLevel noise_left(const ModelFit& solver, const Model& model, const Rows& rows,
                             double frequency, double life) {
  const auto step = static_cast<double>(rows.step);
  return noise_near(solver.residuals(), frequency * step, life / step, model.unknowns());
}

inline int highest_power(Powers powers) {
  return powers == 0 ? 0 : std::ilogb(static_cast<double>(powers));
}

}  // namespace fidfreq::jobs
