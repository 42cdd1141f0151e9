// The period of a train of echoes or of pulses, from the autocorrelation of its envelope.
#pragma once

#include "jobs/common/wave.hpp"

namespace fidfreq {

constexpr Index kFewestEchoes = 4;  // fewer do not show that they repeat
constexpr Index kMostEchoes = 65536;
constexpr Index kShortestPeriod = 18;  // samples

// In samples. NaN if nothing repeats, or if it is only the beat of two lines.
double period_of(const Wave& signal);

}  // namespace fidfreq
