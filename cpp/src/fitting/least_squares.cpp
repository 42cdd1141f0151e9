#include "fitting/least_squares.hpp"

namespace fidfreq {

void LeastSquares::reset(Index rows, int columns) {
  rows_ = rows;
  pitch_ = padded(rows);
  columns_ = columns;
  double* first = storage_.reserve(pitch_ * (columns + 1));
  if (pitch_ == 0) return;
  for (int j = 1; j <= columns + 1; ++j)
    std::fill_n(first + j * pitch_ - kLanes<double>, kLanes<double>, 0.0);
}

bool LeastSquares::solve() {
  constexpr double kDependent = 1e-26;  // squared share of a column that is only rounding
  const Kernels& vector = kernels();
  std::array<double*, kMaxColumns + 1> columns;  // NOLINT(*-member-init): filled here
  std::array<double, kMaxColumns + 1> sizes;     // NOLINT(*-member-init)
  for (int j = 0; j < columns_; ++j) columns[j] = column(j);
  columns[columns_] = target();
  bool independent = true;
  double left = vector.dot(columns[0], columns[0], pitch_);
  for (int j = 0; j < columns_; ++j) {
    const bool own = left > kDependent * sum_of_squares(triangle_[j], j) && left > 0;
    independent &= own;
    triangle_[j][j] = own ? std::sqrt(left) : kInfinity;
    left =
        vector.project_out(&columns[j], columns_ + 1 - j, pitch_, 1 / triangle_[j][j], &sizes[j]);
    for (int k = j + 1; k < columns_; ++k) triangle_[k][j] = sizes[k];
    projections_[j] = sizes[columns_];
  }
  chi2_ = left;
  return independent;
}

double LeastSquares::chi2(int terms) const {
  double sum = chi2_;
  for (int j = terms; j < columns_; ++j) sum += square(projections_[j]);
  return sum;
}

LeastSquares::Vector LeastSquares::coefficients(int terms) const {
  Vector c{};
  for (int j = terms; j-- > 0;) {
    double sum = projections_[j];
    for (int k = j + 1; k < terms; ++k) sum -= triangle_[k][j] * c[k];
    c[j] = sum / triangle_[j][j];
  }
  return c;
}

LeastSquares::Vector LeastSquares::response(const Vector& g, int terms) const {
  Vector u{};
  for (int j = 0; j < terms; ++j) {
    double sum = g[j];
    for (int k = 0; k < j; ++k) sum -= triangle_[j][k] * u[k];
    u[j] = sum / triangle_[j][j];
  }
  return u;
}

void LeastSquares::weights(const Vector& response, int terms, double* out) {
  std::fill_n(out, rows_, 0.0);
  for (int j = 0; j < terms; ++j) kernels().add_scaled(out, response[j], column(j), rows_);
}

}  // namespace fidfreq
