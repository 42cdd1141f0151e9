// The lines of a complex spectrum and their phases.
#pragma once

#include <vector>

#include "signal/basics.hpp"

namespace fidfreq {

struct PeakPhase {
  double bin, phase, error;
};

// Fits a complex Lorentzian to each line that stands clear of the noise, with the others removed.
std::vector<PeakPhase> peak_phases(std::vector<Complex> spectrum);

}  // namespace fidfreq
