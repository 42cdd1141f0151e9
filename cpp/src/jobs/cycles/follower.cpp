#include "jobs/cycles/follower.hpp"

#include "signal/interruption.hpp"

namespace fidfreq {

void CycleFollower::follow(const Wave& stream, std::int64_t origin, bool has_ended,
                           std::vector<Cycle>& cycles) {
  constexpr double kPeriodGain = 0.05;  // the period follows a change within about 20 cycles
  const auto held = static_cast<Index>(stream.size());
  for (;; allow_interruption()) {
    const auto from = static_cast<Index>(searched_ - origin);
    const Index whole = nearest(period_);
    if (has_ended ? from + pattern_.length > held : from + 2 * whole + margin() > held) return;
    std::optional<double> end;
    if (is_locked_) {
      const double expected = static_cast<double>(last_->start - origin) + fraction_ + period_;
      if ((end = expected_end(stream, expected))) period_ += kPeriodGain * (*end - expected);
    }
    if (!end) end = searched_end(stream, from);
    if (is_locked_ = end.has_value(); !is_locked_) {
      // A stream that comes back much weaker or stronger must be found again.
      searched_ += whole, gain_ = kNaN;
      continue;
    }
    const std::int64_t start = origin + nearest(*end);
    const std::int64_t passed =
        last_ ? std::max<std::int64_t>(
                    std::llround(static_cast<double>(start - last_->start) / period_), 1)
              : 0;
    last_ = {start, last_ ? last_->number + passed : 0};
    fraction_ = *end - static_cast<double>(start - origin), searched_ = start + whole / 2;
    cycles.push_back(*last_);
  }
}

std::optional<double> CycleFollower::expected_end(const Wave& stream, double expected) {
  const Index at = nearest(expected);
  if (at + pattern_.length > static_cast<Index>(stream.size()) + pattern_.step) return {};
  levels_.take(stream, {at - pattern_.pulse - margin(), at + pattern_.length + margin()},
               pattern_.gauge);
  return confirmed(stream, expected, false);
}

std::optional<double> CycleFollower::searched_end(const Wave& stream, Index from) {
  const Index stop = from + nearest(period_), step = std::max<Index>(pattern_.step / 4, 1);
  levels_.take(stream, {from - pattern_.pulse - margin(), stop + pattern_.length + margin()},
               pattern_.gauge);
  Index best = from;
  double most = 0;
  for (Index at = from; at < stop && at + pattern_.length <= static_cast<Index>(stream.size());
       at += step) {
    const Pattern::Match match = pattern_.match(levels_, at);
    if (match.correlation > most) most = match.correlation, best = at;
  }
  return confirmed(stream, static_cast<double>(best), true);
}

// Improves an end, and gives it if a whole cycle lies there.
std::optional<double> CycleFollower::confirmed(const Wave& stream, double end, bool is_found) {
  constexpr double kShown = 0.4;       // of the usual fit of a sharp change
  constexpr double kSmoothing = 0.25;  // where one cycle shows its place only roughly
  constexpr double kWeakest = 0.4;     // of the recent size: a missed pulse leaves only a tail
  const Index at = nearest(end), step = pattern_.step;
  const auto correlation = [&](Index place) { return pattern_.match(levels_, place).correlation; };
  if (pattern_.is_sharp) {
    const auto [place, fit] = pattern_.sharpen(stream, at);
    if (!(fit > kShown)) return {};
    end = static_cast<double>(place);
  } else {
    const double before = correlation(at - step), after = correlation(at + step);
    const double bend = 2 * correlation(at) - before - after;
    const double shift = bend > 0 ? std::clamp((after - before) / (2 * bend), -1.0, 1.0) : 0;
    end += (is_found ? 1 : kSmoothing) *
           (static_cast<double>(at) + shift * static_cast<double>(step) - end);
  }
  const Index place = nearest(end);
  if (place < pattern_.pulse || place + pattern_.length > static_cast<Index>(stream.size()))
    return {};
  const Pattern::Match match = pattern_.match(levels_, place);
  if (!(match.correlation > pattern_.least_correlation) || match.gain < kWeakest * gain_ ||
      std::max(correlation(place - 2 * step), correlation(place + 2 * step)) > match.correlation)
    return {};
  gain_ = match.gain;
  return end;
}

}  // namespace fidfreq
