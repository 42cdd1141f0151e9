#include "estimate/methods/zero_crossing.hpp"

#include "estimate/methods/window.hpp"
#include "estimate/plan/tuning.hpp"
#include "fitting/statistics.hpp"

namespace fidfreq {
namespace {

// A baseline and even harmonics move rising and falling crossings in opposite directions.
constexpr int kAlternatingTerms = 3;

}  // namespace

ZeroCrossing::ZeroCrossing(const Settings& settings) {
  if (!settings.quick) return;
  filtered_.reserve(settings.length), scratch_.reserve(3 * settings.length);
  crossings_.reserve(settings.length);
  fit_.reset(settings.length, settings.terms() + kAlternatingTerms);
}

Measurement ZeroCrossing::run(const Subject& subject, const Measurement& usual,
                              CleanedSamples& cleaned) {
  const Settings& settings = subject.settings();
  const double half_period = 0.5 / usual.frequency;
  const Index end = subject.grid().samples({0, subject.grid().count}).stop;
  Span span = usual.window;
  const Index fewest = nearest((settings.terms() + kAlternatingTerms + 5) * half_period);
  const bool is_short = usual.is_short || span.size() < fewest;
  if (span.size() < fewest && settings.finds_stop()) span.stop = std::min(span.start + fewest, end);
  // Crossings of a signal no taller than its noise, even after smoothing, are the noise's.
  if (span.size() < 8 || square(usual.amplitude) * half_period < 16 * square(usual.sigma))
    return Measurement::refused(Note::kLikeNoise);

  const double weakest = envelope_at(subject, static_cast<double>(span.stop));
  prefilter(cleaned.of(subject, span.stop).part(span), usual.frequency, weakest / usual.sigma);
  const bool regular = find_crossings(subject, span, usual.frequency, usual.sigma);
  Measurement result = fit(subject, usual.frequency);
  result.window = span;
  result.amplitude = usual.amplitude, result.disturbed = usual.disturbed;
  // The crossings know nothing of what the cleaning is unsure of.
  if (subject.model.fit) result.error = std::max(result.error, usual.error);
  result.poor |= !regular || usual.p_value < tuning::kPoorFit;
  result.is_short |= is_short;
  return result;
}

// Where noise would cross zero more than once per crossing, an average over an odd number of
// samples, under half a period, steadies it and moves no crossing.
void ZeroCrossing::prefilter(Signal window, double frequency, double snr) {
  constexpr double kSafeStep = 10;  // the signal's change per sample at a crossing, in sigma
  const bool noisy = snr * std::sin(kTwoPi * frequency) < kSafeStep;
  width_ = noisy ? std::max(2 * std::floor(0.2 / frequency) - 1, 1.0) : 1;
  double* x = filtered_.reserve(window.length);
  std::copy_n(window.re, window.length, x);
  moving_average(x, window.length, width_, 1, scratch_);
}

// Returns false if a crossing is missing or extra.
bool ZeroCrossing::find_crossings(const Subject& subject, Span span, double frequency,
                                  double sigma) {
  const double* x = filtered_.data();
  const double omega = kTwoPi * frequency, sine = std::sin(omega), cosine = std::cos(omega);
  const double gain = std::sin(omega * width_ / 2) / (width_ * std::sin(omega / 2));
  const double weakest = gain * envelope_at(subject, static_cast<double>(span.stop));
  // Hysteresis, but low enough for a sample of every half cycle to pass it.
  const double level = std::min(3 * sigma / std::sqrt(width_), 0.4 * weakest * std::cos(omega / 2));
  const Index margin = box_reach(width_);
  crossings_.clear();
  bool regular = true;
  double side = 0, first = kNaN, last = 0;
  for (Index i = margin + 1; i < span.size() - margin; ++i) {
    if ((x[i - 1] < 0) != (x[i] < 0)) {  // interpolated along a sinusoid, which has no bias
      const double a = std::abs(x[i - 1]), b = std::abs(x[i]);
      last = static_cast<double>(span.start + i - 1) + std::atan2(a * sine, b + a * cosine) / omega;
      if (std::isnan(first)) first = last;
    }
    if (std::abs(x[i]) <= level) continue;
    if (side * x[i] < 0 && !std::isnan(first)) {
      const double time = (first + last) / 2, part = time - std::floor(time);
      const double a = std::sin(omega * (1 - part)) / sine, b = std::sin(omega * part) / sine;
      const double variance = (a * a + b * b + 2 * a * b * (1 - 1 / width_)) / width_;
      double half_turns = x[i] > 0 ? 0 : 1;
      if (!crossings_.empty()) {
        const double step = 1 + 2 * std::round((time - crossings_.back().time) * frequency - 0.5);
        regular &= step == 1;
        half_turns = crossings_.back().half_turns + step;
      }
      crossings_.push_back(
          {time, half_turns, gain * envelope_at(subject, time) / std::sqrt(variance)});
    }
    side = x[i];
    first = kNaN;
  }
  return regular;
}

Measurement ZeroCrossing::fit(const Subject& subject, double tuning) {
  const Settings& settings = subject.settings();
  const NoiseModel& given = subject.plan.noise;
  const double t0 = subject.line.t0;
  const auto n = static_cast<Index>(crossings_.size());
  const int terms = static_cast<int>(std::min<Index>(settings.terms(), n - kAlternatingTerms - 3));
  if (terms < 2) return Measurement::refused(Note::kTooFewCycles);
  const double unit = crossings_.back().time - t0;
  const double begin = crossings_.front().time, duration = crossings_.back().time - begin;
  fit_.reset(n, terms + kAlternatingTerms);
  for (Index k = 0; k < n; ++k) {
    const auto [time, half_turns, precision] = crossings_[k];
    const double t = (time - t0) / unit;
    fit_.target()[k] = precision * kTwoPi * (half_turns / 2 - 0.25 - tuning * (time - begin));
    fit_.column(0)[k] = precision;
    double value = precision * t;
    for (int j = 1; j < terms; ++j, value *= t * t) fit_.column(j)[k] = value;
    value = k % 2 == 0 ? precision : -precision;
    for (int j = 0; j < kAlternatingTerms; ++j, value *= (time - begin) / duration)
      fit_.column(terms + j)[k] = value;
  }
  if (!fit_.solve()) return Measurement::refused(Note::kTooFewCycles);
  const int all = terms + kAlternatingTerms;
  const LeastSquares::Vector coefficients = fit_.coefficients(all);

  // Sums of neighbours drop what alternates, and keep what correlated noise adds.
  const double lagged = kernels().dot(fit_.residual(), fit_.residual() + 1, n - 1);
  const auto freedom = static_cast<double>(n - all);
  const double slow = (fit_.chi2() + lagged) / (freedom - terms + kAlternatingTerms);
  const double dof = std::max(freedom / 1.5, 2.5);
  Measurement result;
  result.sigma = given.known() ? subject.record.scale() * given.sigma(tuning, 0)
                               : std::sqrt(slow * dof / (dof - 2));
  result.frequency = tuning + coefficients[1] / (kTwoPi * unit);
  result.error =
      result.sigma * std::sqrt(sum_of_squares(fit_.response({0, 1}, all), all)) / (kTwoPi * unit);
  result.phase = wrap_angle(coefficients[0] + kTwoPi * wrap_turns(tuning * (t0 - begin)));
  result.ndf = n - all;
  const double floor = square(tuning::kResidualFloor * subject.model.size[subject.model.start]);
  if (given.known()) {
    result.chi2 = fit_.chi2() / (square(result.sigma) + floor);
    result.p_value = chi2_tail(result.chi2, freedom, kInfinity);
  }
  // With no sigma to test against, a missing term shows as residuals that follow each other.
  result.poor =
      lagged > std::max(0.7, 4 / std::sqrt(freedom)) * fit_.chi2() && fit_.chi2() > floor * freedom;
  result.order = 2 * terms - 3;
  result.is_short = terms < settings.terms();
  result.notes.add(Note::kLowerOrder, result.is_short);
  return result;
}

}  // namespace fidfreq
