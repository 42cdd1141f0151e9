#include "fitting/least_squares.hpp"

namespace fidfreq {

void LeastSquares::reset(Index rows, int columns) {
  rows_ = rows;
  pitch_ = padded(rows);
  columns_ = columns;
  used_ = 0;
  double* first = storage_.reserve(pitch_ * (columns + 1));
  if (pitch_ == 0) return;
  for (int j = 1; j <= columns + 1; ++j) std::fill_n(first + j * pitch_ - kLanes, kLanes, 0.0);
}

bool LeastSquares::absorb() {
  constexpr double kDependent = 1e-26;  // squared share of a column that is only rounding
  const Kernels& vector = kernels();
  const int j = used_++;
  double* v = column(j);
  const double left = vector.project_out(column(0), pitch_, j, v, triangle_[j].data());
  const bool independent = left > kDependent * sum_of_squares(triangle_[j], j) && left > 0;
  triangle_[j][j] = independent ? std::sqrt(left) : kInfinity;
  vector.shift_and_scale(v, pitch_, 0, 1 / triangle_[j][j]);
  chi2_ = vector.project_out(v, pitch_, 1, target(), &projections_[j]);
  return independent;
}

bool LeastSquares::absorb_all() {
  bool independent = true;
  while (used_ < columns_) independent &= absorb();
  return independent;
}

double LeastSquares::chi2(int terms) const {
  double sum = chi2_;
  for (int j = terms; j < used_; ++j) sum += square(projections_[j]);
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
