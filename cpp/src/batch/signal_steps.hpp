// The signal steps on their own, for stacks of records. Outputs are row by row.
#pragma once

#include "batch/parallel.hpp"
#include "signal/samples.hpp"

namespace fidfreq {

enum class AnalyticPart { kWhole, kEnvelope, kPhase };

// A complex record is its own analytic signal. kWhole writes pairs of doubles.
void analytic_signals(const Stack& stack, AnalyticPart part, const Workers& workers, double* out);

// Writes pairs of doubles for complex records.
void moving_averages(const Stack& stack, double width, int passes, const Workers& workers,
                     double* out);

}  // namespace fidfreq
