#include "estimate/model/growth.hpp"

#include <utility>

#include "estimate/plan/tuning.hpp"

namespace fidfreq {
namespace {

using Form = Component::Form;
constexpr int kStepsInGrowth = 3, kStepsAtEnd = 12;  // of Gauss-Newton

// The pulse leaves one or two. More of them are building some other fault, such as a step.
constexpr int kMostTransients = 2;

double threshold_for_terms(int unknowns) { return tuning::kFurtherTerms + 2 * unknowns; }

double threshold_for_new(const ComponentFit& fit) {
  return 2 * (std::log(fit.values()) + tuning::kNewComponent);
}

}  // namespace

bool Growth::run(const GrowthRules& rules) {
  constexpr int kMostSteps = 64;
  constexpr double kDecisive = 0.4;  // of the sum of squares: no search for a better step is made
  constexpr double kClearly = 1.5;
  rules_ = rules, crowded_ = false;
  fit_.fit(kStepsAtEnd);
  const auto exhausted = [&] { return fit_.work() > rules.most_work; };
  int steps = 0;
  for (; steps < kMostSteps && !exhausted(); ++steps) {
    if (may_fit_noise()) scan_.survey(fit_.points(), fit_.whitened_residual());
    Step longer = best_reshaping(2);
    const bool decisive = longer.merit > 0 && longer.gain > kDecisive * fit_.squares();
    const Step added = rules.expected ? best_addition(rules.others && !decisive) : Step{};
    // Beats converge slowly, so that the next two terms may gain little though the next four do.
    if (longer.merit <= 0 && added.merit <= 0) longer = best_reshaping(4);
    if (longer.merit <= 0 && added.merit <= 0) break;
    // The plainer account wins a near tie.
    take(added.merit > kClearly * longer.merit ? added : longer);
  }
  crowded_ |= steps == kMostSteps || exhausted();
  prune();
  if (!exhausted()) fit_.fit(kStepsAtEnd);
  gather_line();
  if (!exhausted()) cover_truncation(), fit_.fit(kStepsAtEnd);
  return !crowded_;
}

// Twice the logarithm of the likelihood ratio, for noise whose level is not known.
double Growth::significance(const ComponentFit::Gain& gain) const {
  const double freedom = fit_.freedom() - gain.unknowns;
  const double left = fit_.squares() - gain.squares + fit_.least_variance() * fit_.values();
  return freedom > 0 ? freedom * std::log1p(gain.squares / left) : 0;
}

// With few components, what is left near one is more likely to be its own misfit than denser noise.
bool Growth::may_fit_noise() const {
  constexpr int kFew = 3;
  return fit_.count() > kFew;
}

// Noise may be denser at a component than in the rest of the band. Judged by the mean, the model
// would go on to fit the noise's own spectrum.
double Growth::significance_of(const Component& c, const ComponentFit::Gain& gain) const {
  const double overall = significance(gain);
  return may_fit_noise() && overall > tuning::kFurtherTerms
             ? std::min(overall, gain.squares / (scan_.level_near(c.pole) + 1e-300))
             : overall;
}

// Points are set free only if they stand out of those around them. A misfit that is spread over the
// line's life is for a polynomial or a pole.
double Growth::significance_of_free(const ComponentFit::Gain& gain, Span run) const {
  constexpr Index kAround = 8;
  const Baseband& points = fit_.points();
  const double *re = fit_.whitened_residual(), *im = re + points.pitch();
  double sum = 0, values = 0;
  for (Index k = std::max<Index>(run.start - kAround, 0);
       k < std::min(run.stop + kAround + 2, points.count()); ++k) {
    if (k < run.start || k > run.stop + 1)
      sum += square(re[k]) + square(im[k]), values += points.real() ? 1 : 2;
  }
  return std::min(significance(gain), 2 * gain.squares * values / (sum + 1e-300));
}

// True if a pole lies within so many of a component's widths. A steady tone outlasts a line, and so
// may lie much nearer to it than a decay may.
bool Growth::lies_within(Complex pole, int j, double widths) const {
  const Component& c = fit_[j];
  const bool real = fit_.points().real();
  const auto n = static_cast<double>(fit_.points().count());
  const double rate = j == 0 ? rules_.line_rate : c.rate(), width = std::max(rate, 1 / n);
  const double angle = wrap_angle(pole.imag()), own = wrap_angle(c.pole.imag());
  const double apart = std::abs(real ? std::abs(angle) - std::abs(own) : wrap_angle(angle - own));
  const bool outlasts = -pole.real() < 0.1 * rate && rate * n > 3 && apart > width;
  const bool is_baseline = real && j == 0 && std::abs(angle) < apart / 4 && apart > 2 * width;
  return square(apart) + square(pole.real() + rate) < square(widths * width) && !outlasts &&
         !is_baseline;
}

// True if a pole is no part of any component's own shape. Two neighbours may lie nearer, since only
// their sum is taken out.
bool Growth::is_foreign(Complex pole) const {
  if (is_transient(-pole.real()) && transients() >= kMostTransients) return false;
  for (int j = 0; j < fit_.count(); ++j) {
    if (fit_[j].form == Form::kExponential && !fit_[j].pinned &&
        lies_within(pole, j, tuning::kOwnShape / (j == 0 ? 1 : 3)))
      return false;
  }
  return true;
}

Index Growth::transients() const {
  return std::count_if(&fit_[0] + 1, &fit_[0] + fit_.count(),
                       [&](const Component& c) { return is_transient(c.rate()); });
}

bool Growth::is_transient(double rate) const {
  return rate > tuning::kOwnShape *
                    std::max(rules_.line_rate, 1.5 / static_cast<double>(fit_.points().count()));
}

Growth::Step Growth::best_reshaping(int more) {
  const auto n = static_cast<double>(fit_.points().count());
  Step best;
  const auto consider = [&](int j, int terms, int skew_terms) {
    const ComponentFit::Gain gain = fit_.gain_of_reshaping(j, terms, skew_terms);
    const Component& c = fit_[j];
    // Hum is expected to be steady, and a line beside its image to be symmetric.
    const double threshold = c.early ? threshold_for_new(fit_)
                                     : threshold_for_terms(gain.unknowns) *
                                           (skew_terms > c.skew_terms || more > 2 ? 1.7 : 1);
    const double merit =
        (c.form == Form::kFreePoints ? significance_of_free(gain, {c.point, c.point + terms})
                                     : significance_of(c, gain)) -
        threshold;
    if (merit <= best.merit) return;
    best = {gain.squares, merit, j, {}};
    best.shape.terms = terms, best.shape.skew_terms = skew_terms;
  };
  for (int j = 0; j < fit_.count(); ++j) {
    const Component& c = fit_[j];
    if (c.form == Form::kFreePoints && c.point + c.terms + more - 1 <= fit_.points().count())
      consider(j, c.terms + more - 1, 0);
    if (c.form != Form::kExponential || c.pinned || (more > 2 && j > 0)) continue;
    // A transient is simple. With many terms, a quick decay could build any fault at all.
    // In a real line of few cycles, higher terms could stand in for the offset and for the
    // frequency.
    const double cycles = fit_.points().real() && j == 0
                              ? std::abs(c.pole.imag()) * std::min(n, 3 / rules_.line_rate) / kTwoPi
                              : kInfinity;
    if (c.terms + more <=
        std::min<double>(j > 0 && is_transient(c.rate()) ? 3 : 3 + 3 * cycles, rules_.most_terms))
      consider(j, c.terms + more, c.skew_terms);
    if (c.symmetric && std::max(c.skew_terms, 2) < std::min<double>(cycles, rules_.most_terms - 2))
      consider(j, std::max(c.terms, 3), std::max(c.skew_terms, 2) + 2);
  }
  return best;
}

Growth::Step Growth::best_addition(bool anywhere) {
  constexpr double kFastest = 1, kRatio = 4;  // of the decay rates that are tried, a point
  const Baseband& points = fit_.points();
  const double* residual = fit_.whitened_residual();
  const Index n = points.count();
  Step best;
  const auto consider = [&](const Component& c, double threshold) {
    const ComponentFit::Gain gain = fit_.gain_of_adding(c);
    const double merit =
        (c.form == Form::kFreePoints ? significance_of_free(gain, {c.point, c.point + c.terms})
                                     : significance_of(c, gain)) -
        threshold;
    if (merit > best.merit) best = {gain.squares, merit, -1, c};
    return gain.unknowns > 0;
  };
  const double searched = threshold_for_new(fit_);
  // What is left before the pulse is a tone, however near the line it lies.
  const Span before = points.early_rows();
  const Products left = kernels().products(residual + before.start, residual + before.start,
                                           points.pitch(), padded(before.size()));
  const bool hums = left.rr + left.ii > 4 * fit_.variance() * static_cast<double>(before.size());
  const auto scan = [&](double rate, bool early) {
    const ResidualScan::Peak peak =
        scan_.strongest(points, residual, rate, early,
                        [&](Complex pole) { return (early && hums) || is_foreign(pole); });
    Component c;
    c.pole = peak.pole, c.early = early;
    if (peak.gain > 0 && !consider(c, searched))
      crowded_ = significance({peak.gain, 2}) > 2 * searched;
  };
  Component spike;
  spike.form = Form::kFreePoints;
  if (anywhere) {
    if (points.early_rows().size() > 0) scan(0, true);
    for (double rate = 0.5 / static_cast<double>(n); rate < kFastest; rate *= kRatio)
      scan(rate * static_cast<double>(n) < 1 ? 0 : rate, false);
    spike.terms = points.grid().smoothing.stride > 1 ? 3 : 1;  // the points that a spike reaches
    spike.point = std::clamp<Index>(scan_.worst_point(points, residual) - spike.terms / 2, 0,
                                    n - spike.terms);
    consider(spike, searched + threshold_for_terms(spike.terms - 1) - tuning::kFurtherTerms);
  }

  // The pulse is expected at the start, so it needs no search. A polynomial could follow it too,
  // which is why it is tried at every step.
  spike.point = 0, spike.terms = 1;
  consider(spike, searched / 2);
  for (int j = 1; j < fit_.count() && anywhere;
       ++j) {  // a run of free points may also grow backwards
    spike.point = fit_[j].point - 1;
    if (fit_[j].form == Form::kFreePoints && spike.point >= 0)
      consider(spike, threshold_for_terms(2));
  }
  for (const double rate : {0.7, 0.25}) {
    Component ringing;
    ringing.pole = {-rate, points.real() ? points.pole_of(0, 0).imag() : fit_[0].pole.imag()};
    if (is_foreign(ringing.pole)) consider(ringing, searched / 2);
  }
  if (lacks_image()) {
    Component image;
    image.form = Form::kImage;
    // It is expected, so it wins a near tie with the line's own terms.
    const Step other = std::exchange(best, {});
    consider(image, threshold_for_terms(2));
    best.merit *= 4;
    if (best.merit < other.merit) best = other;
  }
  return best;
}

bool Growth::lacks_image() const {
  const Baseband& points = fit_.points();
  return points.grid().mirrored && !points.real() &&
         std::none_of(&fit_[0], &fit_[0] + fit_.count(),
                      [](const Component& c) { return c.form == Form::kImage; });
}

void Growth::take(const Step& step) {
  step.owner < 0 ? fit_.add(step.shape)
                 : fit_.reshape(step.owner, step.shape.terms, step.shape.skew_terms);
  fit_.fit(kStepsInGrowth);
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

// An early component may have stood in for something that later ones explain.
void Growth::prune() {
  for (int j = fit_.count(); --j > 0 && fit_.work() < rules_.most_work;) {
    if (fit_[j].pinned) continue;
    const ComponentFit::Gain kept = fit_.gain_of_keeping(j);
    // One that nearly cancels against the others makes the line very uncertain, so it must be
    // surer.
    constexpr double kCancels = 1000;  // its energy over its gain
    const double needed = fit_[j].energy > kCancels * kept.squares && is_transient(fit_[j].rate())
                              ? 2 * threshold_for_new(fit_)
                              : threshold_for_terms(kept.unknowns) + (fit_[j].moves() ? 4 : 0);
    if (kept.squares > needed * fit_.variance()) continue;
    fit_.remove(j);
    fit_.fit(kStepsInGrowth);
  }
}

// A pole that has moved into the line's own width is a part of the line, and so is the next one
// within that one's width. A strong neighbour that is no Lorentzian cannot be told from such a
// shoulder, even if it lies a little further off.
void Growth::gather_line() {
  constexpr double kStrong = 0.02;      // of the line's energy
  constexpr Index kClearlyBefore = 24;  // points
  const double least_width =
      std::max(rules_.line_rate, 1 / static_cast<double>(fit_.points().count()));
  for (int pass = 1; pass < fit_.count(); ++pass) {
    for (int j = 1; j < fit_.count(); ++j) {
      Component& c = fit_[j];
      if (c.of_line || c.form != Form::kExponential || c.pinned || c.early) continue;
      for (int part = 0; part < fit_.count() && !c.of_line; ++part)
        c.of_line = fit_[part].of_line && lies_within(c.pole, part, tuning::kOwnShape);
      // What was not there before the pulse is no tone, but the line's own long tail.
      c.of_line |= fit_.points().early_rows().size() >= kClearlyBefore &&
                   std::abs(c.pole - fit_[0].pole) < tuning::kOwnShape / 2 * least_width;
      const bool is_shoulder = c.terms > 3 && c.energy > kStrong * fit_[0].energy &&
                               std::abs(wrap_angle(c.pole.imag() - fit_[0].pole.imag())) <
                                   2 * tuning::kOwnShape * std::max(least_width, c.rate());
      crowded_ |= is_shoulder && !c.of_line;
      c.of_line |= is_shoulder;
    }
  }
  // Narrow-band noise, or a step, can be built from a row of shaped components. Then none of them
  // can be
  // trusted to be anything but the line.
  constexpr int kMostShaped = 3;
  const auto is_shaped = [&](const Component& c) {
    return c.form == Form::kExponential && c.terms > 1;
  };
  const auto grows = [&](const Component& c) {
    return c.rate() * static_cast<double>(fit_.points().count()) < -0.4 &&
           c.energy > kStrong * fit_[0].energy;
  };
  crowded_ |= std::count_if(&fit_[0] + 1, &fit_[0] + fit_.count(), is_shaped) > kMostShaped ||
              std::count_if(&fit_[0] + 1, &fit_[0] + fit_.count(), grows) > 1;
  const bool builds_fault = transients() > kMostTransients + 1;
  crowded_ |= builds_fault;
  for (int j = 1; j < fit_.count() && crowded_; ++j) {
    Component& c = fit_[j];
    c.of_line |= builds_fault ? c.form == Form::kFreePoints || is_transient(c.rate())
                              : c.form == Form::kExponential && !c.early &&
                                    lies_within(c.pole, 0, 6 * tuning::kOwnShape);
  }
}

// The first terms that were too small to see may still be as large as their errors. With them in
// the model, the error of what is taken out covers them.
void Growth::cover_truncation() {
  for (int j = 1; j < fit_.count(); ++j) {
    const Component& c = fit_[j];
    const bool is_shaped =
        c.terms > 1 || (fit_[0].terms > 4 && !c.early && c.rate() < 4 * rules_.line_rate);
    if (c.form == Form::kExponential && !c.pinned && !c.of_line && is_shaped &&
        fit_.gain_of_reshaping(j, c.terms + 2, 0).unknowns > 0) {
      fit_.reshape(j, c.terms + 2, 0);
      fit_.fit(0);
    }
  }
  // An image near the line looks like a skew of its shape.
  Component image;
  image.form = Form::kImage;
  if (lacks_image() && fit_[0].skew_terms > 0 &&
      lies_within(fit_[0].pole + 2.0 * fit_.points().pole_of(0, 0), 0, tuning::kOwnShape) &&
      fit_.gain_of_adding(image).unknowns > 0)
    fit_.add(image);
}

}  // namespace fidfreq
