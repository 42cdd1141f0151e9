#include "estimate/jobs/track_phase.hpp"

#include "fidfreq/fidfreq.h"

namespace fidfreq::jobs {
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

// From the phases of a run that is already linked; or, in a run of one, from its own frequency.
Slope slope_of(const std::vector<Interval>& track, Index first, Index last) {
  const Interval &a = track[first], &b = track[last];
  const auto span = static_cast<double>(last - first);
  if (first == last) return {2 * a.frequency, square(2 * a.error), static_cast<double>(first)};
  return {(b.phase - a.phase) / span,
          (square(a.phase_error) + square(b.phase_error)) / square(span),
          static_cast<double>(first + last) / 2};
}

// Across a gap, from the end of one run to the start of the next.
Advance bridge(const std::vector<Interval>& track, Span before, Span after) {
  constexpr double kSlack = 0.3;  // radians that the field's own wander may add
  const Index from = before.stop - 1, to = after.start, reach = std::max<Index>(to - from, 3);
  const Slope left = slope_of(track, std::max(before.start, from - reach), from);
  const Slope right = slope_of(track, to, std::min(after.stop - 1, to + reach));
  const auto gap = static_cast<double>(to - from);
  const double share = (static_cast<double>(from + to) / 2 - left.time) / (right.time - left.time);
  // A change that no chirp accounts for may have come at any time in the gap.
  const double change = right.size - left.size;
  const double chirp = 4 * (track[from].bend + track[to].bend) * (right.time - left.time);
  const double doubt =
      4 * std::sqrt(track[from].bend_variance + track[to].bend_variance) * (right.time - left.time);
  const double unexplained =
      std::clamp(std::abs(change - chirp) - 3 * doubt, 0.0, std::abs(change));
  return {gap * (left.size + share * change),
          square(gap) * (square(1 - share) * left.variance + square(share) * right.variance +
                         square(unexplained) / 12) +
              square(track[from].phase_error) + square(track[to].phase_error),
          kSlack};
}

}  // namespace

void tie_bends(std::vector<Interval>& track) {
  constexpr double kContradicts = 14;  // variances
  const auto count = static_cast<Index>(track.size());
  for (Index k = 0; k < count; ++k) {
    Interval& own = track[k];
    const Index first = k > 0 && is_sound(track[k - 1]) ? k - 1 : k;
    const Index last = k + 1 < count && is_sound(track[k + 1]) ? k + 1 : k;
    if (!own.ok() || first == last) continue;
    const double units = 4 * static_cast<double>(last - first);
    const double miss = (track[last].frequency - track[first].frequency) / units - own.bend;
    const double variance =
        (square(track[last].error) + square(track[first].error)) / square(units) +
        own.bend_variance;
    if (!(square(miss) < kContradicts * variance)) continue;
    own.bend += miss * own.bend_variance / variance;
    own.bend_variance *= 1 - own.bend_variance / variance;
  }
  for (Interval& own : track) {
    own.phase += own.phase_per_bend * (own.bend - own.bend_fitted);
    own.frequency += own.frequency_per_bend * (own.bend - own.bend_fitted);
    own.phase_error =
        std::sqrt(square(own.phase_error) + square(own.phase_per_bend) * own.bend_variance);
    own.error = std::sqrt(square(own.error) + square(own.frequency_per_bend) * own.bend_variance);
  }
}

void unwrap_phases(std::vector<Interval>& track) {
  const auto count = static_cast<Index>(track.size());
  std::vector<Span> runs;
  for (Index k = 0; k < count; ++k) {
    if (!is_sound(track[k])) continue;
    bool linked = !runs.empty() && runs.back().stop == k;
    if (linked) {
      const Interval &a = track[k - 1], &b = track[k];
      const double variance =
          square(a.error) + square(b.error) + square(a.phase_error) + square(b.phase_error);
      linked = Advance{a.frequency + b.frequency, variance, kPi}.link(a.phase, track[k].phase);
    }
    linked ? void(++runs.back().stop) : runs.push_back({k, k + 1});
  }
  for (std::size_t j = 1; j < runs.size(); ++j) {
    const Span before = runs[j - 1], after = runs[j];
    double phase = track[after.start].phase;
    const bool sure = bridge(track, before, after).link(track[before.stop - 1].phase, phase);
    if (!sure) track[after.start].flags |= FIDFREQ_FLAG_PHASE_SLIP;
    const double turns = phase - track[after.start].phase;
    for (Index k = after.start; k < after.stop; ++k) track[k].phase += turns;
  }
  // The interrupted ones, which are flagged already, follow the last sound one or lead to the
  // first.
  Index anchor = runs.empty() ? -1 : runs[0].start;
  for (Index k = 0; k < count; ++k) {
    if (is_sound(track[k]) || (track[k].ok() && anchor < 0)) anchor = k;
    if (!track[k].ok() || anchor == k) continue;
    const double size = 2 * track[anchor].frequency * static_cast<double>(k - anchor);
    Advance{size, 0, 0}.link(track[anchor].phase, track[k].phase);
  }
  // The first phase lies within a turn of the one that the frequency gives from the first sample.
  const auto first = std::find_if(track.begin(), track.end(), is_sound);
  if (first == track.end()) return;
  const double since =
      first == track.begin()
          ? first->frequency - first->bend
          : first->frequency * static_cast<double>(2 * (first - track.begin()) + 1);
  const double shift = since + wrap_angle(first->phase - since) - first->phase;
  for (Interval& interval : track) interval.phase += shift;
}

}  // namespace fidfreq::jobs
