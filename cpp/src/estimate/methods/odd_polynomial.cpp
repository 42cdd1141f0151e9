#include "estimate/methods/odd_polynomial.hpp"

#include "estimate/plan/tuning.hpp"
#include "fidfreq/fidfreq.h"

namespace fidfreq {

void OddPolynomial::solve(const PhaseRows& rows, int terms, int weighting) {
  rows_ = rows, weighting_ = weighting;
  const Index n = rows.count;
  const int others = rows.nuisance_terms;
  unit_ = rows.first + rows.step * static_cast<double>(n - 1);
  fit_.reset(n, others + terms);
  for (int j = 0; j < others; ++j) {
    for (Index k = 0; k < n; ++k)
      fit_.column(j)[k] = j == 0 ? rows.nuisance[k]
                                 : fit_.column(j - 1)[k] *
                                       (2 * static_cast<double>(k) / static_cast<double>(n) - 1);
  }
  double* constant = fit_.column(others);
  std::copy_n(rows.amplitude, n, constant);
  std::copy_n(rows.scaled_phase, n, fit_.target());
  for (Index k = 0; weighting == FIDFREQ_FIT_UNWEIGHTED && k < n; ++k)
    fit_.target()[k] /= constant[k], constant[k] = 1;
  kernels().odd_powers(constant, n, rows.first / unit_, rows.step / unit_, fit_.pitch(), terms - 1,
                       fit_.column(others + 1));
  if (weighting == FIDFREQ_FIT_COVARIANCE)
    rows.whitener->apply(fit_.target(), fit_.pitch(), others + terms + 1, n);
  fit_.solve();
  keep(terms);
}

// Smoothing with variance v turns t^3 into t^3 + 3 v t, and so on. The slope's weights undo that.
void OddPolynomial::keep(int terms) {
  const int others = rows_.nuisance_terms;
  terms_ = terms;
  coefficients_ = fit_.coefficients(others + terms);
  slope_ = {};
  slope_[others + 1] = 1 / unit_;
  for (int j = 2; j < terms; ++j)
    slope_[others + j] = -(2 * j - 1) * rows_.spread / square(unit_) * slope_[others + j - 1];
}

double OddPolynomial::omega() const {
  double sum = 0;
  for (int j = 0; j < rows_.nuisance_terms + terms_; ++j) sum += slope_[j] * coefficients_[j];
  return sum;
}

double OddPolynomial::phase_at(double time) const {
  const double* c = &coefficients_[rows_.nuisance_terms];
  const double t = time / unit_;
  double sum = 0;
  for (int j = terms_; --j > 0;) sum = sum * t * t + c[j];
  return c[0] + sum * t;
}

double OddPolynomial::squares(int terms) const {
  double sum = fit_.chi2(rows_.nuisance_terms + terms);
  if (weighting_ == FIDFREQ_FIT_UNWEIGHTED) {
    sum = 0;
    for (Index k = 0; k < rows_.count; ++k) sum += square(fit_.residual()[k] * rows_.amplitude[k]);
  }
  return weighting_ == FIDFREQ_FIT_COVARIANCE ? sum : sum / rows_.whitener->variance();
}

// Sums over blocks stand for those terms.
OddPolynomial::Beyond OddPolynomial::beyond() {
  constexpr Index kNextTerms = 8;
  const Index n = rows_.count, fitted = fit_.columns() - rows_.nuisance_terms,
              blocks = std::min(fitted + kNextTerms, n - rows_.nuisance_terms);
  const double *left = fit_.residual(), *weight = fit_.column(rows_.nuisance_terms);
  double squares = 0;
  for (Index b = 0, k = 0; b < blocks; ++b) {
    double sum = 0, weights = 1e-300;
    for (const Index stop = (b + 1) * n / blocks; k < stop; ++k)
      sum += left[k] * weight[k], weights += square(weight[k]);
    squares += square(sum) / weights;
  }
  return {squares, static_cast<double>(blocks - fitted)};
}

// Each term shifts omega. If the last shift stands clear of the noise, the last two are carried on
// as a geometric series, as in Aitken's extrapolation.
double OddPolynomial::remainder_squared(double noise) const {
  const int last = rows_.nuisance_terms + terms_ - 1;
  const double seen = square(fit_.projection(last)) - square(tuning::kDisagrees) * noise;
  if (terms_ < 4 || !(seen > 0)) return 0;
  const LeastSquares::Vector response = fit_.response(slope_, last + 1);
  const auto shift = [&](int j) { return response[j] * fit_.projection(j); };
  const double ratio = shift(last) / shift(last - 1);
  const double share = ratio < 0 ? 1 / (1 - 1 / ratio) : tuning::kSlowSeries * ratio;
  return square(std::fmin(share, tuning::kLargestRemainder) * response[last]) * seen;
}

// Omega is a weighted sum of the rows' noise, so its variance is exact for any weighting.
double OddPolynomial::variance(double* weights) {
  const int all = rows_.nuisance_terms + terms_;
  if (weighting_ == FIDFREQ_FIT_COVARIANCE && rows_.whitener->exact())
    return sum_of_squares(fit_.response(slope_, all), all);
  this->weights(weights);
  return rows_.whitener->variance_of(weights, rows_.count);
}

void OddPolynomial::weights(double* out) {
  const int all = rows_.nuisance_terms + terms_;
  fit_.weights(fit_.response(slope_, all), all, out);
  if (weighting_ == FIDFREQ_FIT_COVARIANCE) rows_.whitener->apply_transposed(out, rows_.count);
  for (Index k = 0; weighting_ == FIDFREQ_FIT_UNWEIGHTED && k < rows_.count; ++k)
    out[k] /= rows_.amplitude[k];
}

void OddPolynomial::residual_weights(double* out) const {
  kernels().combine(1 / std::sqrt(fit_.chi2() + 1e-300), fit_.residual(), 0, fit_.residual(),
                    rows_.count, out);
  rows_.whitener->apply_transposed(out, rows_.count);
}

}  // namespace fidfreq
