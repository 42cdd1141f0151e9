#include "estimate/jobs/line_model/mains.hpp"

namespace fidfreq::jobs {
namespace {

constexpr double kGridTolerance = 0.005;  // power grids keep their frequency within this share
constexpr double kLowHarmonics = 5;       // a lone steady tone is hum only if it is one of these
constexpr double kFewestPeriods = 4;      // in the record: fewer do not resolve the comb

}  // namespace

void mark_hum(Peak* peaks, int count, Index length, double sample_rate) {
  const double bin = 1 / static_cast<double>(length);
  const auto on_comb = [&](const Peak& peak, double spacing) {
    const double size = std::abs(peak.frequency), harmonic = std::round(size / spacing);
    return peak.length == length && harmonic > 0 &&
           std::abs(size - harmonic * spacing) < 0.5 * bin + 1e-4 * size;
  };
  double best = 0;
  int most = 0;
  for (const double nominal : {50 / sample_rate, 60 / sample_rate}) {
    for (int i = 0; i < count && nominal > kFewestPeriods * bin; ++i) {
      // Each steady peak, as the nearest harmonics, proposes a comb.
      const double size = std::abs(peaks[i].frequency), nearest = std::round(size / nominal);
      for (const double harmonic : {nearest, nearest - 1, nearest + 1}) {
        const double spacing = size / harmonic;
        if (!peaks[i].steady() || !(std::abs(spacing / nominal - 1) < kGridTolerance)) continue;
        const auto members =
            static_cast<int>(std::count_if(peaks, peaks + count, [&](const Peak& peak) {
              return peak.steady() && on_comb(peak, spacing);
            }));
        if (members > most && (members > 1 || harmonic <= kLowHarmonics))
          most = members, best = spacing;
      }
    }
  }
  // A harmonic's size may wander, so on a sure comb it need not be steady. A lone one must be.
  for (int i = 0; i < count && most > 0; ++i) {
    Peak& peak = peaks[i];
    const double allowed = (most > 2 ? 0.5 : most > 1 ? 0.15 : 0.005) + 3.5 * peak.fall_error;
    peak.hum = on_comb(peak, best) && std::abs(peak.fall) < allowed;
  }
}

}  // namespace fidfreq::jobs
