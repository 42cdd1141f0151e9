// Where a digitiser has saturated.
#pragma once

#include "signal/basics.hpp"

namespace fidfreq {

// The distance from a level to the nearest extreme at which samples pile up; infinite if none do.
double nearest_rail(Signal signal, Complex level = 0);

// The end of a run of equal extreme samples with which the signal begins, as it does when the pulse
// saturates the receiver; 0 if there is none.
Index end_of_saturation(Signal signal);

}  // namespace fidfreq
