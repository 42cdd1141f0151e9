// The shots of one probe, measured together.
//
// A fit to the shots' mean shape is precise, but any change of the shape biases it. The default fit
// has no such bias, but is noisy. The bias follows from the shape's few ways of changing, so a
// regression of the two fits' difference on those ways removes it.
#pragma once

#include "jobs/run/aligned_shots.hpp"

namespace fidfreq {

// A run is measured in blocks of so many events. A short rest joins the block before it.
constexpr Index kRunBlock = 1024, kShortestBlock = 256;
inline Index next_block(Index events_left) {
  return events_left < kRunBlock + kShortestBlock ? events_left : kRunBlock;
}

// The default method gives a copy, and in practice nothing else, the very same frequency.
inline bool is_copy(double frequency, double frequency_before) {
  return frequency == frequency_before;
}

// Improves the estimates of one block. A shot that does not fit the others keeps its own.
void measure_together(const std::vector<Shot>& shots, double sample_rate, bool timed);

}  // namespace fidfreq
