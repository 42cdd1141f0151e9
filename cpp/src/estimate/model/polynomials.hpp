// The columns p_k(t) exp(-rate t), with polynomials p_k that make them orthogonal over the points.
// Stieltjes's three-term recurrence gives them one after another.
#pragma once

#include "estimate/model/component.hpp"

namespace fidfreq {

class DecayingPolynomials {
 public:
  static constexpr int kMostTerms = Component::kMostTerms + 3;

  explicit DecayingPolynomials(Index pitch) : pitch_(pitch), storage_(kMostTerms * pitch) {}

  // Makes the first, which is 1 at the first point. Each is also projected on the column `data`.
  void start(Index count, double rate, const double* data) {
    rows_ = padded(count), data_ = data, made_ = 1, rate_ = rate;
    scale_ = 4 / std::min(static_cast<double>(count), 4 / std::max(rate, 1e-30) + 4);
    double* first = storage_.data();
    fill_decay(rate, count, first);
    std::fill(first + count, first + rows_, 0.0);
    sums_[0] = kernels().next_polynomial(first, first, rows_, 0, 1, 0, data, data + pitch_, first);
  }

  // Makes those that are still missing of so many.
  void extend(int terms) {
    for (; made_ < terms; ++made_) {
      const PolynomialSums& last = sums_[made_ - 1];
      const double back = made_ > 1 ? last.squares / squares(made_ - 2) : 0;
      sums_[made_] =
          kernels().next_polynomial(values(made_ - 1), values(std::max(made_ - 2, 0)), rows_,
                                    scale_, -scale_ * last.timed / last.squares, -back, data_,
                                    data_ + pitch_, &storage_[made_ * pitch_]);
    }
  }

  [[nodiscard]] double rate() const { return rate_; }
  // These are padded.
  [[nodiscard]] const double* values(int k) const { return &storage_[k * pitch_]; }
  [[nodiscard]] double squares(int k) const { return sums_[k].squares; }
  // The data's least-squares coefficient.
  [[nodiscard]] Complex coefficient(int k) const {
    return Complex(sums_[k].re, sums_[k].im) / squares(k);
  }

  // Writes the same for another column, and for some terms.
  void project(const double* column, Span terms, Complex* out) const {
    kernels().project_on(values(static_cast<int>(terms.start)), terms.size(), column, pitch_, rows_,
                         reinterpret_cast<double*>(out + terms.start));
    for (Index k = terms.start; k < terms.stop; ++k) out[k] /= squares(static_cast<int>(k));
  }
  // Writes the column that has these coefficients.
  void sum(const Complex* coefficients, int terms, double* column) const {
    kernels().sum_of(values(0), terms, reinterpret_cast<const double*>(coefficients), pitch_, rows_,
                     column);
  }

 private:
  Index pitch_, rows_ = 0;
  Buffer<double> storage_;
  const double* data_ = nullptr;
  double scale_ = 1, rate_ = 0;
  int made_ = 0;
  std::array<PolynomialSums, kMostTerms> sums_{};
};

}  // namespace fidfreq
