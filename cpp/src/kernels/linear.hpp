// Dense linear algebra.
#pragma once

#include "kernels/simd.hpp"

namespace fidfreq::isa {

inline double dot(const double* a, const double* b, Index n) {
  Vec sums[4] = {Vec(0.0), Vec(0.0), Vec(0.0), Vec(0.0)};
  Index i = 0;
  for (; i + 4 * kWidth <= n; i += 4 * kWidth) {
    for (Index k = 0; k < 4; ++k) sums[k] += load(a + i + k * kWidth) * load(b + i + k * kWidth);
  }
  Vec rest(0.0);
  for_vectors(n - i, [&](Index k, auto at) { rest += at.get(a + i + k) * at.get(b + i + k); });
  return xsimd::reduce_add((sums[0] + sums[1]) + (sums[2] + sums[3]) + rest);
}

inline void add_scaled(double* y, double factor, const double* x, Index n) {
  for_vectors(n, [&](Index i, auto at) { at.put(y + i, at.get(y + i) + factor * at.get(x + i)); });
}

// Several columns at once hide the latency of the sums.
template <int kColumns>
inline void project_group(const double* unit, Index rows, double* const* columns, double* sizes) {
  Vec sums[kColumns];
  for (auto& sum : sums) sum = Vec(0.0);
  for (Index i = 0; i < rows; i += kWidth) {
    for (int j = 0; j < kColumns; ++j) sums[j] += load(unit + i) * load(columns[j] + i);
  }
  double* own[kColumns];
  for (int j = 0; j < kColumns; ++j) {
    sums[j] = Vec(sizes[j] = xsimd::reduce_add(sums[j]));
    own[j] = columns[j];
  }
  for (Index i = 0; i < rows; i += kWidth) {
    const Vec u = load(unit + i);
    for (int j = 0; j < kColumns; ++j) store(own[j] + i, load(own[j] + i) - sums[j] * u);
  }
}

inline void project_out(const double* unit, Index rows, double* const* columns, int count, double* sizes) {
  int j = 0;
  for (; j + 4 <= count; j += 4) project_group<4>(unit, rows, columns + j, sizes + j);
  if (count - j == 3) project_group<3>(unit, rows, columns + j, sizes + j);
  if (count - j == 2) project_group<2>(unit, rows, columns + j, sizes + j);
  if (count - j == 1) project_group<1>(unit, rows, columns + j, sizes + j);
}

// Each column is a chain of dependent steps, so the lanes run across columns.
inline void recurse(double* columns, Index pitch, int count, Index rows, const double* factors, Index stored) {
  for (int first = 0; first < count; first += kWidth) {
    double* x = columns + first * pitch;
    const Index used = count - first;
    Vec last(0.0), earlier(0.0);
    for (Index i = 0; i < rows; i += kWidth) {
      Vec block[kWidth];
#pragma GCC unroll 8
      for (Index l = 0; l < kWidth; ++l) block[l] = l < used ? load(x + l * pitch + i) : Vec(0.0);
      transpose(block);
#pragma GCC unroll 8
      for (Index l = 0; l < kWidth; ++l) {
        const double* f = factors + 3 * (i + l < stored ? i + l : stored - 1);
        const Vec now = (f[0] * block[l] - f[2] * earlier) - f[1] * last;
        earlier = last;
        block[l] = last = now;
      }
      transpose(block);
      const auto inside = lane_numbers() < Vec(static_cast<double>(rows - i));
#pragma GCC unroll 8
      for (Index l = 0; l < kWidth; ++l) {
        if (l < used) store(x + l * pitch + i, xsimd::select(inside, block[l], Vec(0.0)));
      }
    }
  }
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
