#pragma once

#include "estimate/jobs/line_model/census.hpp"
#include "estimate/jobs/line_model/growth.hpp"
#include "estimate/plan/plan.hpp"

namespace fidfreq::jobs {

// What a method may spend on its own fit; see ModelFit::allow.
constexpr double kMethodPasses = 40;

// The samples after the onset that a pulse's transient may spoil.
inline Index doubtful_start(double frequency, double life) {
  return nearest(std::min(0.2 * life, 6 * ripple_period(frequency)));
}
// The most terms that a baseline can have before it mimics a line of so many cycles in its life.
inline int most_baseline_terms(double cycles, bool iq) {
  return static_cast<int>(
      std::min<double>(iq ? 1 + cycles : 2 + 2 * cycles, Model::kMostBaselineTerms));
}

}  // namespace fidfreq::jobs
