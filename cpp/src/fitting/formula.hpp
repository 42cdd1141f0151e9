// Long columns of a fit that are kept as formulas: a short polynomial times an exponential.
//
// The product of two is a geometric series, whose sum takes no pass over the rows. Against stored
// values, one table of a few hundred rows serves every block of the column. So a fit of a million
// rows stays in the processor's cache.
#pragma once

#include <array>

#include "signal/basics.hpp"

namespace fidfreq {

// At row k of n, the sum over m of coefficients[m] (k / n)^m exp(pole k).
struct Formula {
  static constexpr int kMostTerms = 5;

  // The other must have the same pole, unless this has no terms.
  void add(Complex factor, const Formula& other);
  [[nodiscard]] Formula times_time() const;

  Complex pole;
  int terms = 0;
  std::array<Complex, kMostTerms> coefficients{};
};

class FormulaRows {
 public:
  // In a `real` fit, all four products of the parts count. In a complex one only rr + ii and
  // ri - ir do, and only those are right.
  FormulaRows(Index count, bool real) : count_(count), real_(real) {}

  [[nodiscard]] Products products(const Formula& a, const Formula& b) const;
  // With stored values. `im` may be null.
  [[nodiscard]] Products products(const Formula& a, const double* re, const double* im) const;
  // Adds its values to those. `im` may be null.
  void add(const Formula& a, double* re, double* im) const;
  // The formula of a decay's orthogonal polynomial of this degree, with the decay's own length.
  [[nodiscard]] Formula orthogonal(Complex pole, int degree) const;

 private:
  [[nodiscard]] Index alive(Complex pole) const;
  [[nodiscard]] Complex sum_of_product(const Formula& a, const Formula& b) const;
  template <class Use>
  void for_blocks(const Formula& a, Use use) const;

  Index count_;
  bool real_;
};

}  // namespace fidfreq
