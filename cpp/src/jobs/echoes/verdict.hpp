// Tells echoes from what else swells and fades: the beats of a few lines, the side lobes of a
// decay, and noise in bursts or in a narrow band.
#pragma once

#include "jobs/echoes/echoes.hpp"

namespace fidfreq {

// `signal` is the complex form of the samples.
bool are_echoes(const Plan& plan, const Samples& samples, const Wave& signal, const Echoes& found);

}  // namespace fidfreq
