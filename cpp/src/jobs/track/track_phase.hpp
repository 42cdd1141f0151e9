// Joins a track's intervals, which were measured one by one.
#pragma once

#include <cstdint>
#include <deque>
#include <optional>

#include "fidfreq/fidfreq.h"
#include "signal/basics.hpp"

namespace fidfreq {

// Its phase is phase + frequency u + bend u^2, where u runs from -1 to 1.
struct Interval {
  [[nodiscard]] bool ok() const { return !std::isnan(frequency); }

  double frequency = kNaN, error = kNaN, phase = kNaN, phase_error = kNaN, amplitude = kNaN;
  std::uint32_t flags = 0;
  double bend = 0, bend_variance = 0;
  double phase_per_bend = 0, frequency_per_bend = 0;  // how the two move with the bend
  std::int64_t number = 0;
  bool linked = false;  // its turns are counted from the one before it
};

// Counts the whole turns, and flags each interval whose count from the last one is unsure.
class PhaseCounter {
 public:
  static constexpr int kAhead = FIDFREQ_TRACK_DELAY;

  void add(Interval interval);
  // The oldest one. Fewer than kAhead may follow it only at the stream's end.
  Interval take();

 private:
  void settle(std::size_t k);

  std::deque<Interval> waiting_;
  std::size_t settled_ = 0;   // of those
  std::deque<Interval> run_;  // the last sound ones that were taken, as far as they are linked
  std::int64_t count_ = 0;
};

}  // namespace fidfreq
