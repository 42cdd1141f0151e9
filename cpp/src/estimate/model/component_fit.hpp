// Fits a sum of components to the points: their polynomials by linear least squares, and their
// poles by Gauss-Newton steps (variable projection).
#pragma once

#include <vector>

#include "estimate/model/columns.hpp"
#include "estimate/model/component.hpp"
#include "estimate/model/polynomials.hpp"

namespace fidfreq {

class ComponentFit final : public Parts {
 public:
  ComponentFit(Index pitch, int most_columns, bool preallocate);

  // Begins with no component.
  void open(const Baseband& points);
  [[nodiscard]] const Baseband& points() const { return *points_; }
  [[nodiscard]] int count() const override { return count_; }
  Component& operator[](int j) { return components_[j]; }
  const Component& operator[](int j) const override { return components_[j]; }

  // These change the model, which must then be fitted again.
  void add(const Component& component) { components_[count_++] = component; }
  void remove(int j);
  void reshape(int j, int terms, int skew_terms);

  void set_chirp(int j, double chirp);

  // It takes no further step once work() has passed `most_work`.
  void fit(int most_steps, double most_work = kInfinity);
  // Makes the next fit weigh the priors against the noise that the last one left.
  void weigh_priors() { prior_variance_ = kInfinity; }
  // These go back to an earlier model, and fit it.
  [[nodiscard]] std::vector<Component> components() const {
    return {&(*this)[0], &(*this)[count_]};
  }
  void restore(const std::vector<Component>& earlier);

  // The rest is of the last fit. Gains are falls of the whitened sum of squares.

  // What a change would gain with all poles as they are, and the unknowns that it adds. The gain is
  // zero if the points or the store have no room for it.
  struct Gain {
    double squares = 0;
    int unknowns = 0;
    double size_squared = 0;  // of the new coefficients, roughly
  };
  Gain gain_of_adding(Component component);
  Gain gain_of_reshaping(int j, int terms, int skew_terms);
  // Makes room again after a trial of many terms. The model and its fit stay as they are.
  void drop_spare_columns(int j);
  // What would be lost without this component, if the others adjusted linearly.
  Gain gain_of_keeping(int j);

  [[nodiscard]] bool has_room(int columns, int unknowns) const;
  // Multiplications since open(), roughly. Unlike time, it is the same on every run.
  [[nodiscard]] double work() const { return columns_.work(); }
  [[nodiscard]] double squares() const { return squares_; }
  [[nodiscard]] double data_squares() const { return columns_.data_squares(); }
  [[nodiscard]] double values() const;  // the real numbers that were fitted
  [[nodiscard]] double freedom() const { return values() - columns_.rank(); }
  // Per sample, and no lower than rounding makes it.
  [[nodiscard]] double variance() const {
    return squares_ / std::max(freedom(), 1.0) + least_variance_;
  }
  [[nodiscard]] double least_variance() const { return least_variance_; }
  [[nodiscard]] const double* whitened_residual() const { return residual_.data(); }
  double* evaluate(int j) override;
  double variance_after_cleaning(double* weights) override;
  // A sum of columns' coefficients, each times a factor.
  using Term = Columns::Term;
  using Sum = std::vector<Term>;
  // Those that give a component's values at points k - 1, k and k + 1.
  std::array<Sum, 3> values_around(int j, Index k);
  [[nodiscard]] Complex value_of(const Sum& sum) const;
  // Of the real parts of two sums, for unit noise.
  double covariance(const Sum& a, const Sum& b);

 private:
  void make_columns(Component& c, int terms);
  void make_exponentials(Component& c, int terms);
  void make_slope(Component& c);
  void drop_columns(Component& c);
  [[nodiscard]] bool owns(const Component& c, int column) const;
  template <class Use>
  void for_unknowns(const Component& c, Span terms, Span skew_terms, Use use) const;
  double solve_linear();
  void solve_with_slopes(double squares);
  void find_residuals();
  bool move_poles(double share);
  using Terms = std::array<Term, Component::kMostTerms + 2>;
  int list_terms(const Component& c, bool with_slopes, Terms& terms) const;
  void sum_of(const Term* terms, int count, double* out) const;
  Gain try_unknowns(const Component& c, Span terms, Span skew_terms);

  const Baseband* points_ = nullptr;
  Index pitch_;
  Columns columns_;
  DecayingPolynomials polynomials_;
  double polynomials_rate_ = kNaN;  // of those that were made last
  Buffer<Component> components_;
  struct Place {
    Complex pole, phase, step;
    double turn;
  };
  Buffer<Place> places_;  // where each component was before the last step, and that step
  Buffer<Unknown> listed_;
  const Complex* coefficients_ = nullptr;
  int count_ = 0;
  double squares_ = 0, least_variance_ = 0;
  double prior_variance_ = 0;  // the noise against which the priors are weighed
  Buffer<double> residual_, carrier_, sums_;
};

}  // namespace fidfreq
