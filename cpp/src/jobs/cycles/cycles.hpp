// Finds the free decay of each cycle in a stream of repeated pulses.
#pragma once

#include "jobs/cycles/follower.hpp"
#include "signal/samples.hpp"

namespace fidfreq {

// It learns what a cycle looks like from the stream's start, and then follows the cycles. Its
// memory does not grow with the stream, and its results do not depend on how that is cut.
class CycleFinder {
 public:
  // `period` is in seconds, or NaN to find it. All of these throw std::invalid_argument, with the
  // cause and the fix: for a bad period, and for a stream that does not repeat.
  CycleFinder(double sample_rate, double period);
  // Each gives the cycles that have become final.
  std::vector<Cycle> add(const Samples& samples);
  std::vector<Cycle> finish();

  // No later cycle starts before this sample.
  [[nodiscard]] std::int64_t needed() const { return origin_; }
  // Of each record, and of a cycle, in samples. They are 0 until the first cycle is known.
  [[nodiscard]] Index length() const { return follower_ ? follower_->pattern().length : 0; }
  [[nodiscard]] double period() const { return follower_ ? follower_->pattern().period : 0; }

 private:
  void learn(bool is_last);

  double given_;
  bool iq_ = false;
  Index to_learn_from_;
  Wave stream_;
  std::int64_t origin_ = 0;
  std::optional<CycleFollower> follower_;
};

}  // namespace fidfreq
