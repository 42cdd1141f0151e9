// The frequency of each spin echo in a record, their mean, and T2.
#pragma once

#include <vector>

#include "estimate/estimate.hpp"
#include "estimate/plan/plan.hpp"
#include "signal/samples.hpp"

namespace fidfreq::jobs {

constexpr Index kMostEchoes = 65536;

// In seconds and hertz.
struct Echoes {
  std::vector<Estimate> each;  // whose t0 is the centre
  double frequency = kNaN, error = kNaN, t2 = kNaN, t2_error = kNaN;
  std::uint32_t flags = 0;
};

// `centres` are in seconds and rising, or empty if they are to be found. Throws
// std::invalid_argument for one outside the record, and for too many echoes.
Echoes measure_echoes(const Plan& plan, const Samples& samples, std::vector<double> centres);

// One echo in the middle of a record that has no offset, such as the sum of a train. Its rough
// frequency is in cycles a sample, and its window reaches so many samples to either side.
Estimate measure_centred_echo(const Plan& plan, const Samples& samples, double frequency,
                              double reach);

}  // namespace fidfreq::jobs
