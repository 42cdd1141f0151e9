#include "fitting/normal_equations.hpp"

namespace fidfreq {
namespace {

// The rows are mostly too short for a call of the vector kernel to pay.
double short_dot(const double* a, const double* b, Index n) {
  constexpr Index kLong = 24;
  if (n >= kLong) return kernels().dot(a, b, n);
  double sum = 0;
  for (Index k = 0; k < n; ++k) sum += a[k] * b[k];
  return sum;
}

}  // namespace

bool extend_cholesky(double* factor, Index pitch, Index i) {
  constexpr double kDependent = 1e-13;  // the share of a column's square that is only rounding
  double* row = factor + i * pitch;
  for (Index j = 0; j < i; ++j)
    row[j] = (row[j] - short_dot(row, factor + j * pitch, j)) / factor[j * pitch + j];
  const double own = row[i] - short_dot(row, row, i);
  const bool independent = own > kDependent * std::abs(row[i]);
  row[i] = independent ? std::sqrt(own) : kInfinity;
  return independent;
}

NormalEquations::NormalEquations(int most_columns)
    : pitch_(most_columns + 1),
      gram_(pitch_ * pitch_),
      factor_(pitch_ * pitch_),
      solved_(pitch_),
      scratch_(pitch_),
      order_(pitch_) {}

void NormalEquations::reset(int columns) {
  columns_ = columns;
  taken_ = 0;
  for (int i = 0; i <= columns; ++i) std::fill_n(&gram_[i * pitch_], i + 1, 0.0);
}

void NormalEquations::rotate(int j, double cosine, double sine) {
  const auto turned = [&](double a, double b) {
    return std::pair(cosine * a + sine * b, cosine * b - sine * a);
  };
  for (int k = 0; k <= columns_; ++k) {
    if (k == j || k == j + 1) continue;
    const auto [a, b] = turned(product(j, k), product(j + 1, k));
    set(std::max(j, k), std::min(j, k), a), set(std::max(j + 1, k), std::min(j + 1, k), b);
  }
  const auto [aa, ab] = turned(product(j, j), product(j, j + 1));
  const auto [ba, bb] = turned(product(j + 1, j), product(j + 1, j + 1));
  set(j, j, turned(aa, ba).first);
  set(j + 1, j, turned(aa, ba).second);
  set(j + 1, j + 1, turned(ab, bb).second);
}

double NormalEquations::variance(int column) {
  double sum = 0;
  for (int i = 0; i < taken_; ++i) {
    const double* row = &factor_[i * pitch_];
    if (order_[i] == column && std::isinf(row[i])) return kInfinity;
    scratch_[i] = ((order_[i] == column ? 1 : 0) - short_dot(row, scratch_.data(), i)) / row[i];
    sum += square(scratch_[i]);
  }
  return sum;
}

double NormalEquations::take(int column, double ridge) {
  const int i = taken_++;
  order_[i] = column;
  double* row = &factor_[i * pitch_];
  for (int j = 0; j <= i; ++j) row[j] = product(column, order_[j]);
  row[i] += ridge;
  extend_cholesky(factor_.data(), pitch_, i);
  solved_[i] = (product(columns_, column) - short_dot(row, solved_.data(), i)) / row[i];
  return square(solved_[i]);
}

void NormalEquations::covariance_times(const double* values, double* out) {
  for (int i = 0; i < taken_; ++i) {
    const double* row = &factor_[i * pitch_];
    scratch_[i] = (values[order_[i]] - short_dot(row, scratch_.data(), i)) / row[i];
  }
  unwind(scratch_.data(), out);
}

void NormalEquations::unwind(const double* solved, double* out) const {
  std::fill_n(out, columns_, 0.0);
  for (int i = taken_; i-- > 0;) {
    double value = solved[i];
    for (int j = i + 1; j < taken_; ++j) value -= factor_[j * pitch_ + i] * out[order_[j]];
    out[order_[i]] = value / factor_[i * pitch_ + i];
  }
}

}  // namespace fidfreq
