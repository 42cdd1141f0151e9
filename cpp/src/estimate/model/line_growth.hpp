// Grows a model of many lines, of which none is singled out.
//
// Every line begins as a Lorentzian. Where several of those only mimic one line of another shape,
// they are replaced by one component with a polynomial of its own.
#pragma once

#include <functional>

#include "estimate/model/component_fit.hpp"
#include "estimate/model/noise.hpp"
#include "estimate/model/residual_scan.hpp"

namespace fidfreq {

class LineGrowth {
 public:
  static constexpr int kMostLines = 64;
  // The numbers of components in the fit.
  using Cluster = std::vector<int>;

  // The points must be a record's own samples, the first of them `lead` samples after the pulse.
  LineGrowth(const Baseband& points, double lead);

  // Adds components while they are significant, up to so many, and then drops needless ones.
  void grow(int most = kMostLines);
  // Adds the best Lorentzian with a wanted frequency, however weak. False if there is none.
  bool force(const std::function<bool(double)>& wanted);
  // Drops a marginal member of a cluster; or else replaces all by one shaped line, if that fits as
  // well. False if it does neither.
  bool merge(const Cluster& members);
  void drop(int j);
  // Calls read() on a fit in which each shaped line is the Lorentzian that stands for it best.
  void as_lorentzians(const std::function<void()>& read);

  // Its first component is the offset.
  ComponentFit& fit() { return fit_; }
  // False if it ran out of room or work while there was more to find.
  [[nodiscard]] bool complete() const { return complete_; }
  // What the residuals hold at a component's frequency.
  [[nodiscard]] Noise noise_at(const Component& c) const;
  // The fall of chi^2 that makes a line real, where noise had every frequency to try.
  [[nodiscard]] double confirming_gain() const;

  // In sums of half widths. Within the first, either line's errors depend on the other. The two
  // Lorentzians that best mimic a flat-topped line lie just within the second.
  static constexpr double kOverlapping = 2, kNear = 5;
  [[nodiscard]] std::vector<Cluster> clusters(double half_widths) const;
  // True if they lie within so many times the sum of their half widths.
  [[nodiscard]] bool overlap(const Component& a, const Component& b, double half_widths) const;
  bool mimics_one_line(const Cluster& members);

 private:
  [[nodiscard]] double width(const Component& c) const;
  [[nodiscard]] double apart(const Component& a, const Component& b) const;
  [[nodiscard]] double level_at(const Component& c) const;
  [[nodiscard]] Index lines_around(const Component& c, double half_widths) const;
  [[nodiscard]] double threshold_for(const Component& c) const;
  [[nodiscard]] double needed_gain(const Component& c) const;
  template <class Change>
  bool attempt(double needed, Change change);
  bool add_best(const std::function<bool(double)>& wanted, bool forced);
  bool split_best(const std::function<bool(double)>& wanted, bool forced);
  void split(int j, int parts, Complex step);
  void prune();
  bool has_slight_part(const Cluster& members);
  bool starts_flat(const Cluster& members);
  // True if one of them lies on top of another, or is its broad foot.
  [[nodiscard]] bool has_tail(const Cluster& members) const;
  [[nodiscard]] Complex best_pole_for(const Cluster& members) const;

  const Baseband& points_;
  ComponentFit fit_;
  ResidualScan scan_;
  double lead_, most_work_;
  bool complete_ = true;
};

}  // namespace fidfreq
