// Where the free decay lies in the mean cycle of a stream.
#pragma once

#include <optional>
#include <vector>

#include "signal/basics.hpp"

namespace fidfreq {

// Each has a value for each sample of the cycle, and goes on periodically.
struct MeanCycle {
  std::vector<double> size, level, roughness;
  Index window;  // over which the size is taken
  Index reach;   // the roughness of a sample depends on so many later ones
  double count;  // of the cycles
};

struct DecaySpan {
  Span decay;     // it may reach beyond the cycle's end
  Span sharp;     // the rough samples just before the decay, or else the next ones; or none
  double height;  // their roughness
  bool is_clear;  // that is far above the noise
  bool swells;    // it has no sharp change, and rises for as long as it falls, as an echo does
};

// Sharp changes cut the cycle into smooth stretches. The decay is in the one that falls furthest.
std::optional<DecaySpan> decay_in(const MeanCycle& cycle);

}  // namespace fidfreq
