// Finds a ring-down at the line's own frequency, which the line's polynomial would take for its
// shape.
//
// A free decay is symmetric about the pulse: its phase is odd in time, and its level is even but
// for the decay's linear term. A ring-down is neither, so it shows in the first points of a fit
// that has only those terms.
#pragma once

#include "estimate/methods/polar_form.hpp"
#include "fitting/least_squares.hpp"

namespace fidfreq {

// A ring-down is taken to fall by this factor from one point to the next. The test and the fit also
// serve one that is twice as quick or as slow.
constexpr double kRingDownRatio = 0.62;

class RingDown {
 public:
  RingDown();

  struct Start {
    Index point;   // from here on, a ring-down is lost in the noise
    bool ringing;  // there was one, and what is left of it may still bias a fit
    bool is_sure;  // it fits better than a further smooth term does
  };
  Start find(const Subject& subject, PolarForm& polar);

 private:
  double significance(const Subject& subject, PolarForm& polar, Index start, bool smooth = false);

  LeastSquares phase_, level_;
};

}  // namespace fidfreq
