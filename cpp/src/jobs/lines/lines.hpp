// Every line of one record, with no starting values.
#pragma once

#include <vector>

#include "estimate/estimate.hpp"
#include "estimate/model/line_growth.hpp"

namespace fidfreq {

// Later samples are not fitted. The model of so many takes 300 MB, and 35 MB more for each line.
constexpr Index kMostLineSamples = Index{1} << 20;

struct FoundLine {
  Estimate estimate;  // its amplitude and phase are those at the pulse
  double amplitude_error = kNaN, phase_error = kNaN;
};

// In rising frequency. `count` is the number of lines in the band, or 0 to find it. The fit
// stops at the `most` strongest components, which saves time where only a few matter.
std::vector<FoundLine> find_lines(const Plan& plan, const Samples& samples, int count,
                                  int most = LineGrowth::kMostLines);

}  // namespace fidfreq
