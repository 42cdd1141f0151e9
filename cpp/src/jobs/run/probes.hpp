// What the results of a run say of the field, and of each probe. A shot is usable if it has no
// flag.
#pragma once

#include "fidfreq/fidfreq.h"
#include "signal/basics.hpp"

namespace fidfreq {

// Events x probes, with the probes running fastest. A shot that is not usable has NaN.
struct RunTable {
  [[nodiscard]] double at(Index event, Index probe) const {
    return frequency[event * probes + probe];
  }
  const double *frequency, *error;
  Index events, probes;
};

// Each event's mean over the probes. One that is missing counts with its recent offset from the
// others, so the mean has no step.
void mean_of_probes(const RunTable& table, double* mean, double* error);

void judge_probes(const RunTable& table, const double* mean, fidfreq_probe_summary* summaries);

}  // namespace fidfreq
