// Tells the harmonics of the mains from other peaks.
#pragma once

#include "estimate/search/pursuit.hpp"

namespace fidfreq {

// Sets `hum` on the matches that lie on one comb of 50 or 60 Hz and hardly fall.
void mark_hum(Match* matches, int count, double sample_rate);

}  // namespace fidfreq
