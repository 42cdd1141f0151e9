// Grows a model until it leaves only noise. Each step takes whichever change explains most of what
// is left: more terms for a component, a new exponential, or points that are set free.
#pragma once

#include "estimate/model/component_fit.hpp"
#include "estimate/model/residual_scan.hpp"

namespace fidfreq {

struct GrowthRules {
  double line_rate = 0;  // of the first component, in nepers a point: it sets that one's own width
  int most_terms = Component::kMostTerms;
  bool expected = true;  // what is expected may be added: the pulse's transient and the I/Q image
  bool others = true;    // and so may whatever a search of the residuals finds
  double most_work = kInfinity;  // in the units of ComponentFit::work()
};

class Growth {
 public:
  Growth(ComponentFit& fit, ResidualScan& scan) : fit_(fit), scan_(scan) {}

  // The fit must hold the line, as its first component, and any others that are known. Returns
  // false if it ran out of room, steps or work.
  bool run(const GrowthRules& rules);

 private:
  struct Step {
    double gain = 0, merit = 0;  // the merit is the fall of chi^2, less what chance could give
    int owner = -1;              // the component to reshape, or -1 to add one
    Component shape;
  };
  [[nodiscard]] double significance(const ComponentFit::Gain& gain) const;
  [[nodiscard]] double significance_of(const Component& c, const ComponentFit::Gain& gain) const;
  [[nodiscard]] double significance_of_free(const ComponentFit::Gain& gain, Span run) const;
  [[nodiscard]] bool lies_within(Complex pole, int j, double widths) const;
  [[nodiscard]] bool is_foreign(Complex pole) const;
  [[nodiscard]] bool is_transient(double rate) const;
  [[nodiscard]] Index transients() const;
  [[nodiscard]] bool may_fit_noise() const;
  [[nodiscard]] bool lacks_image() const;
  Step best_reshaping(int more);
  Step best_addition(bool anywhere);
  void take(const Step& step);
  void prune();
  void gather_line();
  void cover_truncation();

  ComponentFit& fit_;
  ResidualScan& scan_;
  GrowthRules rules_;
  bool crowded_ = false;
};

}  // namespace fidfreq
