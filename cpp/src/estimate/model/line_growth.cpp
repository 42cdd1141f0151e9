#include "estimate/model/line_growth.hpp"

#include "estimate/plan/tuning.hpp"

namespace fidfreq {
namespace {

using Form = Component::Form;
constexpr int kSteps = 25;  // of Gauss-Newton; lines that overlap converge slowly
constexpr int kMostColumns = 5 * LineGrowth::kMostLines;
constexpr int kMostBaselineTerms = 4;

bool is_line(const Component& c) { return c.form == Form::kExponential && !c.pinned; }

// True if few points come near this one's residual, and none at the start, where lines are in
// phase.
bool is_rare(const Baseband& points, const double* residual, Index point) {
  constexpr Index kStart = 16, kFew = 12;
  constexpr double kNear = 0.1;  // of its power
  const auto power = [&](Index k) {
    return square(residual[k]) + square(residual[points.pitch() + k]);
  };
  const double level = kNear * power(point);
  Index count = 0;
  for (Index k = 0; k < points.count() && count <= kFew; ++k)
    count += power(k) < level ? 0 : k < kStart ? kFew + 1 : 1;
  return count <= kFew;
}

bool anywhere(double /*frequency*/) { return true; }

}  // namespace

LineGrowth::LineGrowth(const Baseband& points, double lead)
    : points_(points),
      fit_(points.pitch(), kMostColumns, false),
      scan_(points.pitch(), false),
      lead_(lead),
      most_work_(tuning::kLinesWork +
                 tuning::kLinesWorkInSample * static_cast<double>(points.count())) {
  fit_.open(points);
  Component offset;
  offset.pinned = offset.of_line = true;
  fit_.add(offset);
  fit_.fit(0);
}

double LineGrowth::width(const Component& c) const {
  return std::max(c.rate(), 1 / static_cast<double>(points_.count()));
}

double LineGrowth::apart(const Component& a, const Component& b) const {
  const double first = wrap_angle(a.pole.imag()), second = wrap_angle(b.pole.imag());
  return std::abs(points_.real() ? std::abs(first) - std::abs(second) : wrap_angle(first - second));
}

bool LineGrowth::overlap(const Component& a, const Component& b, double half_widths) const {
  return is_line(a) && is_line(b) && apart(a, b) < half_widths * (width(a) + width(b)) &&
         std::max(width(a), width(b)) < tuning::kUnlikeWidths * std::min(width(a), width(b));
}

double LineGrowth::confirming_gain() const {
  return 2 * (std::log(static_cast<double>(points_.count())) + tuning::kNewLine);
}

Noise LineGrowth::noise_at(const Component& c) const {
  // A sum over a block loses the noise that the components within its bandwidth have fitted.
  const auto spent = [&](Index block) {
    double unknowns = 0;
    for (int j = 0; j < fit_.count(); ++j) {
      const double reach =
          std::hypot(apart(c, fit_[j]), fit_[j].rate()) * static_cast<double>(block);
      unknowns += 2 * (fit_[j].terms + (fit_[j].moves() ? 1 : 0)) / (1 + square(reach / 3));
    }
    return unknowns;
  };
  Noise noise = noise_left(layout_of(points_), fit_.whitened_residual(),
                           fit_.values() - fit_.freedom(), spent, c.pole.imag(), true);
  noise.variance += fit_.least_variance();
  return noise;
}

// Lines that are still to be found would pass for noise in noise_at(), but not in a median.
double LineGrowth::level_at(const Component& c) const {
  return std::max(fit_.variance(), c.form == Form::kExponential ? scan_.level_near(c.pole) : 0);
}

// Makes a change and fits it. Undoes it unless the sum of squares falls by what is needed.
template <class Change>
bool LineGrowth::attempt(double needed, Change change) {
  const std::vector<Component> before = fit_.components();
  const double squares = fit_.squares();
  change();
  fit_.fit(kSteps);
  if (squares - fit_.squares() > needed) return true;
  fit_.restore(before);
  return false;
}

void LineGrowth::grow(int most) {
  constexpr int kMostSteps = 4 * kMostLines;
  for (int step = 0;; ++step) {
    complete_ = fit_.count() <= most && step < kMostSteps && fit_.work() < most_work_;
    if (!complete_ || !(add_best(anywhere, false) || split_best(anywhere, false))) break;
  }
  if (complete_) prune();
}

bool LineGrowth::force(const std::function<bool(double)>& wanted) {
  return fit_.count() <= kMostLines && fit_.work() < 2 * most_work_ &&
         (split_best(wanted, true) || add_best(wanted, true));
}

void LineGrowth::drop(int j) {
  fit_.remove(j);
  fit_.fit(kSteps);
}

void LineGrowth::as_lorentzians(const std::function<void()>& read) {
  const std::vector<Component> before = fit_.components();
  for (int j = 1; j < fit_.count(); ++j) {
    if (!is_line(fit_[j])) continue;
    fit_[j].pinned = fit_[j].terms == 1;
    fit_.reshape(j, 1, 0);
  }
  fit_.fit(2 * kSteps);
  read();
  fit_.restore(before);
}

// The best of: a new Lorentzian, a point that is set free, or more terms for what has some already.
bool LineGrowth::add_best(const std::function<bool(double)>& wanted, bool forced) {
  constexpr double kRatio = 3;      // between the decay rates that are tried
  constexpr double kHidden = 0.6;   // of its gain that a line may show before its pole is fitted
  constexpr double kPlainer = 1.5;  // further terms win a near tie with a new line
  const double* residual = fit_.whitened_residual();
  const Index n = points_.count();
  scan_.look(points_, residual, 0, false), scan_.keep();
  Component best;
  double most = 0, needed = 0;
  int owner = -1;
  const auto consider = [&](int j, const Component& c, double gain, double threshold) {
    const double least = forced ? 0 : threshold * level_at(c);
    const double merit = gain * (j < 0 ? 1 : kPlainer);
    if (gain > (c.moves() ? kHidden : 1) * least && merit > most)
      best = c, owner = j, most = merit, needed = least;
  };
  for (double rate = 0.5 / static_cast<double>(n); rate < 1; rate *= kRatio) {
    Component c;
    if (rate * static_cast<double>(n) > 1) scan_.look(points_, residual, rate, false);
    ResidualScan::Peak peak;
    do peak = scan_.next_peak(0);
    while (peak.gain > 0 && !wanted(peak.pole.imag() / kTwoPi));
    c.pole = peak.pole;
    if (peak.gain > most / 4) consider(-1, c, fit_.gain_of_adding(c).squares, threshold_for(c));
  }
  // Many lines that come into phase look like spikes, and an I/Q line at 0 Hz like a drifting
  // offset. So those two are tried only if there is no line, or if few points are so tall.
  const bool has_line = most > needed;
  Component spike;
  spike.form = Form::kFreePoints, spike.point = scan_.worst_point(points_, residual);
  if (!forced && (!has_line || is_rare(points_, residual, spike.point)))
    consider(-1, spike, fit_.gain_of_adding(spike).squares, confirming_gain());
  for (int j = has_line && !points_.real() ? 1 : 0; j < fit_.count() && !forced; ++j) {
    Component c = fit_[j];
    const bool is_free = c.form == Form::kFreePoints;
    c.terms += is_free || c.pinned ? 1 : 2;
    if (fit_[j].moves() || (c.pinned && c.terms > kMostBaselineTerms) || c.point + c.terms > n)
      continue;
    const ComponentFit::Gain gain = fit_.gain_of_reshaping(j, c.terms, 0);
    consider(j, c, gain.squares, tuning::kSplit / 2 + 2 * gain.unknowns);
  }
  return most > 0 &&
         attempt(needed, [&] { owner < 0 ? fit_.add(best) : fit_.reshape(owner, best.terms, 0); });
}

void LineGrowth::split(int j, int parts, Complex step) {
  Component part;
  const Complex pole = fit_[j].pole;
  fit_.remove(j);
  for (int k = 0; k < parts; ++k) {
    part.pole = pole + (k - (parts - 1) / 2.0) * step;
    part.pole.real(std::max(part.pole.real(), -Component::kQuickest));
    fit_.add(part);
  }
}

// Lines that are not resolved look like one whose envelope is bent. Three such lines may fit little
// better as two than as one, so three are tried as well.
bool LineGrowth::split_best(const std::function<bool(double)>& wanted, bool forced) {
  constexpr double kLeastBend = 11, kClearPair = 50;  // falls of chi^2
  constexpr std::size_t kTries = 3;
  constexpr int kBentTerms = 5;
  std::vector<std::pair<double, Complex>> bent;
  for (int j = 0; j < fit_.count(); ++j) {
    if (!fit_[j].moves() || !wanted(wrap_turns(fit_[j].pole.imag() / kTwoPi))) continue;
    const double gain = fit_.gain_of_reshaping(j, kBentTerms, 0).squares;
    fit_.drop_spare_columns(j);
    if (gain > kLeastBend * level_at(fit_[j])) bent.emplace_back(gain, fit_[j].pole);
  }
  std::sort(bent.begin(), bent.end(), [](auto& a, auto& b) { return a.first > b.first; });
  const std::vector<Component> before = fit_.components();
  const double squares = fit_.squares();
  for (std::size_t k = 0; k < std::min(bent.size(), kTries); ++k) {
    const auto own = std::find_if(before.begin(), before.end(), [&](const Component& c) {
      return c.moves() && c.pole == bent[k].second;
    });
    const auto j = static_cast<int>(own - before.begin());
    const double level = level_at(*own), step = width(*own);
    const bool has_neighbour = lines_around(fit_[j], kOverlapping) > 0;
    const double needed =
        forced ? 0 : (has_neighbour ? tuning::kThirdLine : tuning::kSplit) * level;
    const bool paired = attempt(needed,
                                [&] {
                                  split(j, 2, {0, step});
                                }) ||
                        attempt(needed, [&] { split(j, 2, step); });
    const double gain = squares - fit_.squares();
    const bool tripled = !forced && !has_neighbour && gain < kClearPair * level &&
                         attempt(std::max(tuning::kThirdLine * level,
                                          (tuning::kSplit + tuning::kThirdLine) * level - gain),
                                 [&] {
                                   fit_.restore(before);
                                   fit_[j].pole.real(0.55 * fit_[j].pole.real());
                                   split(j, 3, {0, 0.9 * step});
                                 });
    if (paired || tripled) return true;
  }
  return false;
}

// The lines of about its own width that a component lies within.
Index LineGrowth::lines_around(const Component& c, double half_widths) const {
  constexpr double kAlike = 8;
  return std::count_if(&fit_[0], &fit_[0] + fit_.count(), [&](const Component& other) {
    return &other != &c && overlap(c, other, half_widths) && width(other) < kAlike * width(c) &&
           width(c) < kAlike * width(other);
  });
}

// A line that lies within others had fewer places to be found at by chance.
double LineGrowth::threshold_for(const Component& c) const {
  return lines_around(c, kOverlapping) == 0       ? confirming_gain()
         : lines_around(c, 2 * kOverlapping) == 1 ? tuning::kSplit
                                                  : tuning::kThirdLine;
}

// What lines that overlap leave of each other is no noise to judge them by.
double LineGrowth::needed_gain(const Component& c) const {
  if (!is_line(c) || lines_around(c, kOverlapping) > 0) return threshold_for(c) * level_at(c);
  // A noise level from few values may be too low, as Fisher's F allows for.
  const Noise noise = noise_at(c);
  return noise.variance * noise.freedom * std::expm1(confirming_gain() / noise.freedom);
}

// Drops what later components have made needless. The linear test errs for lines that overlap, so a
// fit without each suspect decides.
void LineGrowth::prune() {
  for (bool dropped = true; dropped && fit_.work() < 2 * most_work_;) {
    std::vector<std::pair<double, int>> suspects;
    std::vector<double> needed(fit_.count());
    for (int j = 1; j < fit_.count(); ++j) {
      const double share = fit_.gain_of_keeping(j).squares / (needed[j] = needed_gain(fit_[j]));
      if (share < 1) suspects.emplace_back(share, j);
    }
    std::sort(suspects.begin(), suspects.end());
    dropped = std::any_of(suspects.begin(), suspects.end(), [&](const auto& suspect) {
      return attempt(-needed[suspect.second], [&] { fit_.remove(suspect.second); });
    });
  }
}

std::vector<LineGrowth::Cluster> LineGrowth::clusters(double half_widths) const {
  std::vector<Cluster> found;
  std::vector<bool> taken(fit_.count());
  for (int first = 1; first < fit_.count(); ++first) {
    if (taken[first]) continue;
    Cluster members{first};
    for (std::size_t k = 0; k < members.size(); ++k) {
      for (int j = first + 1; j < fit_.count(); ++j) {
        if (!taken[j] && overlap(fit_[members[k]], fit_[j], half_widths))
          taken[j] = true, members.push_back(j);
      }
    }
    if (members.size() > 1) found.push_back(members);
  }
  return found;
}

// True lines, which one pulse excited in phase, start to decay at their mean rate. A line that an
// uneven field broadens has a flat start, and the Lorentzians that mimic it get one from phases
// that fan out.
bool LineGrowth::starts_flat(const Cluster& members) {
  constexpr double kFlatter = 0.2, kErrors = 2.7, kCancelling = 1.5;
  const double reference = fit_[members[0]].pole.imag(), n = static_cast<double>(points_.count());
  const auto pole_of = [&](const Component& c) {
    return Complex(c.pole.real(), wrap_angle(c.pole.imag() - reference));
  };
  const auto size_of = [&](const Component& c) {
    return c.size * std::exp(-pole_of(c) * std::min(lead_, 1 / width(c)));
  };
  Complex sum = 0, slope = 0;
  double sizes = 0, rate = 0;
  for (const int j : members) {
    const Complex size = size_of(fit_[j]);
    sum += size, slope += size * pole_of(fit_[j]);
    sizes += std::abs(size), rate += std::abs(size) * fit_[j].rate();
  }
  slope /= sum, rate /= sizes;
  ComponentFit::Sum change;  // of the flatness
  for (const int j : members) {
    const Component& c = fit_[j];
    const Complex part = size_of(c) / sum;
    const double share = std::abs(size_of(c)) / sizes;
    const Complex by_size = part * (pole_of(c) - slope) + share * (c.rate() - rate);
    change.push_back({c.columns[0], by_size / c.size});
    change.push_back({c.slope_column, (part - share - by_size * lead_) / (n * c.size)});
  }
  const double flatness = rate + slope.real();
  const double doubt = kErrors * std::sqrt(fit_.variance() * fit_.covariance(change, change));
  const bool cancel = members.size() > 2 && sizes > kCancelling * std::abs(sum);
  return cancel ? flatness > std::min(doubt, rate / 2)
                : flatness > std::max(kFlatter * rate, doubt) &&
                      slope.real() < std::max(rate, 1 / n) + doubt;
}

bool LineGrowth::has_tail(const Cluster& members) const {
  constexpr double kConcentric = 0.3;  // of the half widths' geometric mean
  constexpr double kFoot = 2.5,
                   kWeak =
                       0.05;  // of the broader one's half width; and of the narrower one's energy
  for (const int i : members) {
    for (const int j : members) {
      const Component &broad = fit_[i], &narrow = fit_[j];
      const bool is_foot = broad.energy < kWeak * narrow.energy && broad.rate() > 2 * narrow.rate();
      if (broad.rate() > narrow.rate() && overlap(broad, narrow, kFoot) &&
          apart(broad, narrow) < (is_foot ? kFoot * broad.rate()
                                          : kConcentric * std::sqrt(broad.rate() * width(narrow))))
        return true;
    }
  }
  return false;
}

// A slight line within a tall one, and out of phase with it, only corrects that one's shape.
bool LineGrowth::has_slight_part(const Cluster& members) {
  constexpr double kSlight = 0.12;                // of the tall one's energy
  constexpr double kOutOfPhase = 1, kErrors = 4;  // radians; and errors
  const Component& tall = fit_[*std::max_element(members.begin(), members.end(), [&](int a, int b) {
    return fit_[a].energy < fit_[b].energy;
  })];
  return std::any_of(members.begin(), members.end(), [&](int j) {
    const Component& c = fit_[j];
    const ComponentFit::Sum phase{{c.columns[0], Complex(0, 1) / c.size},
                                  {tall.columns[0], Complex(0, -1) / tall.size}};
    const double turned =
        wrap_angle(std::arg(c.size / tall.size) - lead_ * wrap_angle((c.pole - tall.pole).imag()));
    return overlap(c, tall, kOverlapping) && c.energy < kSlight * tall.energy &&
           std::abs(turned) >
               std::max(kOutOfPhase,
                        kErrors * std::sqrt(fit_.variance() * fit_.covariance(phase, phase)));
  });
}

bool LineGrowth::mimics_one_line(const Cluster& members) {
  const auto is_shaped = [&](int j) { return fit_[j].terms > 1; };
  if (std::any_of(members.begin(), members.end(), is_shaped) || has_tail(members) ||
      has_slight_part(members))
    return true;
  // They may be so alike that even a tall cluster hardly tells their sizes. The product is 2000 for
  // three lines that are a width apart.
  constexpr double kUnsure = 0.2, kIllPosed = 1e5;
  double energy = 0, worst = 0;
  for (const int j : members) {
    const ComponentFit::Sum size{{fit_[j].columns[0], 1.0 / fit_[j].size}};
    energy += fit_[j].energy, worst = std::max(worst, fit_.covariance(size, size));
  }
  return (worst * fit_.variance() > square(kUnsure) && worst * energy > kIllPosed) ||
         starts_flat(members);
}

// In Laguerre's series about a pole p, the terms of a component at q shrink by |q - p| / |q + conj
// p| from each to the next. This is the p for which the slowest series ends soonest.
Complex LineGrowth::best_pole_for(const Cluster& members) const {
  constexpr int kPlaces = 12;
  const double reference = wrap_angle(fit_[members[0]].pole.imag());
  std::vector<Complex> poles;
  double low = 0, high = 0, slowest = kInfinity, quickest = 0;
  for (const int j : members) {
    const double angle = wrap_angle(fit_[j].pole.imag());
    poles.emplace_back(
        -width(fit_[j]),
        wrap_angle((points_.real() ? std::copysign(angle, reference) : angle) - reference));
    low = std::min(low, poles.back().imag()), high = std::max(high, poles.back().imag());
    slowest = std::min(slowest, width(fit_[j])), quickest = std::max(quickest, width(fit_[j]));
  }
  Complex best;
  double fewest = kInfinity;
  for (int place = 0; place < kPlaces * kPlaces; ++place) {
    const int row = place / kPlaces, column = place % kPlaces;
    const Complex pole(
        -slowest * std::pow((quickest + high - low) / slowest, row / (kPlaces - 1.0)),
        low + (high - low) * column / (kPlaces - 1.0));
    double terms = 0;
    for (std::size_t k = 0; k < poles.size(); ++k) {
      const Component& c = fit_[members[k]];
      const double shrinking =
          std::norm(poles[k] + std::conj(pole)) / (std::norm(poles[k] - pole) + 1e-300);
      terms =
          std::max(terms, c.terms + std::log1p(c.energy / fit_.variance()) / std::log(shrinking));
    }
    if (terms < fewest) fewest = terms, best = pole;
  }
  return {std::max(best.real(), -Component::kQuickest), reference + best.imag()};
}

bool LineGrowth::merge(const Cluster& members) {
  constexpr int kTermsForLine = 4;  // a polynomial converges more slowly than free poles do
  if (fit_.work() > 2 * most_work_) return false;
  // A marginal line is likelier to be noise than to make the others one.
  for (const int j : members) {
    const double marginal = confirming_gain() * fit_.variance();
    if (members.size() > 2 && fit_.gain_of_keeping(j).squares < marginal &&
        attempt(-marginal, [&] { fit_.remove(j); }))
      return true;
  }
  Component shaped;
  shaped.pole = best_pole_for(members), shaped.of_line = true, shaped.terms = 2;
  int most = has_tail(members) ? 2 * kTermsForLine : -2;
  for (const int j : members) most += fit_[j].terms > 1 ? fit_[j].terms : kTermsForLine;
  const double squares = fit_.squares(), variance = fit_.variance();
  return attempt(-tuning::kThirdLine * variance, [&] {
    Cluster sorted = members;
    std::sort(sorted.rbegin(), sorted.rend());
    for (const int j : sorted) fit_.remove(j);
    fit_.add(shaped);
    const int own = fit_.count() - 1;
    for (fit_.fit(0); fit_.squares() > squares && shaped.terms < most &&
                      fit_.gain_of_reshaping(own, ++shaped.terms, 0).unknowns > 0;
         fit_.fit(0))
      fit_.reshape(own, shaped.terms, 0);
  });
}

}  // namespace fidfreq
