// Judges lines that overlap: are they several, or one of another shape?
#include "estimate/jobs/line_report.hpp"

namespace fidfreq::jobs {
namespace {

constexpr double kShapePasses = 3;  // see ModelFit::allow

double life_to_one_neper(const Line& line, double guess) {
  constexpr double kStep = 0.004, kLongest = 8;
  for (int i = 1; i * kStep < kLongest; ++i) {
    double level = 0;
    for (int k = 4; k > 0; --k)
      level = (level + line.exponent[k].real()) * i * kStep * guess / line.unit;
    if (level < -1) return i * kStep * guess;
  }
  return guess;
}

}  // namespace

std::vector<Cluster> Reporter::clusters(double half_widths) {
  std::vector<Cluster> found;
  std::vector<bool> taken(entries_.size());
  for (std::size_t first = 0; first < entries_.size(); ++first) {
    if (taken[first] || !entries_[first].shown) continue;
    Cluster members{&entries_[first]};
    for (std::size_t k = 0; k < members.size(); ++k) {
      for (std::size_t j = first + 1; j < entries_.size(); ++j) {
        if (!taken[j] && entries_[j].shown &&
            search_.overlap(line_of(*members[k]), line_of(entries_[j]), half_widths))
          taken[j] = true, members.push_back(&entries_[j]);
      }
    }
    if (members.size() > 1) found.push_back(members);
  }
  return found;
}

// The sum of true lines, which one pulse excited in phase, starts to decay at their mean rate. A
// line that an uneven field broadens has a flat start, and the exponentials that mimic it have
// phases that fan out to give it one; or they lie on top of each other.
bool Reporter::mimics_one_line(const Cluster& members, double errors) {
  constexpr double kFlatter = 0.2, kConcentric = 0.3, kCancelling = 1.5;
  const double reference = members[0]->m.frequency;
  const auto turning = [&](const Entry* e) {
    return kTwoPi * wrap_turns(e->m.frequency - reference);
  };
  Complex sum = 0, slope = 0;
  double sizes = 0, rate = 0;
  for (const Entry* e : members) {
    const Complex start = std::polar(e->m.amplitude, e->m.phase);
    sum += start, slope += start * Complex(-e->rate, turning(e));
    sizes += e->m.amplitude, rate += e->m.amplitude * e->rate;
  }
  slope /= sum, rate /= sizes;
  LineSet::Terms terms;  // of the flatness
  for (const Entry* e : members) {
    const Line& line = line_of(*e);
    const Complex part = std::polar(e->m.amplitude, e->m.phase) / sum;
    const double share = e->m.amplitude / sizes, u = (t0_ - line.origin) / line.unit;
    // It changes by the real parts of these times the changes of log(amplitude) and the exponent.
    const Complex by_size =
        part * (Complex(-e->rate, turning(e)) - slope) + share * (e->rate - rate);
    const Complex by_rate = (part - share) / line.unit + by_size * u,
                  over = by_size / line.amplitude[0];
    terms.insert(terms.end(), {{line.amplitude[0], 0, over.real()},
                               {line.amplitude[0], 1, -over.imag()},
                               {line.exponent[1], 0, by_rate.real()},
                               {line.exponent[1], 1, -by_rate.imag()}});
  }
  const double flatness = rate + slope.real(),
               error = members[0]->m.sigma * std::sqrt(set_.variance(terms));
  const bool flat = flatness > std::max(kFlatter * rate, errors * error) &&
                    slope.real() < std::max(rate, 1 / set_.length()) + errors * error;
  const bool concentric = std::all_of(members.begin(), members.end(), [&](const Entry* e) {
    return std::abs(turning(e)) < kConcentric * std::max(e->rate, members[0]->rate);
  });
  const bool cancel = members.size() > 2 && sizes > kCancelling * std::abs(sum) &&
                      flatness > errors * std::min(error, rate / 5);
  // Or they are so alike that a tall cluster hardly tells their sizes. A triplet a width apart has
  // 2000.
  constexpr double kIllPosed = 1e5;
  double energy = 0, worst = 0;
  for (const Entry* e : members)
    energy += e->energy(), worst = std::max(worst, square(e->amplitude_error / e->m.amplitude));
  const bool ill_posed = worst > square(0.2) && worst * energy > kIllPosed;
  return flat || concentric || cancel || ill_posed ||
         std::any_of(members.begin(), members.end(),
                     [&](const Entry* e) { return e->rate < -errors * e->rate_error; });
}

// Tries one line of a smooth shape in place of several that overlap.
void Reporter::judge_cluster(const Cluster& members) {
  constexpr double kSurelyWorse = 10;  // variances
  const Model& all = set_.model();
  const Rows& rows = set_.rows();
  // The residuals, and the cluster.
  std::vector<Model> others{all};
  for (const Entry* entry : members) others[0].lines[entry->index].amplitude[0] = 0;
  const Index pitch = all.span.stop + kLanes<float>, first = nearest(rows.first);
  Buffer<float> alone(2 * pitch);
  set_.solver().subtract(others[0], rows, false, &alone[first], &alone[pitch + first]);

  Complex total = 0, mean = 0;
  double weights = 0, life = 0;
  for (const Entry* entry : members) {
    const Line& line = all.lines[entry->index];
    const double weight = std::norm(line.amplitude[0]) * set_.life(line);
    mean += weight * turn(entry->m.frequency), life += weight * set_.life(line), weights += weight;
    total += std::polar(entry->m.amplitude, entry->m.phase);
  }
  life /= weights;
  if (!one_) one_.emplace(all.span.stop, all.iq, kInfinity);
  LineSet& one = *one_;
  one.open({alone.data(), all.iq ? &alone[pitch] : nullptr, all.span.stop}, {first, all.span.stop});
  Line& line = one.add(
      Line::lorentzian(t0_, std::min(2 * life, one.length()), std::arg(mean) / kTwoPi, life));
  line.amplitude[0] = total;
  const double variance = square(members[0]->m.sigma), squares = set_.solver().squares();
  const bool mimic = mimics_one_line(members);
  double excess = kInfinity;
  // A Voigt line, then skew, then a flatter top: each has fewer terms than two lines.
  for (const auto& [level, phase] : {std::pair(2, 1), std::pair(2, 3), std::pair(4, 3)}) {
    line.level_powers |= power_bit(level), line.phase_powers |= power_bit(phase);
    one.solver().allow(kShapePasses, one.rows().values.length);
    one.fit();
    excess = (one.solver().squares() - squares - set_.least_gain()) / variance;
    const int spared =
        4 * static_cast<int>(members.size()) + (all.iq ? 2 : 1) - one.model().unknowns();
    if (!(excess < 2 * spared)) continue;
    // Lines that are in phase may well be as many as they seem.
    if (!merges_ ||
        (members.size() > 2 ? !mimics_one_line(members, kCertain) : !mimic && excess > 0))
      break;
    for (Entry* entry : members) entry->shown = false;
    *members[0] = entry_of(one, 0, {variance, set_.length(), variance});
    members[0]->gain = kInfinity;
    members[0]->m.t2 = life_to_one_neper(line, life), members[0]->m.t2_error = kNaN;
    members[0]->rate = 1 / members[0]->m.t2, members[0]->rate_error = 0;
    members[0]->distrust(true);
    return;
  }
  const bool doubtful =
      excess < kSurelyWorse || mimic ||
      std::any_of(members.begin(), members.end(), [](auto* e) { return e->m.poor; });
  for (Entry* entry : members) entry->distrust(doubtful);
}

// The weakest of too many lines, if it overlaps another, whose shape it then corrects.
const Entry* Reporter::surplus(int count) {
  const auto listed = [&](const Entry& e) { return e.shown && settings_.in_band(e.m.frequency); };
  if (std::count_if(entries_.begin(), entries_.end(), listed) <= count) return nullptr;
  const Entry* weakest = nullptr;
  for (const Cluster& members : clusters(kOverlapping)) {
    for (const Entry* entry : members) {
      if (listed(*entry) && (!weakest || entry->gain < weakest->gain)) weakest = entry;
    }
  }
  return weakest;
}

// A slight term beside a line, and out of phase with it, only corrects that line's shape. Returns
// the slightest.
const Entry* Reporter::shape_correction() {
  constexpr double kSlight = 0.12;  // of the tallest one's energy
  constexpr double kModest = 5;     // times the gain that confirms a line
  constexpr double kOutOfPhase = 1, kErrors = 4.5;
  const Entry* slightest = nullptr;
  for (const Cluster& members : clusters(kOverlapping)) {
    const Entry& tall = **std::max_element(
        members.begin(), members.end(), [](auto* a, auto* b) { return a->energy() < b->energy(); });
    for (const Entry* entry : members) {
      const double apart = std::abs(wrap_angle(entry->m.phase - tall.m.phase));
      if (entry->energy() < kSlight * tall.energy() &&
          entry->gain < kModest * confirming_gain(set_.length()) &&
          apart > std::max(kOutOfPhase, kErrors * entry->phase_error) &&
          (!slightest || entry->gain < slightest->gain))
        slightest = entry;
    }
  }
  return slightest;
}

}  // namespace fidfreq::jobs
