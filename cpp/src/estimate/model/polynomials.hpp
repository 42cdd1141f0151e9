// The columns p_k(t) exp(-rate t), with polynomials p_k that make them orthogonal over the points.
// Stieltjes's three-term recurrence gives them one after another.
#pragma once

#include "signal/basics.hpp"

namespace fidfreq {

class DecayingPolynomials {
 public:
  explicit DecayingPolynomials(Index pitch) : pitch_(pitch), storage_(3 * pitch) {}

  // Makes the first, which is 1 at the first point. Each is also projected on the column `data`.
  void start(Index count, double rate, const double* data) {
    rows_ = padded(count), data_ = data,
    scale_ = 4 / std::min(static_cast<double>(count), 4 / std::max(rate, 1e-30) + 4);
    now_ = storage_.data(), before_ = now_ + pitch_, next_ = before_ + pitch_;
    fill_decay(rate, count, now_);
    std::fill(now_ + count, now_ + rows_, 0.0);
    sums_ = kernels().next_polynomial(now_, now_, rows_, 0, 1, 0, data, data + pitch_, before_);
    earlier_squares_ = kInfinity;
  }

  void advance() {
    const double centre = sums_.timed / sums_.squares, back = sums_.squares / earlier_squares_;
    earlier_squares_ = sums_.squares;
    sums_ = kernels().next_polynomial(now_, before_, rows_, scale_, -scale_ * centre, -back, data_,
                                      data_ + pitch_, next_);
    std::swap(before_, now_), std::swap(now_, next_);
  }

  // These are padded. The one before stays valid for one more step.
  [[nodiscard]] const double* values() const { return now_; }
  [[nodiscard]] const double* values_before() const { return before_; }
  [[nodiscard]] double squares() const { return sums_.squares; }
  // The data's least-squares coefficient on it.
  [[nodiscard]] Complex coefficient() const { return Complex(sums_.re, sums_.im) / sums_.squares; }

 private:
  Index pitch_, rows_ = 0;
  Buffer<double> storage_;
  const double* data_ = nullptr;
  double *now_ = nullptr, *before_ = nullptr, *next_ = nullptr;
  double scale_ = 1, earlier_squares_ = 1;
  PolynomialSums sums_{};
};

}  // namespace fidfreq
