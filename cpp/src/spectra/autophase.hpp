// The phase correction that makes every line absorptive.
#pragma once

#include <optional>

#include "signal/basics.hpp"

namespace fidfreq {

// Bin k of n has the phase p0 + p1 (k - n / 2) / n, with n / 2 rounded down.
struct PhaseRamp {
  double p0 = 0, p1 = 0;
};

// Empty if there is no line, or if no ramp suits the lines.
std::optional<PhaseRamp> autophase(const double* re, const double* im, Index n);

}  // namespace fidfreq
