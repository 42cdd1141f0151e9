#include "jobs/track/track_phase.hpp"

namespace fidfreq {
namespace {

bool is_sound(const Interval& interval) {
  return interval.ok() && (interval.flags & FIDFREQ_FLAG_POOR_FIT) == 0;
}

// The advance of the phase from one interval to another.
struct Advance {
  // Adds whole turns to the second phase. True if no other number of them is likely.
  bool link(double from, double& to) const {
    constexpr double kOdds = 12;  // their logarithm, against the next best number
    const double miss = wrap_angle(to - from - size);
    to = from + size + miss;
    return std::abs(miss) < std::min(kPi / 2, slack + 4.5 * std::sqrt(variance)) &&
           kTwoPi * (kPi - std::abs(miss)) > kOdds * variance;
  }

  double size, variance, slack;
};

// A frequency, in radians an interval, and when it held.
struct Slope {
  double size, variance, time;
};

// From the phases at the ends of a linked run; or, in a run of one, from its own frequency.
Slope slope_of(const Interval& a, const Interval& b) {
  const auto span = static_cast<double>(b.number - a.number);
  if (span == 0) return {2 * a.frequency, square(2 * a.error), static_cast<double>(a.number)};
  return {(b.phase - a.phase) / span,
          (square(a.phase_error) + square(b.phase_error)) / square(span),
          static_cast<double>(a.number) + span / 2};
}

// Across a gap, from the end of one run to the start of the next.
Advance bridge(const Slope& left, const Interval& from, const Interval& to, const Slope& right) {
  constexpr double kSlack = 0.3;  // radians that the field's own wander may add
  const auto gap = static_cast<double>(to.number - from.number);
  const double apart = right.time - left.time;
  const double share = (static_cast<double>(from.number) + gap / 2 - left.time) / apart;
  // A change that no chirp accounts for may have come at any time in the gap.
  const double change = right.size - left.size, chirp = 4 * (from.bend + to.bend) * apart;
  const double doubt = 4 * std::sqrt(from.bend_variance + to.bend_variance) * apart;
  const double unexplained =
      std::clamp(std::abs(change - chirp) - 3 * doubt, 0.0, std::abs(change));
  return {gap * (left.size + share * change),
          square(gap) * (square(1 - share) * left.variance + square(share) * right.variance +
                         square(unexplained) / 12) +
              square(from.phase_error) + square(to.phase_error),
          kSlack};
}

// A free bend costs half as much again in the phase's error. The frequencies on either side give it
// ten times better, unless the interval's own samples contradict them.
void tie_bend(const Interval& first, Interval& own, const Interval& last) {
  constexpr double kContradicts = 14;  // variances
  const double units = 4 * static_cast<double>(last.number - first.number);
  const double miss = (last.frequency - first.frequency) / units - own.bend;
  const double variance =
      (square(last.error) + square(first.error)) / square(units) + own.bend_variance;
  if (!(square(miss) < kContradicts * variance)) return;
  const double share = own.bend_variance / variance, gained = share * own.bend_variance;
  own.bend += share * miss, own.bend_variance -= gained;
  own.phase += own.phase_per_bend * share * miss;
  own.frequency += own.frequency_per_bend * share * miss;
  own.phase_error = std::sqrt(square(own.phase_error) - square(own.phase_per_bend) * gained);
  own.error = std::sqrt(square(own.error) - square(own.frequency_per_bend) * gained);
}

}  // namespace

void PhaseCounter::add(Interval interval) {
  interval.number = count_++;
  waiting_.push_back(interval);
  if (settled_ + 1 < waiting_.size()) settle(settled_++);
}

// Ties an interval's bend, and counts its turns from the one before.
void PhaseCounter::settle(std::size_t k) {
  Interval& own = waiting_[k];
  const Interval& before = k > 0 && is_sound(waiting_[k - 1]) ? waiting_[k - 1] : own;
  const Interval& after =
      k + 1 < waiting_.size() && is_sound(waiting_[k + 1]) ? waiting_[k + 1] : own;
  if (own.ok() && &before != &after) tie_bend(before, own, after);
  if (!is_sound(own) || &before == &own) return;
  const double variance = square(before.error) + square(own.error) + square(before.phase_error) +
                          square(own.phase_error);
  own.linked =
      Advance{before.frequency + own.frequency, variance, kPi}.link(before.phase, own.phase);
}

Interval PhaseCounter::take() {
  constexpr std::int64_t kLeastReach = 3;  // intervals on each side of a gap that give its slopes
  if (waiting_.size() <= kAhead && settled_ < waiting_.size()) settle(settled_++);
  Interval& own = waiting_.front();
  std::size_t linked = 1;
  while (linked < settled_ && waiting_[linked].linked) ++linked;
  double phase = own.phase;
  if (own.ok() && run_.empty()) {
    // The first phase lies within a turn of the one that the frequency gives from the first sample.
    const double since =
        own.frequency * static_cast<double>(2 * own.number + 1) - (own.number == 0 ? own.bend : 0);
    Advance{since, 0, 0}.link(0, phase);
  } else if (own.ok() && !own.linked) {
    const Interval& from = run_.back();
    const auto reach = static_cast<std::size_t>(
        std::clamp<std::int64_t>(own.number - from.number, kLeastReach, kAhead));
    const Slope left = slope_of(run_[run_.size() - 1 - std::min(reach, run_.size() - 1)], from);
    const bool sure = bridge(left, from, own, slope_of(own, waiting_[std::min(reach, linked - 1)]))
                          .link(from.phase, phase);
    if (is_sound(own) && !sure) own.flags |= FIDFREQ_FLAG_PHASE_SLIP;
  }
  const double turns = phase - own.phase;
  for (std::size_t k = 0; k < linked; ++k) waiting_[k].phase += turns;
  const Interval taken = own;
  waiting_.pop_front(), --settled_;
  if (is_sound(taken)) {
    if (!taken.linked) run_.clear();
    if (run_.size() > kAhead) run_.pop_front();
    run_.push_back(taken);
  }
  return taken;
}

}  // namespace fidfreq
