#include "fitting/whitener.hpp"

#include <utility>

namespace fidfreq {
namespace {

// The rows of L settle quickly, so the last one stored stands for all later ones.
Index rows_to_store(Index band) { return padded(3 * band + 8); }

}  // namespace

Whitener::Whitener(Index lags) : covariance_(lags), factor_(lags * rows_to_store(lags)) {}

void Whitener::factor(const double* covariance, Index band, Index rows, double ridge) {
  constexpr double kLeast = 1e-3;  // of a point's variance is its own, however singular the rest
  band_ = std::max<Index>(band, 2), exact_ = ridge == 0;
  stored_ = std::min(padded(rows), rows_to_store(band_));
  std::fill_n(covariance_.reserve(band_ + 1), band_ + 1, 0.0);
  std::copy_n(covariance, band + 1, covariance_.data());
  factor_.reserve(stored_ * (band_ + 1));
  const double diagonal = covariance[0] * (1 + ridge), least = kLeast * covariance[0];
  band_ == 2 ? factor_usual(diagonal, least) : factor_any(diagonal, least);
}

void Whitener::factor_any(double diagonal, double least) {
  const Index band = band_;
  const double* covariance = covariance_.data();
  double* l = factor_.data();
  for (Index i = 0; i < stored_; ++i) {
    double* now = l + i * (band + 1);
    const Index reach = std::min(i, band);
    double own = diagonal;
    for (Index m = reach; m >= 1; --m) {
      const double* earlier = now - m * (band + 1);
      double value = covariance[m] * earlier[0];
      for (Index k = m + 1; k <= reach; ++k) value -= now[k] * earlier[k - m];
      now[m] = value;
      own -= square(value);
    }
    now[0] = 1 / std::sqrt(std::max(own, least));
    for (Index m = 1; m <= band; ++m) now[m] = m <= reach ? now[m] * now[0] : 0;
  }
}

// As L D L' with a unit diagonal, so that each row waits for one division and for no root.
void Whitener::factor_usual(double diagonal, double least) {
  double last = 0, earlier = 0, last_near = 0;  // of 1 / D, and of L[i][i - 1]
  for (Index i = 0; i < stored_; ++i) {
    const double far = covariance_[2] * earlier, part = covariance_[1] - covariance_[2] * last_near;
    const double own = diagonal - far * covariance_[2] - square(part) * last;
    double* now = &factor_[3 * i];
    const double inverse = 1 / std::max(own, least);
    now[0] = std::sqrt(inverse);
    now[1] = i < 1 ? 0 : part * now[-3] * now[0];
    now[2] = i < 2 ? 0 : covariance_[2] * now[-6] * now[0];
    last_near = part * last, earlier = last, last = inverse;
  }
}

void Whitener::apply(double* columns, Index pitch, int count, Index rows) const {
  if (band_ <= Recursion::kWidestBand)
    return kernels().recurse(columns, pitch, count, rows, {factor_.data(), band_, stored_});
  // Columns run innermost, because each one alone is a chain of dependent steps.
  for (Index i = 0; i < rows; ++i) {
    const double* l = row(i);
    const Index reach = std::min(i, band_);
    double* x = columns + i;

    for (int j = 0; j < count; ++j, x += pitch) {
      double value = l[0] * x[0];
      for (Index m = reach; m >= 1; --m) value -= l[m] * x[-m];
      x[0] = value;
    }
  }
}

void Whitener::products(double* columns, Index pitch, int count, Index rows, double* gram,
                        Index gram_pitch) const {
  static constexpr auto kUnchanged = [] {
    std::array<double, 3 * kLanes<double>> factors{};
    for (Index i = 0; i < kLanes<double>; ++i) factors[3 * i] = 1;
    return factors;
  }();
  Recursion recursion{factor_.data(), band_, stored_};
  if (band_ > Recursion::kWidestBand)
    apply(columns, pitch, count, rows), recursion = {kUnchanged.data(), 2, kLanes<double>};
  kernels().whitened_gram(columns, pitch, count, rows, recursion, gram, gram_pitch);
}

// Each step waits for the last, so the usual band keeps its sums in registers.
void Whitener::apply_transposed(double* weights, Index rows, Index first) const {
  Index i = rows;
  if (band_ == 2 && rows > stored_) {
    const double own = row(rows)[0], near = row(rows)[1], far = row(rows)[2];
    double now = weights[i - 1], next = weights[i - 2];
    for (; i > stored_; --i) {
      weights[i - 1] = own * now;
      const double after = weights[i - 3] - far * now;
      now = next - near * now, next = after;
    }
    weights[i - 1] = now, weights[i - 2] = next;
  }
  while (i-- > 0) {
    const double* l = row(first + i);
    for (Index m = std::min(i, band_); m >= 1; --m) weights[i - m] -= l[m] * weights[i];
    weights[i] *= l[0];
  }
}

void Whitener::undo(double* x, Index rows) const {
  constexpr Index kChunk = 128;
  std::array<double, kChunk> sum;  // NOLINT(*-member-init): combine() fills it
  Index stop = rows;
  for (const double* l = row(rows); stop > stored_;) {
    const Index n = std::min(kChunk, stop - stored_);
    double* own = x + (stop -= n);
    kernels().combine(1 / l[0], own, l[1] / l[0], own - 1, n, sum.data());
    for (Index m = 2; m <= band_; ++m) kernels().add_scaled(sum.data(), l[m] / l[0], own - m, n);
    std::copy_n(sum.data(), n, own);
  }
  for (Index i = stop; i-- > 0;) {
    const double* l = row(i);
    double value = x[i];
    for (Index m = std::min(i, band_); m >= 1; --m) value += l[m] * x[i - m];
    x[i] = value / l[0];
  }
}

void Whitener::undo_transposed(double* weights, Index rows) const {
  for (Index i = 0; i < rows; ++i) {
    const double* l = row(i);
    weights[i] /= l[0];
    for (Index m = std::min(i, band_); m >= 1; --m) weights[i - m] += l[m] * weights[i];
  }
}

double Whitener::variance_from_lags(const std::array<double, 3>& products) const {
  double sum = covariance_[0] * products[0];
  for (Index m = 1; m <= band_; ++m) sum += 2 * covariance_[m] * products[std::min<Index>(m, 2)];
  return sum;
}

double Whitener::density() const {
  double sum = covariance_[0];
  for (Index m = 1; m <= band_; ++m) sum += 2 * covariance_[m];
  return sum;
}

double Whitener::density(double angle) const {
  const double twice = 2 * std::cos(angle);
  double sum = covariance_[0], before = 2, now = twice;
  for (Index m = 1; m <= band_; ++m)
    sum += covariance_[m] * now, before = std::exchange(now, twice * now - before);
  return std::abs(sum);
}

double Whitener::variance_of(const double* weights, Index rows) const {
  double sum = 0;
  for (Index m = 0; m <= std::min(band_, rows - 1); ++m) {
    sum += (m == 0 ? 1 : 2) * covariance_[m] * kernels().dot(weights, weights + m, rows - m);
  }
  return sum;
}

}  // namespace fidfreq
