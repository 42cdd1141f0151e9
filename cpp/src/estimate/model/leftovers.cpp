#include "estimate/model/leftovers.hpp"

namespace fidfreq {

double Residuals::squares_in(Span rows) const {
  const double *re = whitened + rows.start, *im = re + points->pitch();
  return kernels().dot(re, re, rows.size()) + kernels().dot(im, im, rows.size());
}

double widths_apart(const Baseband& points, Complex pole, double rate, double angle, bool of_line) {
  const auto n = static_cast<double>(points.count());
  const double width = std::max(rate, 1 / n), other = wrap_angle(pole.imag()),
               own = wrap_angle(angle);
  const double apart =
      std::abs(points.real() ? std::abs(other) - std::abs(own) : wrap_angle(other - own));
  const bool outlasts = -pole.real() < 0.1 * rate && rate * n > 3 && apart > width;
  const bool is_baseline =
      points.real() && of_line && std::abs(other) < apart / 4 && apart > 2 * width;
  return outlasts || is_baseline ? kInfinity
                                 : std::sqrt(square(apart) + square(pole.real() + rate)) / width;
}

void Leftovers::take(const Residuals& residuals) {
  left_ = residuals;
  harmless_variance_ = harmless_squares_ = faint_hum_ = 0;
}

bool Leftovers::matters(const Peak& peak) {
  if (peak.pole.real() < 0 && peak.gain < scan_.steady_gain(peak.pole)) return false;
  if (!harm_ || (peak.gain > tuning::kDecisive / 2 * left_.squares && !is_misfit_larger()))
    return true;
  const double harm = peak.size_squared * harm_->of_exponential(peak.pole);
  if (harm > tuning::kHarmful * harm_->noise() * level()) return true;
  if (peak.pole.real() == 0 &&
      peak.gain > left_.threshold() / 2 * std::max(left_.variance, level_at(peak)))
    harmless_variance_ += harm, harmless_squares_ += peak.gain;
  return false;
}

double Leftovers::level_at(const Peak& peak) const {
  return peak.gain > tuning::kDecisive / 2 * left_.squares ? 0 : scan_.level_near(peak.pole);
}

Leftovers::Peak Leftovers::hum() {
  constexpr double kFaint = 18, kClear = 110;  // falls of chi^2: noise gives the first once in 700
  const Span before = left_.points->early_rows();
  const auto count = static_cast<double>(before.size());
  if (count == 0 || left_.squares_in(before) < (kFaint / 3 + 2 * count) * left_.variance) return {};
  scan_.look_before(*left_.points, left_.whitened);
  const Peak tone = scan_.next_peak(kFaint * left_.variance);
  // The start of the pulse is no tone.
  if (2 * tone.gain < left_.squares_in(before) - 2 * count * left_.variance &&
      tone.gain < kClear * left_.variance)
    return {};
  if (tone.gain == 0 || tone.gain > kClear * left_.variance || !harm_) return tone;
  const double unsure = std::sqrt(12 * left_.variance / tone.gain) / count;
  for (const double errors : {-1.5, -0.5, 0.5, 1.5})
    faint_hum_ =
        std::max(faint_hum_, tone.size_squared *
                                 harm_->of_exponential(tone.top() + Complex(0, errors * unsure)));
  return {};
}

}  // namespace fidfreq
