#include "estimate/model/growth.hpp"

#include "estimate/plan/tuning.hpp"

namespace fidfreq {
namespace {

using Form = Component::Form;
constexpr int kStepsInGrowth = 3, kStepsAtEnd = 12;  // of Gauss-Newton

double threshold_for_terms(int unknowns) { return tuning::kFurtherTerms + 2 * unknowns; }

}  // namespace

Growth::Outcome Growth::run() {
  constexpr int kMostSteps = 64;
  constexpr double kClearly = 1.5;
  const GrowthRules& rules = rules_;
  const auto exhausted = [&] { return fit_.work() > rules.most_work; };
  fit_.fit(kStepsAtEnd, rules.most_work);
  if (rules.harm) rules.harm->weigh(fit_.evaluate(0));
  // With little work, it only shapes the line, and says whether more is needed.
  const bool searches = rules.most_work > tuning::kLeastGrowth;
  Step added;
  for (int steps = 0;; ++steps) {
    const bool last = steps == kMostSteps || exhausted();
    Step longer = last ? Step{} : best_reshaping(2);
    // No search for a better step is made if this one explains most.
    const bool decisive = longer.merit > 0 && longer.gain > tuning::kDecisive * fit_.squares();
    added = {}, full_ = false;
    leftovers_.take(residuals());
    if (!searches && longer.merit <= 0) break;
    if (!searches) {
      take(longer);
      continue;
    }
    if (!decisive && steps > 0 && rules.harm) rules.harm->weigh(fit_.evaluate(0));
    if (!decisive && rules.others && rules.transients) added = best_addition();
    if (rules.transients) consider_spikes(added);
    if (last || (!decisive && added.merit <= 0 && leftovers_.is_misfit_larger())) break;
    // Beats converge slowly, so that the next two terms may gain little though the next four do.
    if (longer.merit <= 0 && added.merit <= 0) longer = best_reshaping(4);
    if (longer.merit <= 0 && added.merit <= 0) break;
    // The plainer account wins a near tie.
    take(added.merit > kClearly * longer.merit ? added : longer);
  }
  if (!searches) {
    const bool is_alone = scan_.largest_gain(fit_.points(), fit_.whitened_residual()) <
                          residuals().threshold() * fit_.variance();
    return {is_alone, is_alone ? 0 : kInfinity};
  }
  Outcome outcome{!exhausted() && !full_ && added.merit <= 0,
                  leftovers_.variance_left() + harm_of_leaving(added), leftovers_.share_left()};
  prune();
  outcome.variance += parts_.gather();
  outcome.is_crowded = parts_.is_crowded();
  if (!exhausted()) cover_truncation();
  return outcome;
}

// Twice the logarithm of the likelihood ratio, for noise whose level is not known.
double Growth::significance(const ComponentFit::Gain& gain) const {
  const double freedom = fit_.freedom() - gain.unknowns;
  const double left = fit_.squares() - gain.squares + fit_.least_variance() * fit_.values();
  return freedom > 0 ? freedom * std::log1p(gain.squares / left) : 0;
}

Residuals Growth::residuals() const {
  return {&fit_.points(), fit_.whitened_residual(), fit_.squares(), fit_.variance(), fit_.values()};
}

// Points are set free only if they stand out of those around them. A misfit that is spread over the
// line's life is for a polynomial or a pole.
double Growth::significance_of(const Component& c, const ComponentFit::Gain& gain) const {
  constexpr Index kAround = 8;
  const double overall = significance(gain);
  if (overall < tuning::kFurtherTerms) return overall;
  if (c.form == Form::kExponential) return overall;
  const Index n = fit_.points().count(), stop = std::min(c.point + c.terms + 2, n);
  const Span before{std::max<Index>(c.point - kAround, 0), c.point},
      after{stop, std::min(stop + kAround, n)};
  const auto values =
      static_cast<double>((before.size() + after.size()) * (fit_.points().real() ? 1 : 2));
  return std::min(overall,
                  2 * gain.squares * values /
                      (residuals().squares_in(before) + residuals().squares_in(after) + 1e-300));
}

// True if a pole may be no part of any component's own shape. Two neighbours may lie nearer, since
// only their sum is taken out.
bool Growth::is_foreign(Complex pole) const {
  for (int j = 0; j < fit_.count(); ++j) {
    const double own = tuning::kOwnShape / (j > 0                                       ? 3
                                            : fit_[0].terms > 2 || fit_.points().real() ? 1
                                                                                        : 2);
    if (fit_[j].form == Form::kExponential && !fit_[j].pinned && parts_.widths_apart(pole, j) < own)
      return false;
  }
  return !parts_.is_transient(-pole.real()) || parts_.transients() < LineParts::kMostTransients;
}

Growth::Step Growth::best_reshaping(int more) {
  constexpr double kMostBend = 0.1;  // of a component's energy can lie in its next two terms
  const auto n = static_cast<double>(fit_.points().count());
  Step best;
  const auto consider = [&](int j, int terms, int skew_terms) {
    Component c = fit_[j];
    // Hum is expected to be steady, and a line beside its image to be symmetric.
    const double surer = skew_terms > c.skew_terms || more > 2 ? 1.7 : 1;
    const auto threshold = [&](int unknowns) {
      return c.early ? residuals().threshold() : surer * threshold_for_terms(unknowns);
    };
    if (j > 0 && c.form == Form::kExponential &&
        kMostBend * c.energy < threshold(4) * fit_.variance())
      return;
    const ComponentFit::Gain gain = fit_.gain_of_reshaping(j, terms, skew_terms);
    c.terms = terms, c.skew_terms = skew_terms;
    const double merit = significance_of(c, gain) - threshold(gain.unknowns);
    if (merit > best.merit) best = {gain.squares, merit, j, c};
  };
  for (int j = 0; j < (more > 2 ? 1 : fit_.count()); ++j) {
    const Component& c = fit_[j];
    if (c.form == Form::kFreePoints && c.point + c.terms < fit_.points().count())
      consider(j, c.terms + 1, 0);
    if (c.form != Form::kExponential || c.pinned) continue;
    // A transient is simple: with many terms, a quick decay could build any fault at all. In a real
    // line of few cycles, higher terms could stand in for the offset and for the frequency.
    const double cycles = fit_.points().real() && j == 0
                              ? std::abs(c.pole.imag()) * std::min(n, 3 / rules_.line_rate) / kTwoPi
                              : kInfinity;
    if (c.terms + more <=
        std::min<double>(j > 0 && parts_.is_transient(c.rate()) ? 3 : 3 + 3 * cycles,
                         rules_.most_terms))
      consider(j, c.terms + more, c.skew_terms);
    if (c.symmetric && std::max(c.skew_terms, 2) < std::min<double>(cycles, rules_.most_terms - 2))
      consider(j, std::max(c.terms, 3), std::max(c.skew_terms, 2) + 2);
  }
  return best;
}

// It must also stand out of noise of the variance `level`.
void Growth::consider(const Component& c, double threshold, Step& best, double level) {
  const ComponentFit::Gain gain = fit_.gain_of_adding(c);
  const double merit =
      std::min(significance_of(c, gain), gain.squares / (level + 1e-300)) - threshold;
  if (merit > best.merit) best = {gain.squares, merit, -1, c, gain.size_squared};
}

// To the frequency's variance. A spike counts as noise does.
double Growth::harm_of_leaving(const Step& step) const {
  if (!rules_.harm || step.merit <= 0) return 0;
  if (step.shape.form == Form::kExponential)
    return step.size_squared * rules_.harm->of_exponential(step.shape.pole);
  return step.shape.point < rules_.harm->window() ? step.gain * rules_.harm->noise() : 0;
}

void Growth::consider_peak(double rate, bool early, Step& best) {
  const double threshold = residuals().threshold(),
               seen = std::min(threshold * fit_.variance(), fit_.squares() / 3);
  const Leftovers::Peak hum = early ? leftovers_.hum() : Leftovers::Peak{};
  const bool hums = hum.gain > 0;
  const Leftovers::Peak peak = leftovers_.most_harmful(
      rate, early, hums ? 0 : std::max(tuning::kHidden * seen, best.gain / 2),
      [&](Complex pole) { return hums || is_foreign(pole); });
  Component c;
  c.pole = peak.top(), c.early = early;
  if (peak.gain > 0) consider(c, threshold, best, leftovers_.level_at(peak));
  full_ |= peak.gain > 2 * seen && !fit_.has_room(1, 4);
  // The line's terms may have taken all of such a tone from the later points.
  if (hums) c.pole = hum.top(), consider(c, threshold / 2, best);
}

// A decay is looked for at the line's own rate, and at those of transients.
Growth::Step Growth::best_addition() {
  constexpr double kFastest = 1, kRatio = 5;  // of the decay rates that are tried, a point
  const auto n = static_cast<double>(fit_.points().count());
  Step best;
  if (fit_.points().early_rows().size() > 0) consider_peak(0, true, best);
  consider_peak(0, false, best);
  for (double rate = std::max(rules_.line_rate, 3 / n);
       rate < kFastest && best.gain < tuning::kDecisive * fit_.squares(); rate *= kRatio)
    consider_peak(rate, false, best);
  return best;
}

void Growth::consider_spikes(Step& best) {
  const Baseband& points = fit_.points();
  const Index n = points.count();
  const double searched = residuals().threshold();
  const auto stands_out = [&](Span rows, double threshold) {
    constexpr double kHidden = 0.5;
    return residuals().squares_in({rows.start, std::min(rows.stop, n)}) >
           kHidden * std::max(std::min(threshold * fit_.variance(), fit_.squares() / 3), best.gain);
  };
  const double level = tuning::kHarmful * leftovers_.level();
  Component spike;
  spike.form = Form::kFreePoints;
  if (rules_.others) {
    spike.terms = points.grid().smoothing.stride > 1 ? 3 : 1;  // the points that a spike reaches
    const Index worst = scan_.worst_point(points, fit_.whitened_residual());
    spike.point = std::clamp<Index>(worst - spike.terms / 2, 0, n - spike.terms);
    const double threshold =
        searched + threshold_for_terms(spike.terms - 1) - tuning::kFurtherTerms;
    // A row of spikes would build a step.
    const auto touches = [&](const Component& c) {
      return c.form == Form::kFreePoints && c.point <= spike.point + spike.terms &&
             spike.point <= c.point + c.terms;
    };
    if (std::none_of(&fit_[0], &fit_[0] + fit_.count(), touches) &&
        stands_out({spike.point, spike.point + spike.terms + 1}, threshold))
      consider(spike, threshold, best, level);
  }
  spike.terms = 1;
  for (int j = 1; j < fit_.count(); ++j) {  // a run of free points may also grow backwards
    spike.point = fit_[j].point - 1;
    if (fit_[j].form == Form::kFreePoints && spike.point >= 0)
      consider(spike, threshold_for_terms(2), best);
  }

  // The pulse is expected at the start, so it needs no search. A polynomial could follow it too,
  // which is why it is tried at every step.
  constexpr Index kStart = 6;
  if (!stands_out({0, kStart}, searched)) return;
  spike.point = 0;
  consider(spike, searched / 2, best, level);
  for (const double rate : {0.7, 0.25}) {
    Component ringing;
    ringing.pole = {-rate, points.real() ? points.pole_of(0, 0).imag() : fit_[0].pole.imag()};
    if (is_foreign(ringing.pole)) consider(ringing, searched / 2, best, level);
  }
}

void Growth::take(const Step& step) {
  step.owner < 0 ? fit_.add(step.shape)
                 : fit_.reshape(step.owner, step.shape.terms, step.shape.skew_terms);
  fit_.fit(kStepsInGrowth, rules_.most_work);
  // A decay that has become as quick as it may is over within a few points, which are set free
  // instead.
  for (int j = 1; j < fit_.count(); ++j) {
    if (fit_[j].rate() < 0.99 * Component::kQuickest || fit_.points().count() < 40) continue;
    fit_.remove(j);
    fit_.fit(0);
    Component start;
    start.form = Form::kFreePoints, start.terms = 4;
    if (fit_.gain_of_adding(start).unknowns > 0) fit_.add(start);
    return fit_.fit(kStepsInGrowth);
  }
}

// An early decay may have stood in for something that later components explain.
void Growth::prune() {
  constexpr double kCancels = 300;  // its energy over its gain
  const auto n = static_cast<double>(fit_.points().count());
  for (int j = fit_.count(); --j > 0;) {
    if (fit_[j].pinned ||
        (rules_.harm && fit_[j].form == Form::kExponential && fit_[j].rate() * n < 1))
      continue;
    const ComponentFit::Gain kept = fit_.gain_of_keeping(j);
    // One that nearly cancels against the others cannot be told from the line. A transient may
    // still be, if it is surely there and the record could hold it.
    const bool cancels = fit_[j].energy > kCancels * kept.squares,
               brief = parts_.is_transient(fit_[j].rate());
    fit_[j].of_line =
        cancels && (brief ? fit_[j].energy > fit_.data_squares()
                          : parts_.widths_apart(fit_[j].pole, 0) < LineParts::kFarTails);
    const double needed = cancels && brief
                              ? 2 * residuals().threshold()
                              : threshold_for_terms(kept.unknowns) + (fit_[j].moves() ? 4 : 0);
    if (kept.squares > needed * fit_.variance() || fit_.work() > rules_.most_work) continue;
    fit_.remove(j);
    fit_.fit(kStepsInGrowth);
  }
}

// The first terms that were too small to see may still be as large as their errors. With them in
// the model, the error of what is taken out covers them.
void Growth::cover_truncation() {
  const auto n = static_cast<double>(fit_.points().count());
  for (int j = 1; j < fit_.count(); ++j) {
    const Component& c = fit_[j];
    const bool is_shaped =
        c.terms > 1 || (fit_[0].terms > 4 && c.rate() * n > 0.5 && c.rate() < 4 * rules_.line_rate);
    if (c.form == Form::kExponential && !c.pinned && !c.of_line && is_shaped &&
        fit_.gain_of_reshaping(j, c.terms + 2, 0).unknowns > 0) {
      fit_.reshape(j, c.terms + 2, 0);
      fit_.fit(0);
    }
  }
}

}  // namespace fidfreq
