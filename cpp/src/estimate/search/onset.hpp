// Where a record's signal begins, and where the pulse's transient has died away.
#pragma once

#include "estimate/prepare/record.hpp"
#include "estimate/search/candidate.hpp"

namespace fidfreq {

// The sample at which the power jumps out of the quiet before it; or else the first usable one.
// It looks only at what has been read.
Index sharp_onset(const Record& record);

// The sample after the sharpest change of a line within a span, or the span's end if none stands
// out.
Index sharpest_change(Signal signal, Span span, double frequency);

// The first sample from `start` on at which the record is the line and noise. It reads the record
// as far as it needs to.
Index settled_start(Record& record, Index start, const Candidate& line);

}  // namespace fidfreq
