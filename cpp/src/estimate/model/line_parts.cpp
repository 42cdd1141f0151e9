#include "estimate/model/line_parts.hpp"

namespace fidfreq {
namespace {

using Form = Component::Form;
constexpr double kInPhase = 0.8;  // radians

}  // namespace

double LineParts::widths_apart(Complex pole, int j) const {
  return fidfreq::widths_apart(fit_.points(), pole, j == 0 ? rules_.line_rate : fit_[j].rate(),
                               fit_[j].pole.imag(), j == 0);
}

Index LineParts::transients() const {
  return std::count_if(&fit_[0] + 1, &fit_[0] + fit_.count(),
                       [&](const Component& c) { return is_transient(c.rate()); });
}

bool LineParts::is_transient(double rate) const {
  return rate > tuning::kOwnShape *
                    std::max(rules_.line_rate, 1.5 / static_cast<double>(fit_.points().count()));
}

// Narrow-band noise can be built from a row of strong components, which are then no clean tones or
// lines.
bool LineParts::is_crowded() {
  constexpr double kStrong = 0.002,
                   kGrows = 0.4;  // of the points' energy; and nepers over the points
  constexpr double kMostOdd = 2, kDegenerate = 1e4;
  double odd = 0;
  for (int j = 1; j < fit_.count(); ++j) {
    const Component& c = fit_[j];
    const double share = c.energy / fit_.data_squares(),
                 fall = c.rate() * static_cast<double>(fit_.points().count());
    if (c.form != Form::kExponential || c.pinned || c.early || share < kStrong) continue;
    if (share > (c.of_line ? kDegenerate : 2) &&
        std::abs(c.pole - fit_[0].pole) < kFarTails * rules_.line_rate)
      return true;
    odd += fall < -kGrows                                            ? 2
           : c.of_line                                               ? 0
           : c.terms > 1                                             ? 1
           : fall > kGrows && std::abs(phase_at_pulse(j)) > kInPhase ? 0.5
                                                                     : 0;
  }
  return odd > kMostOdd;
}

// A component's phase against the line's, at the pulse. That of its first, plain fit is the surest.
double LineParts::phase_at_pulse(int j) {
  const Component& c = fit_[j];
  const double* line = fit_.evaluate(0);
  const Complex ratio =
      (c.terms > 1 ? c.phase : c.size) / Complex(line[0], line[fit_.points().pitch()]);
  return wrap_angle(std::arg(ratio) + (c.pole - fit_[0].pole).imag() * rules_.pulse);
}

// An exponential is the same, but for a factor, after any delay.
bool LineParts::is_line_shaped() {
  constexpr double kExponential = 1e-4;  // the share of its energy that one may leave
  const Index n = fit_.points().count(), pitch = fit_.points().pitch();
  const Index lag = std::clamp<Index>(nearest(0.5 / rules_.line_rate), 1, n / 4);
  const double* line = fit_.evaluate(0);
  const auto dot = [&](Index a, Index b) { return kernels().dot(line + a, line + b, n - lag); };
  const double together =
      square(dot(0, lag) + dot(pitch, pitch + lag)) + square(dot(0, pitch + lag) - dot(pitch, lag));
  return fit_[0].terms > 4 && together < (1 - kExponential) * (dot(0, 0) + dot(pitch, pitch)) *
                                             (dot(lag, lag) + dot(pitch + lag, pitch + lag));
}

// One pulse excites all parts of a line in phase. A Lorentzian beside a Lorentzian is told from it
// by its distance or its phase. Lines of other shapes cannot be taken apart where they overlap.
LineParts::Reading LineParts::reading_of(int j) {
  constexpr double kSlight = 0.002;  // of the line's energy
  const Component& c = fit_[j];
  const double apart = widths_apart(c.pole, 0);
  const double overlap =
      std::abs(wrap_angle((c.pole - fit_[0].pole).imag())) / (c.rate() + rules_.line_rate);
  const bool is_shaped = c.terms > 3 || is_line_shaped();
  if (is_shaped && apart < kInfinity && !is_transient(c.rate()) &&
      fit_.points().is_in_band(c.pole)) {
    if (overlap < tuning::kShoulder) return {true, true, 0};
    if (overlap < tuning::kFarShoulder && c.energy > kSlight * fit_[0].energy &&
        std::abs(phase_at_pulse(j)) < kInPhase)
      return {true, true, 1};
  }
  const double beyond = std::log(apart / tuning::kResolved) / std::log(tuning::kDoubtful);
  if (beyond > 1 ||
      (!is_shaped && apart > tuning::kOwnShape / 2 && std::abs(phase_at_pulse(j)) > kInPhase))
    return {};
  return {beyond < 0, false, std::max(1 - std::abs(beyond), 0.0)};
}

double LineParts::gather() {
  constexpr Index kClearlyBefore = 24;  // points
  const Baseband& points = fit_.points();
  const double width = std::max(rules_.line_rate, 1 / static_cast<double>(points.count()));
  const Complex image = fit_[0].pole + Complex(0, 2 * points.pole_of(0, 0).imag());
  const auto is_open = [](const Component& c) {
    return c.form == Form::kExponential && !c.pinned && !c.early;
  };
  bool has_shoulder = false;
  double variance = 0;
  for (int j = 1; j < fit_.count(); ++j) {
    Component& c = fit_[j];
    const auto lies_at = [&](Complex pole) {
      return std::abs(c.pole - pole) < tuning::kOwnShape / 2 * width;
    };
    // What was not there before the pulse is no tone, but the line's own long tail.
    c.of_line |=
        is_open(c) && ((rules_.keeps_image && lies_at(image)) ||
                       (points.early_rows().size() >= kClearlyBefore && lies_at(fit_[0].pole)));
    if (!is_open(c) || (c.of_line && rules_.keeps_image && lies_at(image))) continue;
    const Reading reading = reading_of(j);
    if (reading.doubt > 0 && rules_.harm && !c.of_line)
      variance += square(reading.doubt * rules_.harm->shift(fit_.evaluate(j)).real());
    c.of_line |= reading.is_own, has_shoulder |= reading.is_shoulder;
  }
  // The far tails of a line with a shoulder cannot be told from neighbours either. And many
  // transients are building some other fault, such as a step, which the fit is to show.
  const bool builds_fault = transients() > kMostTransients;
  for (int j = 1; j < fit_.count(); ++j) {
    Component& c = fit_[j];
    c.of_line |= (has_shoulder && is_open(c) && points.is_in_band(c.pole) &&
                  widths_apart(c.pole, 0) < kFarTails) ||
                 (builds_fault && (c.form == Form::kFreePoints || is_transient(c.rate())));
  }
  return variance;
}

}  // namespace fidfreq
