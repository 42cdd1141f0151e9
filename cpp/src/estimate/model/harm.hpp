// What a leftover in the points would do to the frequency.
//
// The fitted frequency is a weighted sum of the points. So the product of those weights with
// anything else that the points hold is the shift that it causes.
#pragma once

#include "estimate/baseband/baseband.hpp"
#include "estimate/methods/odd_polynomial.hpp"

namespace fidfreq {

// Shifts are in cycles a sample.
class Harm {
 public:
  Harm(const Settings& settings, Index pitch);

  // `known` is the column of a template, which has been taken off the points; or null.
  void open(const Baseband& points, const Candidate& line, const double* known) {
    points_ = &points, line_ = &line, known_ = known;
  }
  // Takes the weights of the method's fit, for a line that is this column.
  void weigh(const double* line);

  // The points that have weight, from the first on.
  [[nodiscard]] Index window() const { return window_; }
  // The frequency's variance, for samples of unit noise.
  [[nodiscard]] double noise() const { return noise_; }
  // The variance of the noise that would leave as much in the terms just beyond the fitted ones.
  [[nodiscard]] double misfit() const { return misfit_; }
  // The real part is a column's shift, and the imaginary part that of the column times i.
  [[nodiscard]] Complex shift(const double* column) const;
  // The mean square shift of exp(pole k), over all phases.
  double of_exponential(Complex pole);

 private:
  const Settings& settings_;
  const Baseband* points_ = nullptr;
  const Candidate* line_ = nullptr;
  const double* known_ = nullptr;
  OddPolynomial polynomial_;
  Index pitch_, window_ = 0;
  double noise_ = 0, misfit_ = 0;
  Buffer<double> weights_, column_;
};

}  // namespace fidfreq
