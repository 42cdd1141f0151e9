// Where the points of a line lie: their carrier, their smoothing, their start and their number.
#pragma once

#include "estimate/plan/settings.hpp"
#include "estimate/search/candidate.hpp"
#include "signal/demodulator.hpp"

namespace fidfreq {

struct Grid {
  // The sample on which a point is centred.
  [[nodiscard]] double time(double k) const {
    return static_cast<double>(start + smoothing.reach()) +
           k * static_cast<double>(smoothing.stride);
  }
  // The samples on which some points depend.
  [[nodiscard]] Span samples(Span points) const {
    const Index first = start + points.start * smoothing.stride;
    return {first, first + smoothing.samples_for(points.size())};
  }

  double carrier = 0;
  Smoothing smoothing;
  Index start = 0, count = 0;
  // The smoothing is not over whole periods, so the offset and the line's image stay in the band.
  bool mirrored = false;
  // The points are real: they are then a real record's own samples, smoothed and down-sampled.
  bool real = false;
};

// How far the points go.
enum class Extent {
  kWindow,  // a little past the fit window, which is enough for a line that is alone
  kModel    // several lives, so that what lies beside the line can be told from it
};

// The share of the envelope at which the method's window ends.
double end_share(const Settings& settings, const Envelope& envelope);

Grid grid_for(const Settings& settings, const Candidate& line, Extent extent,
              double work = kInfinity);
// For a line that lasts through a span, whose every sample is to count. It has at most
// kMostSpanPoints. A count of 0 means that the samples themselves should be the points.
constexpr Index kMostSpanPoints = 2560;
Grid grid_over(Span span, double frequency, bool iq);
// The template's own grid, tuned to the line. Its count is 0 if the record does not hold it.
Grid grid_for(const Template& shape, const Candidate& line, Index first_usable);

}  // namespace fidfreq
