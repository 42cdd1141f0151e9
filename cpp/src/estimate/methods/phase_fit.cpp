#include "estimate/methods/phase_fit.hpp"

#include "estimate/methods/ring_down.hpp"
#include "estimate/plan/tuning.hpp"
#include "fitting/statistics.hpp"

namespace fidfreq {
namespace {

double least_variance(const Subject& subject) {
  const Model& model = subject.model;
  return square(tuning::kResidualFloor * model.size[model.start]) /
         subject.points().whitener().variance();
}

double variance_for_tests(const Subject& subject) {
  return std::max(subject.model.noise_for_tests.variance, least_variance(subject));
}

// The factor by which the terms just beyond the fitted ones show the variance to be too small. It
// sets in gradually, from where chance gives such an excess to one record in 200.
double misfit_factor(const Subject& subject, OddPolynomial::Beyond beyond) {
  constexpr double kChance = 3.5, kSure = 5.5;  // errors
  const Noise& noise = subject.model.noise;
  const double ratio =
      beyond.squares / beyond.terms / std::max(noise.variance, least_variance(subject));
  const double excess = (ratio - 1) / std::sqrt(2 / beyond.terms + 2 / noise.freedom);
  return excess > kChance ? 1 + (ratio - 1) * std::min((excess - kChance) / (kSure - kChance), 1.0)
                          : 1;
}

}  // namespace

void test_residuals(const Subject& subject, double squares, Index ndf, Measurement& result) {
  result.chi2 = squares / variance_for_tests(subject);
  result.ndf = ndf;
  result.p_value =
      chi2_tail(result.chi2, static_cast<double>(ndf), subject.model.noise_for_tests.freedom);
}

Measurement PhaseFit::run(const Subject& subject, Trace* trace) {
  const Settings& settings = subject.settings();
  const Index fewest = (settings.terms() + 3) * (subject.points().real() ? 2 : 1);
  const auto [start, ringing, is_sure] = find_ring_down(subject);
  Window window = choose_window(subject, start, settings.threshold, fewest + (ringing ? 1 : 0));
  window.ringing = ringing, window.surely_ringing = is_sure;
  return run(subject, window, settings.order == FIDFREQ_ORDER_AUTO ? 0 : settings.terms(), trace);
}

Measurement PhaseFit::run(const Subject& subject, const Window& window, int terms, Trace* trace) {
  const Model& model = subject.model;
  const Baseband& points = subject.points();
  const Grid& grid = subject.grid();
  const Index n = window.points.size();
  const double t0 = subject.line.t0;
  window_ = window;
  if (n < (points.real() ? 6 : 3)) return Measurement::refused(Note::kEmptyWindow);

  PolarForm& polar = subject.polar;
  const Index first = window.points.start;
  PhaseRows rows{n,
                 grid.time(static_cast<double>(first)) - t0,
                 static_cast<double>(grid.smoothing.stride),
                 points.demodulator().spread(),
                 polar.phase_weight() + first,
                 polar.scaled_phase() + first,
                 &points.whitener()};
  if (points.real()) {
    rows.nuisance = polar.level_weight() + first;
    rows.nuisance_terms =
        static_cast<int>(std::min<Index>({model.terms + 1, terms == 2 ? 2 : 5, n / 3}));
  }
  if (window.ringing && n > 3) {
    fill_ring_down(weights_.data(), n);
    rows.nuisance = weights_.data(), rows.nuisance_terms = 1;
  }
  const Index free_rows = n - rows.nuisance_terms;
  const int wanted =
      terms > 0 ? terms
                : static_cast<int>(std::clamp<Index>(free_rows - 2, 2, OddPolynomial::kMostTerms));
  polynomial_.solve(rows, static_cast<int>(std::min<Index>(wanted, free_rows - 1)),
                    FIDFREQ_FIT_COVARIANCE);
  if (terms == 0) polynomial_.keep(fewest_accepted_terms(subject, free_rows));

  Measurement result;
  result.window = grid.samples(window.points);
  const double variance = model.noise.error_variance() / square(kTwoPi);
  double alone = variance * polynomial_.variance(weights_.data());
  // A weak line, or one long after its pulse, cannot support the higher terms.
  while (polynomial_.terms() > 2 && !(alone * square(static_cast<double>(result.window.size())) <
                                      square(tuning::kLargestError))) {
    polynomial_.keep(polynomial_.terms() - 1);
    alone = variance * polynomial_.variance(weights_.data());
  }
  cleaning_variance_ = 0;
  double squares = polynomial_.squares(polynomial_.terms());
  OddPolynomial::Beyond beyond = polynomial_.beyond();
  if (model.fit) {
    polynomial_.weights(weights_.data());
    cleaning_variance_ = variance * polar.cleaning_variance(window.points, weights_.data());
  }
  // What the cleaning is unsure of is no misfit. But a line that does not go on after a spike is
  // one.
  if (model.fit && !has_free_points(model, result.window)) {
    polynomial_.residual_weights(weights_.data());
    const double unsure =
        1 + std::max(polar.cleaning_variance(window.points, weights_.data()), 0.0);
    squares /= unsure, beyond.squares /= unsure;
  }
  result.disturbed = cleaning_variance_ > square(tuning::kHarmfulCleaning) * alone &&
                     model.fit->count() > (grid.mirrored ? 3 : 1);
  result.frequency = grid.carrier + polynomial_.omega() / kTwoPi;
  const double statistical = alone + cleaning_variance_;
  const double noise_of_term =
      std::max(model.noise.variance, least_variance(subject)) * statistical / alone;
  const double truncation = polynomial_.remainder_squared(noise_of_term) / square(kTwoPi);
  result.error =
      std::sqrt(std::max(statistical * misfit_factor(subject, beyond), statistical + truncation));
  result.phase = wrap_angle(polynomial_.phase_at(0) + kTwoPi * wrap_turns(grid.carrier * t0));
  result.amplitude = amplitude_at(subject, first);
  result.sigma = std::sqrt(model.noise.error_variance());
  result.order = 2 * polynomial_.terms() - 3;
  test_residuals(subject, squares, free_rows - polynomial_.terms(), result);
  result.notes.add(Note::kLowerOrder, polynomial_.terms() < terms);
  result.notes.add(Note::kStretched, window.stretch > 1.1 && std::isfinite(window.stretch));
  result.notes.add(Note::kTransient, window.ringing);
  result.notes.add(Note::kDirect, points.real());
  result.is_short = polynomial_.terms() < terms || window.stretch > tuning::kHarmlessStretch;

  if (trace) *trace = {grid.carrier};
  const double noise =
      std::sqrt(model.noise.variance * points.whitener().variance() * (points.real() ? 2 : 1));
  for (Index k = 0; trace && k < n; ++k) {
    const Index at = first + k;
    const double time = grid.time(static_cast<double>(at)), size = model.size[at];
    const double deviation = model.deviation[points.pitch() + at] * (points.real() ? 2 : 1);
    trace->add(time, size, polar.angle()[at] + deviation / size, polynomial_.phase_at(time - t0),
               noise / size / points.weight(at));
  }
  return result;
}

// The whole chi^2 is a weak test of one missing term, so the later terms' gain is tested too.
int PhaseFit::fewest_accepted_terms(const Subject& subject, Index rows) const {
  constexpr double kAccept = 0.01;
  const int most = polynomial_.terms();
  const double variance = variance_for_tests(subject),
               freedom = subject.model.noise_for_tests.freedom;
  for (int terms = 2; terms < most; ++terms) {
    const double chi2 = polynomial_.squares(terms) / variance,
                 gain = chi2 - polynomial_.squares(most) / variance;
    if (chi2_tail(chi2, static_cast<double>(rows - terms), freedom) >= kAccept &&
        chi2_tail(gain, most - terms, freedom) >= kAccept)
      return terms;
  }
  return most;
}

}  // namespace fidfreq
