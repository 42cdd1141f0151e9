// Every line of one record, with no starting values.
#pragma once

#include <vector>

#include "estimate/estimate.hpp"
#include "estimate/plan/plan.hpp"
#include "signal/samples.hpp"

namespace fidfreq::jobs {

struct FoundLine {
  Estimate estimate;  // its amplitude and phase are those at the pulse
  double amplitude_error = kNaN, phase_error = kNaN;
};

// In rising frequency. `count` is the number of lines in the band, or 0 to find it.
std::vector<FoundLine> find_every_line(const Plan& plan, const Samples& samples, int count);

}  // namespace fidfreq::jobs
