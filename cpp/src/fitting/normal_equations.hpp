// Least squares from the products of the columns. Columns are taken into the fit one by one.
#pragma once

#include "signal/basics.hpp"

namespace fidfreq {

// Turns row i of a symmetric matrix into that row of its Cholesky factor, whose earlier rows stand
// above it. If those already span it, returns false and makes its diagonal infinite.
bool extend_cholesky(double* factor, Index pitch, Index i);

class NormalEquations {
 public:
  explicit NormalEquations(int most_columns);

  // Begins a problem. The target is column number `columns`.
  void reset(int columns);
  // Gives one product, for j <= i.
  void set(int i, int j, double product) { gram_[i * pitch_ + j] = product; }
  // Replaces columns j and j + 1 by cosine j + sine (j + 1) and cosine (j + 1) - sine j.
  void rotate(int j, double cosine, double sine);
  [[nodiscard]] double product(int i, int j) const {
    return gram_[std::max(i, j) * pitch_ + std::min(i, j)];
  }

  // Takes a column in, with `ridge` added to its own product. Returns the fall of the sum of
  // squares. A column that the others span gets a coefficient of zero.
  double take(int column, double ridge = 0);

  // The part of the last column's own product, with its ridge, that the earlier ones do not span.
  [[nodiscard]] double last_pivot() const { return square(factor_[(taken_ - 1) * (pitch_ + 1)]); }
  // Takes all columns out of the fit again.
  void restart() { taken_ = 0; }

  // These arrays have an entry for each column, taken or not.
  void coefficients(double* out) const { unwind(solved_.data(), out); }
  // Multiplies by the coefficients' covariance, for unit noise. `out` may be `values`.
  void covariance_times(const double* values, double* out);
  // Of a column's coefficient, for unit noise. It is infinite for one that the others span.
  double variance(int column);

 private:
  void unwind(const double* solved, double* out) const;

  Index pitch_;
  int columns_ = 0, taken_ = 0;
  Buffer<double> gram_, factor_, solved_, scratch_;
  Buffer<int> order_;
};

}  // namespace fidfreq
