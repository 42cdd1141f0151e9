#include "estimate/methods/polar_form.hpp"

#include "signal/phase.hpp"

namespace fidfreq {

PolarForm::PolarForm(Index pitch)
    : phase_weight_(pitch),
      level_weight_(pitch),
      angle_(pitch),
      scaled_phase_(pitch),
      column_(2 * pitch) {}

void PolarForm::take(const Model& model, Span window) {
  model_ = &model, window_ = window;
  const Baseband& points = *model.points;
  const Index n = window.size(), pitch = points.pitch();
  const double *re = model.line + window.start, *im = re + pitch, *size = model.size + window.start;
  double *angle = angle_.data(), *shift = column_.data();
  unwrapped_phase(re, im, n, angle);
  // Smoothing with variance v shifts the phase by v times the slopes of the level and of the phase.
  for (Index k = 1; k + 1 < n; ++k) {
    const double turning = (angle[k + 1] - angle[k - 1]) / 2;
    shift[k] = (size[k + 1] - size[k - 1]) / (size[k + 1] + size[k - 1]) * turning *
               (1 + square(turning) * (1.0 / 60));
  }
  if (n > 3) {
    shift[0] = 2 * shift[1] - shift[2], shift[n - 1] = 2 * shift[n - 2] - shift[n - 3];
    kernels().add_scaled(angle, -points.spread(), shift, n);
  }

  const double* noise =
      points.real() ? model.residual + window.start : model.deviation + pitch + window.start;
  std::copy_n(points.real() ? re : size, n, level_weight_.data());
  kernels().combine(points.real() ? -1 : 1, points.real() ? im : size, 0, size, n,
                    phase_weight_.data());
  for (Index k = 0; k < n; ++k) scaled_phase_[k] = phase_weight_[k] * angle[k] + noise[k];
  if (const double* weights = points.weights()) {
    for (double* values : {phase_weight_.data(), level_weight_.data(), scaled_phase_.data()})
      kernels().product(values, weights + window.start, n, values);
  }
}

double PolarForm::cleaning_variance(const double* weights) {
  const Model& model = *model_;
  if (!model.fit) return 0;
  const Baseband& points = *model.points;
  const Index pitch = points.pitch();
  std::fill_n(column_.data(), 2 * pitch, 0.0);
  for (Index k = window_.start; k < window_.stop; ++k) {
    const Complex direction = points.real() ? 1 : Complex(0, 1) * model.line_at(k) / model.size[k];
    column_[k] = weights[k - window_.start] * direction.real();
    column_[pitch + k] = weights[k - window_.start] * direction.imag();
  }
  const double alone =
      points.whitener().variance_of(&column_[window_.start], window_.size()) +
      points.whitener().variance_of(&column_[pitch + window_.start], window_.size());
  return model.fit->variance_after_cleaning(column_.data()) - alone;
}

}  // namespace fidfreq
