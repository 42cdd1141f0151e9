// Adds, splits and drops the lines of a set, as far as each step pays.
#include "estimate/jobs/line_model/clean_start.hpp"
#include "estimate/jobs/line_model/modeller.hpp"
#include "estimate/jobs/line_model/tuning.hpp"
#include "estimate/jobs/line_search.hpp"

namespace fidfreq::jobs {
namespace {

// Splitting a line needs no search over frequency. Four terms gain this once in 3000 lines.
constexpr double kSplitGain = 24;
// Eight terms gain the first as seldom; and of three lines, each must then gain the second.
constexpr double kTripleGain = 35, kThirdGain = 13;
constexpr double kThirdOverPair = 14;  // a true pair gains this as three once in 140

}  // namespace

// Returns false if it met the pulse. Lines that are not yet found pass for noise, so a few doubtful
// steps are taken on trust.
bool LineSearch::grow(bool watch_for_pulse) {
  constexpr int kPatience = 2;
  const Model& m = set.model();
  const auto meets_pulse = [&] {
    return watch_for_pulse && std::any_of(m.lines.begin(), m.lines.begin() + m.count,
                                          [&](const Line& line) { return is_pulse(line); });
  };
  for (int doubtful = 0; doubtful <= kPatience && !meets_pulse();) {
    const double values = set.length() * (m.iq ? 2 : 1);
    stopped = m.count >= kMostLines || set.solver().exhausted();
    if (stopped || 2 * (m.unknowns() + 4) > values) break;
    Step step = add_match(false);
    if (step == Step::kNone) step = split(false);
    if (step == Step::kNone) break;
    doubtful = step == Step::kSure ? 0 : doubtful + 1;
  }
  if (meets_pulse()) return false;
  prune();
  if (!watch_for_pulse) return true;
  double size = 0;
  for (int j = 0; j < m.count; ++j) size = std::max(size, std::abs(m.lines[j].amplitude[0]));
  return end_of_misfit(set.solver().residuals(), doubtful_, tuning::kResidualFloor * size) == 0;
}

bool LineSearch::force_one() {
  if (set.model().count >= kMostLines ||
      2 * (set.model().unknowns() + 4) > set.rows().values.length)
    return false;
  set.solver().allow(kMethodPasses, std::max<Index>(record_.signal.length, 4096));
  return split(true) != Step::kNone || add_match(true) != Step::kNone;
}

// Fits a set that was just changed, and goes back unless that gains `needed` variances.
LineSearch::Step LineSearch::try_step(double needed, const Model& before, double squares,
                                      int added) {
  refit();
  const Model& m = set.model();
  const double gain = squares - set.solver().squares();
  const NoiseLevel noise = noise_at(m.lines[added]);
  // A term that runs off is no loss if it has left its place to the new one.
  const bool wild = std::any_of(m.lines.begin(), m.lines.begin() + m.count,
                                [&](const Line& line) { return is_wild(line); });
  if (!wild &&
      gain > std::max(needed * std::min(noise.variance, noise.broadband), set.least_gain()))
    return gain > needed * noise.variance ? Step::kSure : Step::kDoubtful;
  set.model() = before;
  refit();
  return Step::kNone;
}

LineSearch::Step LineSearch::add_match(bool forced) {
  constexpr double kHidden = 0.6;  // of its gain that a line may show before the others adjust
  const double squares = set.solver().squares(),
               needed = forced ? 0 : confirming_gain(set.length());
  const Model before = set.model();
  const LineSet::Match match = set.best_match([&](double frequency) {
    return std::abs(frequency) >= slowest_ && (!forced || plan_.settings.in_band(frequency));
  });
  const NoiseLevel noise = match.gain > 0 ? noise_at(match.line) : NoiseLevel{};
  if (!(match.gain > kHidden * std::max(needed * std::min(noise.variance, noise.broadband),
                                        forced ? 0 : set.least_gain())))
    return Step::kNone;
  const double life = set.life(match.line),
               cycles = std::abs(match.line.frequency()) * set.length();
  const bool drifts = before.iq ? cycles < 1 && life > set.length() / 2
                                : is_baseline(match.line) && life > static_cast<double>(doubtful_);
  if (drifts && !forced && follow_drift(match)) return Step::kSure;
  if (drifts && !forced && !before.iq) {  // what is left there is slow noise
    slowest_ = 2 * std::max(std::abs(match.line.frequency()), std::max(slowest_, 1 / set.length()));
    return add_match(false);
  }
  set.add(match.line);
  return try_step(needed, before, squares, before.count);
}

// Gives the baseline more terms, if they do much of what the match would. They are linear, so they
// cannot stall a fit as a slow line would.
bool LineSearch::follow_drift(const LineSet::Match& match) {
  Model& m = set.model();
  const Model before = m;
  const double squares = set.solver().squares();
  int most = Model::kMostBaselineTerms;
  for (int j = 0; j < m.count; ++j) {
    if (!is_baseline(m.lines[j]))
      most = std::min(
          most, most_baseline_terms(std::abs(m.lines[j].frequency()) * set.life(m.lines[j]), m.iq));
  }
  if (m.baseline_terms <= 2) m.baseline_life = std::min(3 * set.life(match.line), set.length());
  while (m.baseline_terms < (m.iq ? std::min(most, 4) : most)) {
    m.baseline_terms = std::min(m.baseline_terms + (m.baseline_terms == 1 ? 1 : 2), most);
    refit();
    if (squares - set.solver().squares() > (m.iq ? 0.8 : 0.5) * match.gain) return true;
  }
  if (m.baseline_terms == before.baseline_terms) return false;
  m = before;
  refit();
  return false;
}

// Two equal lines at rates r ± d are one at r, bent by d^2 t^2 / 2. Three that pass for one may be
// little better as two, so three are tried as well.
LineSearch::Step LineSearch::split(bool forced) {
  constexpr double kLeastBend = 11;  // variances, for three complex terms
  constexpr double kClearPair = 50;
  constexpr int kTries = 3;
  Model& m = set.model();
  if (m.count == 0) return Step::kNone;
  const double squares = set.solver().squares();
  const double variance = squares / (set.length() * (m.iq ? 2 : 1) - m.unknowns());
  auto bent = set.bends(4);
  for (int j = 0; j < m.count; ++j) {
    const bool outside = forced && !plan_.settings.in_band(m.lines[j].frequency());
    if (is_baseline(m.lines[j]) || outside) bent[j].gain = 0;
  }
  const Model before = m;
  for (int tries = 0; tries < kTries; ++tries) {
    auto& most = *std::max_element(bent.begin(), bent.begin() + m.count,
                                   [](auto& a, auto& b) { return a.gain < b.gain; });
    if (!(most.gain > std::max(kLeastBend * variance, set.least_gain()))) break;
    most.gain = 0;
    Line& line = m.lines[&most - bent.data()];
    const double width = line.unit / set.life(line);
    // A tall line that is broader than one within it is likely two of that one's width.
    const bool suspect =
        std::any_of(m.lines.begin(), m.lines.begin() + m.count, [&](const Line& other) {
          const double lives = set.life(other) / set.life(line);
          return lives > 1.8 && lives < 6 && overlap(line, other, 1) &&
                 std::norm(other.amplitude[0]) < std::norm(line.amplitude[0]) / 4;
        });
    Complex apart = std::sqrt(2.0 * most.size);
    apart *= std::clamp(std::abs(apart), 0.4 * width, width) / std::abs(apart);
    line.amplitude[0] /= 2;
    set.add(line).exponent[1] += apart;
    line.exponent[1] -= apart;
    const Step pair = try_step(forced    ? 0
                               : suspect ? kThirdGain
                                         : kSplitGain,
                               before, squares, before.count);
    const double gain = (squares - set.solver().squares()) / variance;
    if (gain < kClearPair && !forced && before.count + 2 <= kMostLines) {
      const Model paired = m;
      m = before;
      line.amplitude[0] /= 3;
      line.exponent[1] += 0.45 * width;
      for (const double side : {-0.7, 0.7}) set.add(line).exponent[1] += Complex(0, side * width);
      const Step triple =
          try_step(std::max(kTripleGain, gain + kThirdOverPair), paired, squares, before.count);
      if (triple != Step::kNone) return triple;
    }
    if (pair != Step::kNone) return pair;
  }
  return Step::kNone;
}

double LineSearch::needed_gain(int j) const {
  const Model& m = set.model();
  const Line& line = m.lines[j];
  const auto alike = [&](double half_widths) {
    return std::count_if(m.lines.begin(), m.lines.begin() + m.count, [&](const Line& other) {
      const double lives = set.life(other) / set.life(line);
      return &other != &line && overlap(line, other, half_widths) && lives > 0.25 && lives < 4;
    });
  };
  const double needed = alike(4) > 1   ? kThirdGain
                        : alike(2) > 0 ? kSplitGain
                                       : confirming_gain(set.length());
  // A noise level from few values may be too low, as Fisher's F allows for.
  const NoiseLevel noise = noise_at(line);
  const double scaled = std::isinf(noise.dof) ? needed : noise.dof * std::expm1(needed / noise.dof);
  return std::max(scaled * noise.variance, set.least_gain());
}

// Drops the lines that later ones have made needless. The linear test errs for lines that overlap,
// so a fit without each suspect decides.
void LineSearch::prune() {
  Model& m = set.model();
  for (bool dropped = true; dropped && m.count > 0;) {
    std::array<std::pair<double, int>, Model::kMostLines> ranked{};
    std::array<double, Model::kMostLines> needed{};
    for (int j = 0; j < m.count; ++j)
      ranked[j] = {set.gain_of(j) / (needed[j] = needed_gain(j)), j};
    std::sort(ranked.begin(), ranked.begin() + m.count);
    const Model before = m;
    const double squares = set.solver().squares();
    dropped = false;
    for (int k = 0; k < before.count && !(ranked[k].first > 1) && !dropped; ++k) {
      set.drop(ranked[k].second);
      refit();
      dropped = set.solver().squares() - squares < needed[ranked[k].second];
      if (!dropped) m = before;
      if (!dropped && (k + 1 == before.count || ranked[k + 1].first > 1)) refit();
    }
  }
}

}  // namespace fidfreq::jobs
