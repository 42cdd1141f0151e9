// Sums of a record against one line, which tell it from noise and from its rivals.
#pragma once

#include "estimate/jobs/line_model/peaks.hpp"

namespace fidfreq::jobs {

// The sum of the first `count` samples against a steady tone.
Complex sum_at(Signal signal, Index count, double frequency, double rate = 0);

// Moves a faint peak to the exponential that matches the record best, and takes that one's
// significance if it is higher.
void match_exponential(Signal signal, Peak& peak);

// The life of the exponential that matches a peak best. A spectrum's own width says less.
double life_of(Signal signal, const Peak& peak);

// The signal under a sin^4 taper, whose skirts keep a strong line out of its neighbours.
Signal taper(Signal signal, float* re, float* im);
constexpr double kTaperSquares = 35.0 / 128;  // its mean square

// Sets a narrow peak's fall; and, if it is steady, its exact frequency and amplitude.
void measure_fall(Signal tapered, Peak& peak);

// The power in the line's own band over the last half of the record, as a share of that at its
// start. Both are less the floor's.
double late_share(Signal signal, const Peak& line);

}  // namespace fidfreq::jobs
