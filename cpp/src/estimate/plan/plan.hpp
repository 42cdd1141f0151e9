// What is fixed before any record comes. Threads share it.
#pragma once

#include "estimate/plan/noise_model.hpp"
#include "estimate/plan/settings.hpp"

namespace fidfreq {

struct Plan {
  // Throws std::invalid_argument, naming the option and the fix.
  Plan(const fidfreq_options& options, const Density& density, bool templated = false)
      : settings(options, templated), noise(settings, density) {
    kernels();  // a bad FIDFREQ_SIMD is an error now, not at the first record
  }

  Settings settings;
  NoiseModel noise;
};

}  // namespace fidfreq
