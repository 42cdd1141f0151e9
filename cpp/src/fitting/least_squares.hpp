// Linear least squares by modified Gram-Schmidt.
//
// The target is orthogonalised like a further column, which makes the method as stable as
// Householder's. Nested models come for free: each column's gain in chi^2 is known.
#pragma once

#include <array>

#include "signal/basics.hpp"

namespace fidfreq {

class LeastSquares {
 public:
  static constexpr int kMaxColumns = 24;
  using Vector = std::array<double, kMaxColumns>;

  LeastSquares() = default;
  LeastSquares(Index rows, int columns) : storage_(padded(rows) * (columns + 1)) {}

  // Begins a problem. The caller then fills target() and the columns.
  void reset(Index rows, int columns);
  double* target() { return storage_.data(); }
  double* column(int j) { return storage_.data() + (j + 1) * pitch_; }
  [[nodiscard]] int columns() const { return columns_; }
  // The distance between columns; the target is the one before the first.
  [[nodiscard]] Index pitch() const { return pitch_; }

  // Turns the target into the residual. A column that the earlier ones already span gets a
  // coefficient of zero, and makes this return false.
  bool solve();

  [[nodiscard]] const double* residual() const { return storage_.data(); }
  // Sum of squared residuals with the first `terms` columns.
  [[nodiscard]] double chi2(int terms) const;
  [[nodiscard]] double chi2() const { return chi2_; }
  // The target's part along what column j adds to the earlier ones.
  [[nodiscard]] double projection(int j) const { return projections_[j]; }
  [[nodiscard]] Vector coefficients(int terms) const;

  // For the estimate g . coefficients: its parts u along the orthonormal columns. Its variance
  // is |u|^2 if the target's noise is white with unit variance.
  [[nodiscard]] Vector response(const Vector& g, int terms) const;
  // The weights that give that estimate from the target.
  void weights(const Vector& response, int terms, double* out);

 private:
  Index rows_ = 0, pitch_ = 0;
  int columns_ = 0;
  double chi2_ = 0;
  Buffer<double> storage_;
  std::array<Vector, kMaxColumns> triangle_{};  // R, by column
  Vector projections_{};                        // Q^T target
};

inline double sum_of_squares(const LeastSquares::Vector& v, int terms) {
  double sum = 0;
  for (int j = 0; j < terms; ++j) sum += square(v[j]);
  return sum;
}

}  // namespace fidfreq
