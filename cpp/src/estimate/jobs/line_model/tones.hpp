// Steady tones far from the line, which need no joint fit.
#pragma once

#include "estimate/jobs/line_model/canvas.hpp"
#include "estimate/jobs/line_model/peaks.hpp"

namespace fidfreq::jobs {

// How another peak stands to the line.
enum class Kinship {
  kOwn,        // its harmonic or image, or drift of the baseline
  kSatellite,  // too small and too near to count as a line of its own
  kDistantTone,
  kNeighbour
};
Kinship kinship(const Peak& other, const Peak& line, bool iq);

// From the whole canvas. The tone's amplitude is that at `origin`.
void subtract_tone(Canvas& canvas, const Peak& tone, Index origin);
// Subtracts the distant tones from the whole canvas. Returns how many.
int remove_distant_tones(Canvas& canvas, const Peaks& peaks);

}  // namespace fidfreq::jobs
