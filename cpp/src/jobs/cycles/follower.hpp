// Goes from one cycle of a stream to the next, and searches where it loses them.
#pragma once

#include "jobs/cycles/pattern.hpp"

namespace fidfreq {

struct Cycle {
  std::int64_t start;   // the first sample after the pulse
  std::int64_t number;  // which counts the missed pulses too
};

class CycleFollower {
 public:
  explicit CycleFollower(Pattern pattern)
      : pattern_(std::move(pattern)), period_(pattern_.period), searched_(pattern_.pulse) {}

  // Adds the cycles that are final. `stream` holds the samples from `origin` on, at least from
  // needed(). The cycles do not depend on how it has been cut.
  void follow(const Wave& stream, std::int64_t origin, bool has_ended, std::vector<Cycle>& cycles);

  [[nodiscard]] std::int64_t needed() const { return searched_ - margin() - pattern_.pulse; }
  [[nodiscard]] const Pattern& pattern() const { return pattern_; }

 private:
  [[nodiscard]] Index margin() const { return 4 * pattern_.step; }
  std::optional<double> expected_end(const Wave& stream, double expected);
  std::optional<double> searched_end(const Wave& stream, Index from);
  std::optional<double> confirmed(const Wave& stream, double end, bool is_found);

  Pattern pattern_;
  Levels levels_;
  double period_, gain_ = 1;
  std::int64_t searched_;  // no further pulse ends before this sample
  std::optional<Cycle> last_;
  double fraction_ = 0;  // of a sample, by which the last end lay beyond its start
  bool is_locked_ = false;
};

}  // namespace fidfreq
