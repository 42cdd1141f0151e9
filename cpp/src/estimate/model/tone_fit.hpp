// The line and steady tones, by linear least squares alone. Most records need no more.
//
// The line is a sum of orthogonal polynomials, so only the tones have equations to solve. A tone is
// two columns, itself and its slope in time, which takes up an error of its frequency. The points
// are not whitened: for columns so narrow in frequency, that would gain nothing.
#pragma once

#include "estimate/model/leftovers.hpp"
#include "estimate/model/polynomials.hpp"
#include "estimate/plan/budget.hpp"
#include "fitting/normal_equations.hpp"

namespace fidfreq {

class ToneFit final : public Parts {
 public:
  explicit ToneFit(Index pitch);

  // Begins with the terms of the line that each explain most of what is left. The points must be
  // complex, with the line at their carrier.
  void open(const Baseband& points, double rate);
  // Adds terms while they are significant. Returns false if it takes more than so many.
  bool fit_alone(double most_terms);
  // Adds terms, and the tones that do harm. Returns false if something else does harm too, or if
  // the budget ends first.
  bool grow(Leftovers& leftovers, Harm& harm, Budget& budget);

  [[nodiscard]] int leading_terms() const { return leading_; }
  [[nodiscard]] int unknowns() const { return 2 * terms_ + 4 * tones_; }
  [[nodiscard]] const Residuals& residuals() const { return left_; }
  [[nodiscard]] const double* line() const { return line_.data(); }
  [[nodiscard]] const double* residual() const { return residual_.data(); }
  // What the thing that it stopped at would add to the frequency's variance.
  [[nodiscard]] double variance_left() const { return variance_left_; }

  [[nodiscard]] int count() const override { return tones_ + 1; }
  const Component& operator[](int j) const override { return parts_[j]; }
  double* evaluate(int j) override;
  double variance_after_cleaning(double* weights) override;

 private:
  static constexpr int kMostTones = 8, kMostColumns = 2 * kMostTones;
  using Terms = std::array<Complex, DecayingPolynomials::kMostTerms>;
  using Sizes = std::array<Complex, kMostColumns>;

  double* column(int j) { return &columns_[2 * pitch_ * j]; }
  Complex product(const double* a, const double* b) const;
  [[nodiscard]] Complex coefficient(int k) const;
  double gain_of_terms();
  [[nodiscard]] double threshold_for_terms(double variance) const;
  void take_terms();
  void make_columns(int tone);
  double solve();
  void find_residuals();
  bool add_tone(const Leftovers::Peak& peak, double needed);
  [[nodiscard]] double tone_work() const;
  bool settle(Budget& budget);
  bool is_spiked(const Leftovers& leftovers, const Harm& harm);
  [[nodiscard]] bool is_foreign(Complex pole) const;

  const Baseband* points_ = nullptr;
  Index pitch_;
  DecayingPolynomials polynomials_;
  NormalEquations equations_{2 * kMostColumns};
  int terms_ = 0, leading_ = 0, tones_ = 0;
  double beyond_line_ = 0;  // the sum of squares that the polynomials leave
  double explained_ = 0;    // and what the tones take off that
  double least_variance_ = 0, variance_left_ = 0;
  Residuals left_{};
  std::array<Component, kMostTones + 1> parts_;
  // Of the tones' columns: the coefficients on the polynomials, the products with each other and
  // with the points, and the fitted sizes.
  std::array<Terms, kMostColumns> shares_;
  std::array<Sizes, kMostColumns> products_;
  Sizes with_points_, sizes_;
  Buffer<double> columns_, line_, residual_, whitened_, spare_;
};

}  // namespace fidfreq
