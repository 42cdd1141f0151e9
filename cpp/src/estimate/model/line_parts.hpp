// Which of a fit's components belong to the line, and which lie beside it.
#pragma once

#include "estimate/model/component_fit.hpp"
#include "estimate/model/leftovers.hpp"
#include "estimate/plan/tuning.hpp"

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

// The line is the fit's first component.
class LineParts {
 public:
  static constexpr double kFarTails =
      3 * tuning::kOwnShape;                 // widths: a line's tails reach no further
  static constexpr int kMostTransients = 2;  // the pulse leaves one or two

  LineParts(ComponentFit& fit, const GrowthRules& rules) : fit_(fit), rules_(rules) {}

  // How far a pole lies from component j, in that one's widths.
  [[nodiscard]] double widths_apart(Complex pole, int j) const;
  [[nodiscard]] bool is_transient(double rate) const;
  [[nodiscard]] Index transients() const;

  // Marks the parts of the line, which are then not subtracted. Returns the variance that covers
  // both readings of what is in doubt.
  double gather();
  // True if what lies beside the line may as well be noise.
  bool is_crowded();

 private:
  struct Reading {
    bool is_own = false, is_shoulder = false;
    double doubt = 0;  // the share of its shift that the error is to cover
  };
  bool is_line_shaped();
  double phase_at_pulse(int j);
  Reading reading_of(int j);

  ComponentFit& fit_;
  GrowthRules rules_;
};

}  // namespace fidfreq
