// Which peaks are harmonics of the mains.
#pragma once

#include "estimate/jobs/line_model/peaks.hpp"

namespace fidfreq::jobs {

// Marks the peaks that lie on one comb of about 50 or 60 Hz. `length` is the record's.
void mark_hum(Peak* peaks, int count, Index length, double sample_rate);

}  // namespace fidfreq::jobs
