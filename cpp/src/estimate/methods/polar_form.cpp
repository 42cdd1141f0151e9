#include "estimate/methods/polar_form.hpp"

#include "signal/phase.hpp"

namespace fidfreq {

PolarForm::PolarForm(Index pitch)
    : weights_(2 * pitch), angle_(pitch), scaled_phase_(pitch), column_(2 * pitch) {}

void PolarForm::take(const Model& model) {
  model_ = &model;
  const Kernels& vector = kernels();
  const Baseband& points = *model.points;
  const Index first = model.start, n = points.count() - first, pitch = points.pitch();
  const double *re = model.line + first, *im = re + pitch, *size = model.size + first;
  double *angle = &angle_[first], *shift = column_.data(), *scaled = &scaled_phase_[first];
  unwrapped_phase(re, im, n, angle);
  // Smoothing with variance v shifts the phase by v times the slopes of the level and of the phase.
  for (Index k = 1; k + 1 < n; ++k) {
    const double turning = (angle[k + 1] - angle[k - 1]) / 2;
    shift[k] = (size[k + 1] - size[k - 1]) / (size[k + 1] + size[k - 1]) * turning *
               (1 + square(turning) * (1.0 / 60));
  }
  if (n > 3) {
    shift[0] = 2 * shift[1] - shift[2], shift[n - 1] = 2 * shift[n - 2] - shift[n - 3];
    vector.add_scaled(angle, -points.spread(), shift, n);
  }

  phase_weight_ = level_weight_ = model.size;
  if (points.real()) {
    vector.combine(-1, im, 0, im, n, &weights_[first]);
    phase_weight_ = weights_.data(), level_weight_ = model.line;
  }
  vector.product(phase_weight_ + first, angle, n, scaled);
  vector.add_scaled(scaled, 1, (points.real() ? model.residual : model.deviation + pitch) + first,
                    n);
  if (const double* weights = points.weights()) {
    vector.product(scaled, weights + first, n, scaled);
    vector.product(phase_weight_ + first, weights + first, n, &weights_[first]);
    vector.product(level_weight_ + first, weights + first, n, &weights_[pitch + first]);
    phase_weight_ = weights_.data(), level_weight_ = &weights_[pitch];
  }
}

double PolarForm::cleaning_variance(Span window, const double* weights) {
  const Model& model = *model_;
  if (!model.fit) return 0;
  const Baseband& points = *model.points;
  const Index pitch = points.pitch();
  std::fill_n(column_.data(), points.rows(), 0.0), std::fill_n(&column_[pitch], points.rows(), 0.0);
  for (Index k = window.start; k < window.stop; ++k) {
    const Complex direction = points.real() ? 1 : Complex(0, 1) * model.line_at(k) / model.size[k];
    column_[k] = weights[k - window.start] * direction.real();
    column_[pitch + k] = weights[k - window.start] * direction.imag();
  }
  const double alone = points.whitener().variance_of(&column_[window.start], window.size()) +
                       points.whitener().variance_of(&column_[pitch + window.start], window.size());
  return model.fit->variance_after_cleaning(column_.data()) - alone;
}

}  // namespace fidfreq
