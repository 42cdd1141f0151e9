// T1 or T2 from a series of records that differ in one delay.
#pragma once

#include <vector>

#include "fidfreq/fidfreq.h"
#include "signal/samples.hpp"

namespace fidfreq {

// The fit of a + b exp(-delay / time) to the records' signed sizes.
struct Relaxation {
  double time = kNaN, error = kNaN;
  std::uint32_t flags = 0;
  std::vector<double> sizes, size_errors;  // NaN for a record that is not finite
};

// Of the options, the rate, the band and t0 count. `pulses` has a t0 for each record, or is empty.
// Throws std::invalid_argument, naming the argument and the fix.
Relaxation measure_relaxation(const fidfreq_options& options, const Stack& records,
                              const std::vector<double>& delays, std::vector<double> pulses);

}  // namespace fidfreq
