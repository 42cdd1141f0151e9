#include "estimate/search/mains.hpp"

namespace fidfreq {

void mark_hum(Match* matches, int count, double sample_rate) {
  constexpr double kLowHarmonics = 5;   // a lone steady tone is hum only if it is one of these
  constexpr double kFewestPeriods = 4;  // in the record: fewer do not resolve the comb
  const auto on_comb = [](const Match& match, double spacing) {
    const double size = std::abs(match.fit.frequency()), harmonic = std::round(size / spacing);
    const double bin = 1 / static_cast<double>(match.span.size());
    return match.confirmed && harmonic > 0 && spacing > kFewestPeriods * bin &&
           std::abs(size - harmonic * spacing) < 0.5 * bin + 1e-4 * size;
  };
  double best = 0;
  Index most = 0;
  for (const double nominal : {50 / sample_rate, 60 / sample_rate}) {
    for (const Match* match = matches; match != matches + count; ++match) {
      // Each steady peak, as the nearest harmonics, proposes a comb.
      const double size = std::abs(match->fit.frequency()), near = std::round(size / nominal);
      for (const double harmonic : {near, near - 1, near + 1}) {
        const double spacing = size / harmonic;
        if (match->decays || !(std::abs(spacing / nominal - 1) < tuning::kGridTolerance)) continue;
        const Index members = std::count_if(matches, matches + count, [&](const Match& other) {
          return !other.decays && on_comb(other, spacing);
        });
        if (members > most && (members > 1 || harmonic <= kLowHarmonics))
          most = members, best = spacing;
      }
    }
  }
  // A harmonic's size may wander, so on a comb of several it need not be steady.
  for (Match* match = matches; match != matches + count && most > 0; ++match)
    match->hum = on_comb(*match, best) &&
                 (!match->decays || (most > 2 && match->fall() < tuning::kSureFall));
}

}  // namespace fidfreq
