// Where a model of the record begins to hold.
#pragma once

#include "signal/basics.hpp"

namespace fidfreq::jobs {

// The row after the last of the first `limit` whose residual is far above those that follow; 0 if
// there is none. `floor` is a residual that proves nothing.
Index end_of_misfit(Signal residuals, Index limit, double floor);

// The same for the residuals' second differences, which a smooth misfit barely enters. `scratch`
// holds a copy of the rows.
Index end_of_roughness(Signal residuals, Index limit, double floor, float* scratch);

// True if the first `limit` residuals hold more than a glitch above `height`.
bool has_pulse(Signal residuals, Index limit, double height);

// The row from which the line explains the record best, if that is surely not the first. `line`
// holds the record less all else in the model, and `residuals` the record less everything.
Index onset_of_line(Signal line, Signal residuals, double variance);

}  // namespace fidfreq::jobs
