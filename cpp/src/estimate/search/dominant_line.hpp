// Finds a line that holds nearly all of a record's power, without a Fourier transform.
#pragma once

#include "estimate/prepare/record.hpp"
#include "estimate/search/candidate.hpp"

namespace fidfreq {

// The frequency comes from the autocorrelation, and the envelope from the power down to `share` of
// its start. Both are meaningless if no line dominates, which is_strongest() then shows. The
// onset is set even if no line is found.
Candidate dominant_line(const Settings& settings, Record& record, double share);

// True if the record's power goes on falling as one line's would, beyond the `window` samples in
// which it falls to 70%. Two beating lines may look like one until then. It looks at a few samples
// there.
bool keeps_falling(Record& record, const Candidate& line, double window);

// True if no other line can be stronger, given this one's mean power over a span of samples.
bool is_strongest(const Settings& settings, const Record& record, Span span, double power);

}  // namespace fidfreq
