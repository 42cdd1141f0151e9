// The methods `hilbert` and `baseband`: the odd polynomial, fitted to the phase of the cleaned
// points.
#pragma once

#include "estimate/methods/odd_polynomial.hpp"
#include "estimate/methods/window.hpp"

namespace fidfreq {

// Sets chi^2, its degrees of freedom and its p-value, from a whitened sum of squares.
void test_residuals(const Subject& subject, double squares, Index ndf, Measurement& result);

class PhaseFit {
 public:
  explicit PhaseFit(Index pitch) : polynomial_(pitch), weights_(pitch) {}

  // With the options' order and threshold.
  Measurement run(const Subject& subject, Trace* trace);
  // `terms` is 0 for the fewest that the residuals accept.
  Measurement run(const Subject& subject, const Window& window, int terms, Trace* trace);

  // Of the last run.
  [[nodiscard]] const Window& window() const { return window_; }
  [[nodiscard]] double cleaning_variance() const { return cleaning_variance_; }  // of the frequency

 private:
  [[nodiscard]] int fewest_accepted_terms(const Subject& subject, Index rows) const;

  OddPolynomial polynomial_;
  Buffer<double> weights_;
  Window window_;
  double cleaning_variance_ = 0;
};

}  // namespace fidfreq
