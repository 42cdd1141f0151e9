// A complex signal in double precision, for the jobs that need not be quick.
#pragma once

#include <vector>

#include "signal/basics.hpp"

namespace fidfreq {

using Wave = std::vector<Complex>;

// The sum of conj(a) b.
inline Complex inner(const Wave& a, const Wave& b) {
  Complex sum = 0;
  for (std::size_t i = 0; i < a.size(); ++i) sum += std::conj(a[i]) * b[i];
  return sum;
}
inline double energy_of(const Wave& a) { return inner(a, a).real(); }

// The first sample of the largest size.
inline Index tallest_sample(const Wave& signal) {
  return std::max_element(signal.begin(), signal.end(),
                          [](Complex a, Complex b) { return std::norm(a) < std::norm(b); }) -
         signal.begin();
}

}  // namespace fidfreq
