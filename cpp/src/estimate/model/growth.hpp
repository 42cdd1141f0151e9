// Adds to a line's model what would harm its frequency, and leaves the rest.
//
// Each step takes whichever change explains most of what is left: more terms for a component, a
// new exponential, or points that are set free. The points and the factors are kept throughout.
#pragma once

#include "estimate/model/component_fit.hpp"
#include "estimate/model/leftovers.hpp"

namespace fidfreq {

struct GrowthRules {
  double line_rate = 0;  // of the first component, in nepers a point: it sets that one's own width
  int most_terms = Component::kMostTerms;
  bool transients = true;        // the pulse's transient may be added
  bool others = true;            // and so may whatever a search of the residuals finds
  double most_work = kInfinity;  // in the units of ComponentFit::work()
  Harm* harm = nullptr;          // without it, all that can be seen is taken to do harm
  double pulse = 0;              // its time, in points from the first
  bool keeps_image = false;      // an I/Q image is left with the line, for a later stage
};

class Growth {
 public:
  Growth(ComponentFit& fit, ResidualScan& scan, const GrowthRules& rules)
      : fit_(fit), scan_(scan), rules_(rules), leftovers_(scan, rules.harm) {}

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
  [[nodiscard]] double widths_apart(Complex pole, int j) const;
  [[nodiscard]] bool is_foreign(Complex pole) const;
  [[nodiscard]] bool is_transient(double rate) const;
  Step best_reshaping(int more);
  void consider(const Component& c, double threshold, Step& best, double level = 0);
  [[nodiscard]] double harm_of_leaving(const Step& step) const;
  bool is_crowded();
  void consider_peak(double rate, bool early, Step& best);
  void consider_spikes(Step& best);
  Step best_addition();
  void take(const Step& step);
  void prune();
  void cover_truncation();
  [[nodiscard]] Index transients() const;
  [[nodiscard]] Residuals residuals() const;
  struct Reading {
    bool is_own = false, is_shoulder = false;
    double doubt = 0;  // the share of its shift that the error is to cover
  };
  bool is_line_shaped();
  double phase_at_pulse(int j);
  Reading reading_of(int j);
  double gather_line();

  ComponentFit& fit_;
  ResidualScan& scan_;
  GrowthRules rules_;
  Leftovers leftovers_;
  bool full_ = false;  // a step was not tried for lack of room
};

}  // namespace fidfreq
