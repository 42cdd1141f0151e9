// Adds to a line's model what would harm its frequency, and leaves the rest.
//
// Each step takes whichever change explains most of what is left: more terms for a component, a
// new exponential, or points that are set free. The points and the factors are kept throughout.
#pragma once

#include "estimate/model/line_parts.hpp"

namespace fidfreq {

class Growth {
 public:
  Growth(ComponentFit& fit, ResidualScan& scan, const GrowthRules& rules)
      : fit_(fit), scan_(scan), rules_(rules), parts_(fit, rules), leftovers_(scan, rules.harm) {}

  struct Outcome {
    bool finished = true;  // false if it ran out of room, steps or work
    double variance = 0;   // what it left in, or is unsure of, adds this to the frequency's
    double tones = 0;  // the share of the residuals' squares that is harmless tones, and no noise
    bool is_crowded = false;  // what lies beside the line may as well be noise
  };
  // The fit must hold the line, as its first component, and any others that are known.
  Outcome run();

 private:
  struct Step {
    double gain = 0, merit = 0;  // the merit is the fall of chi^2, less what chance could give
    int owner = -1;              // the component to reshape, or -1 to add one
    Component shape;
    double size_squared = 0;  // of a new component
  };
  [[nodiscard]] double significance(const ComponentFit::Gain& gain) const;
  [[nodiscard]] double significance_of(const Component& c, const ComponentFit::Gain& gain) const;
  [[nodiscard]] bool is_foreign(Complex pole) const;
  Step best_reshaping(int more);
  void consider(const Component& c, double threshold, Step& best, double level = 0);
  [[nodiscard]] double harm_of_leaving(const Step& step) const;
  void consider_peak(double rate, bool early, Step& best);
  void consider_spikes(Step& best);
  Step best_addition();
  void take(const Step& step);
  void prune();
  void cover_truncation();
  [[nodiscard]] Residuals residuals() const;

  ComponentFit& fit_;
  ResidualScan& scan_;
  GrowthRules rules_;
  LineParts parts_;
  Leftovers leftovers_;
  bool full_ = false;  // a step was not tried for lack of room
};

}  // namespace fidfreq
