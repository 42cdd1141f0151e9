// Dense linear algebra.
#pragma once

#include "kernels/simd.hpp"

namespace fidfreq::isa {

inline double dot(const double* a, const double* b, Index n) {
  Vec first(0.0), second(0.0);
  Index i = 0;
  for (; i + 2 * kWidth <= n; i += 2 * kWidth) {
    first += load(a + i) * load(b + i);
    second += load(a + i + kWidth) * load(b + i + kWidth);
  }
  double sum = xsimd::reduce_add(first + second);
  for (; i < n; ++i) sum += a[i] * b[i];
  return sum;
}

inline void add_scaled(double* y, double factor, const double* x, Index n) {
  Index i = 0;
  for (; i + kWidth <= n; i += kWidth) store(y + i, load(y + i) + factor * load(x + i));
  for (; i < n; ++i) y[i] += factor * x[i];
}

inline double project_out(const double* columns, Index rows, Index count, double* v,
                          double* sizes) {
  for (Index j = 0; j < count; ++j) {
    sizes[j] = dot(columns + j * rows, v, rows);
    add_scaled(v, -sizes[j], columns + j * rows, rows);
  }
  return dot(v, v, rows);
}

inline void chebyshev(Index n, Index pitch, int count, double* columns) {
  const double step = 2 / static_cast<double>(n - 1);
  for (Index i = 0; i < n; i += kWidth) {
    const Vec index = lane_numbers() + static_cast<double>(i), t = step * index - 1.0;
    Vec now = xsimd::select(index < Vec(static_cast<double>(n)), Vec(1.0), Vec(0.0));
    Vec before = now * t;
    for (int j = 0; j < count; ++j) {
      store(columns + j * pitch + i, now);
      const Vec next = 2.0 * t * now - before;
      before = now;
      now = next;
    }
  }
}

inline void odd_powers(const double* scale, Index n, double first, double step, Index pitch,
                       int count, double* columns) {
  for (Index i = 0; i < n; i += kWidth) {
    const Vec t = first + step * (lane_numbers() + static_cast<double>(i));
    Vec value = load(scale + i) * t;
    for (int j = 0; j < count; ++j, value *= t * t) store(columns + j * pitch + i, value);
  }
}

}  // namespace fidfreq::isa
