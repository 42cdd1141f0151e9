// Joins a track's intervals, which were measured one by one.
#pragma once

#include <cstdint>
#include <vector>

#include "signal/basics.hpp"

namespace fidfreq::jobs {

// Its phase is phase + frequency u + bend u^2, where u runs from -1 to 1.
struct Interval {
  [[nodiscard]] bool ok() const { return !std::isnan(frequency); }

  double frequency = kNaN, error = kNaN, phase = kNaN, phase_error = kNaN, amplitude = kNaN;
  std::uint32_t flags = 0;
  // Until they are tied, the values and errors above hold for a bend that is fixed at this.
  double bend_fitted = 0;
  double bend = 0, bend_variance = 0;  // from its own samples
  double phase_per_bend = 0, frequency_per_bend = 0;
};

// A free bend would cost half as much again in the phase's error. The frequencies on either side
// give it ten times better, unless the interval's own samples contradict them.
void tie_bends(std::vector<Interval>& track);

// Counts the whole turns, and flags each interval whose count from the last one is unsure.
void unwrap_phases(std::vector<Interval>& track);

}  // namespace fidfreq::jobs
