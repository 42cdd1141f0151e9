// Finds a ring-down at the line's own frequency, which the line's polynomial would take for its
// shape.
//
// A free decay is symmetric about the pulse: its phase is odd in time, and its level is even but
// for the decay's linear term. A ring-down is neither, so it shows in the first points of a fit
// that has only those terms.
#pragma once

#include "estimate/methods/measurement.hpp"

namespace fidfreq {

// Writes the first n points of the ring-down that is tested for and fitted.
void fill_ring_down(double* column, Index n);

struct RingDown {
  Index start;   // from this point on, a ring-down is lost in the noise
  bool ringing;  // there was one, and what is left of it may still bias a fit
  bool is_sure;  // it fits better than a further smooth term does
};
RingDown find_ring_down(const Subject& subject);

}  // namespace fidfreq
