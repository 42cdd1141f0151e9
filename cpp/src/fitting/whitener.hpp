// Makes stationary, correlated noise white, through the Cholesky factor L of its banded
// Toeplitz covariance.
#pragma once

#include <array>

#include "signal/basics.hpp"

namespace fidfreq {

class Whitener {
 public:
  // Allocates nothing later for up to so many lags.
  explicit Whitener(Index lags);

  // The covariance of points 0, 1, ... band apart, for up to `rows` points. The factor treats a
  // share `ridge` of each point's variance as added and independent; variance_of() does not.
  void factor(const double* covariance, Index band, Index rows, double ridge = 0);

  // x <- L^-1 x, for `count` padded columns that are `pitch` apart.
  void apply(double* columns, Index pitch, int count, Index rows) const;
  // The products that those columns would then have, as Kernels::whitened_gram gives them. The
  // columns are used up.
  void products(double* columns, Index pitch, int count, Index rows, double* gram,
                Index gram_pitch) const;
  // w <- L^-T w: turns weights on whitened points into weights on the points. They are those
  // from point `first` on.
  void apply_transposed(double* weights, Index rows, Index first = 0) const;

  // x <- L x, which undoes apply(); and w <- L^T w, which undoes apply_transposed().
  void undo(double* x, Index rows) const;
  void undo_transposed(double* weights, Index rows) const;

  // False if the factor has a ridge.
  [[nodiscard]] bool exact() const { return exact_; }
  // The same as variance_of(), from the weights' products at lags 0 to 2. The last stands for all
  // longer lags too, which is right for smooth weights.
  [[nodiscard]] double variance_from_lags(const std::array<double, 3>& products) const;
  // The variance of a long mean of points, times their number.
  [[nodiscard]] double density() const;
  // The same for points that are first turned back by this angle each.
  [[nodiscard]] double density(double angle) const;
  [[nodiscard]] double variance() const { return covariance_[0]; }
  // The variance of the sum of weights[k] point[k].
  [[nodiscard]] double variance_of(const double* weights, Index rows) const;

 private:
  void factor_any(double diagonal, double least);
  void factor_usual(double diagonal, double least);
  // 1 / L[i][i], then L[i][i - m] / L[i][i] for m = 1 ... band.
  [[nodiscard]] const double* row(Index i) const {
    return &factor_[std::min(i, stored_ - 1) * (band_ + 1)];
  }

  Index band_ = 0, stored_ = 0;
  bool exact_ = true;
  Buffer<double> covariance_, factor_;
};

}  // namespace fidfreq
