// Dense linear algebra.
#pragma once

#include "kernels/simd.hpp"

namespace fidfreq::isa {

template <class T>
inline double dot(const T* a, const T* b, Index n) {
  using V = xsimd::batch<T>;
  constexpr Index kStep = V::size;
  V even(T(0)), odd(T(0));
  Index i = 0;
  for (; i + 2 * kStep <= n; i += 2 * kStep) {
    even += load(a + i) * load(b + i);
    odd += load(a + i + kStep) * load(b + i + kStep);
  }
  for_vectors<T>(n - i, [&](Index k, auto at) { even += at.get(a + i + k) * at.get(b + i + k); });
  return xsimd::reduce_add(even + odd);
}

inline void add_scaled(double* y, double factor, const double* x, Index n) {
  for_vectors(n, [&](Index i, auto at) { at.put(y + i, at.get(y + i) + factor * at.get(x + i)); });
}

inline void product(const double* a, const double* b, Index n, double* out) {
  for_vectors(n, [&](Index i, auto at) { at.put(out + i, at.get(a + i) * at.get(b + i)); });
}

inline void combine(double p, const double* a, double q, const double* b, Index n, double* out) {
  for_vectors(n, [&](Index i, auto at) { at.put(out + i, p * at.get(a + i) + q * at.get(b + i)); });
}

// Several columns at once hide the latency of the sums. Returns the first one's squared length.
template <int kColumns>
inline double project_group(const double* unit, Index rows, double* const* columns, double* sizes) {
  Vec sums[kColumns], left(0.0);
  double* own[kColumns];
  for (auto& sum : sums) sum = Vec(0.0);
  for (int j = 0; j < kColumns; ++j) own[j] = columns[j];
  for (Index i = 0; i < rows; i += kWidth) {
    for (int j = 0; j < kColumns; ++j) sums[j] += load(unit + i) * load(own[j] + i);
  }
  for (int j = 0; j < kColumns; ++j) sums[j] = Vec(sizes[j] = xsimd::reduce_add(sums[j]));
  for (Index i = 0; i < rows; i += kWidth) {
    const Vec u = load(unit + i);
    for (int j = 0; j < kColumns; ++j) {
      const Vec rest = load(own[j] + i) - sums[j] * u;
      store(own[j] + i, rest);
      if (j == 0) left += rest * rest;
    }
  }
  return xsimd::reduce_add(left);
}

inline double project_out(double* const* columns, int count, Index rows, double scale,
                          double* sizes) {
  double* unit = columns[0];
  for (Index i = 0; i < rows; i += kWidth) store(unit + i, scale * load(unit + i));
  const int rest = (count - 2) % 4 + 1;
  const double left = rest == 1   ? project_group<1>(unit, rows, columns + 1, sizes + 1)
                      : rest == 2 ? project_group<2>(unit, rows, columns + 1, sizes + 1)
                      : rest == 3 ? project_group<3>(unit, rows, columns + 1, sizes + 1)
                                  : project_group<4>(unit, rows, columns + 1, sizes + 1);
  for (int j = 1 + rest; j < count; j += 4) project_group<4>(unit, rows, columns + j, sizes + j);
  return left;
}

// Two sets of sums take turns, so that neither waits for its last addition.
inline Products products(const double* a, const double* b, Index pitch, Index rows) {
  const Vec zero(0.0);
  Vec even[] = {zero, zero, zero, zero}, odd[] = {zero, zero, zero, zero};
  const auto add = [&](Vec* sums, Index i) {
    const Vec a_re = load(a + i), a_im = load(a + pitch + i);
    const Vec b_re = load(b + i), b_im = load(b + pitch + i);
    sums[0] += a_re * b_re, sums[1] += a_re * b_im, sums[2] += a_im * b_re, sums[3] += a_im * b_im;
  };
  Index i = 0;
  for (; i + kWidth < rows; i += 2 * kWidth) add(even, i), add(odd, i + kWidth);
  if (i < rows) add(even, i);
  const auto total = [&](int j) { return xsimd::reduce_add(even[j] + odd[j]); };
  return {total(0), total(1), total(2), total(3)};
}

inline void dot_complex(const double* re, const double* im, const double* x, Index n,
                        double* pair) {
  constexpr Index kTurns = 4;
  Vec with_re[kTurns], with_im[kTurns];
  for (Index j = 0; j < kTurns; ++j) with_re[j] = with_im[j] = Vec(0.0);
  Index i = 0;
  for (; i + kTurns * kWidth <= n; i += kTurns * kWidth) {
    for (Index j = 0, at = i; j < kTurns; ++j, at += kWidth)
      with_re[j] += load(re + at) * load(x + at), with_im[j] += load(im + at) * load(x + at);
  }
  for_vectors(n - i, [&](Index k, auto at) {
    with_re[0] += at.get(re + i + k) * at.get(x + i + k);
    with_im[0] += at.get(im + i + k) * at.get(x + i + k);
  });
  pair[0] = xsimd::reduce_add(with_re[0] + with_re[1] + (with_re[2] + with_re[3]));
  pair[1] = xsimd::reduce_add(with_im[0] + with_im[1] + (with_im[2] + with_im[3]));
}

inline void add_complex(double* y, const double* factor, const double* x, Index pitch, Index rows) {
  const Vec re(factor[0]), im(factor[1]);
  for (Index i = 0; i < rows; i += kWidth) {
    const Vec x_re = load(x + i), x_im = load(x + pitch + i);
    store(y + i, load(y + i) + re * x_re - im * x_im);
    store(y + pitch + i, load(y + pitch + i) + re * x_im + im * x_re);
  }
}

inline PolynomialSums next_polynomial(const double* now, const double* before, Index rows,
                                      double slope, double level, double back, const double* re,
                                      const double* im, double* next) {
  Vec k = lane_numbers(), squares(0.0), timed(0.0), with_re(0.0), with_im(0.0);
  for (Index i = 0; i < rows; i += kWidth, k += static_cast<double>(kWidth)) {
    const Vec p = (slope * k + level) * load(now + i) + back * load(before + i), power = p * p;
    store(next + i, p);
    squares += power, timed += k * power;
    with_re += p * load(re + i), with_im += p * load(im + i);
  }
  return {xsimd::reduce_add(squares), xsimd::reduce_add(timed), xsimd::reduce_add(with_re),
          xsimd::reduce_add(with_im)};
}

// The count is even.
inline void project_on(const double* basis, Index count, const double* column, Index pitch,
                       Index rows, double* pairs) {
  for (Index j = 0; j < count; j += 2, basis += 2 * pitch) {
    Vec sums[] = {Vec(0.0), Vec(0.0), Vec(0.0), Vec(0.0)};
    for (Index i = 0; i < rows; i += kWidth) {
      const Vec re = load(column + i), im = load(column + pitch + i), a = load(basis + i),
                b = load(basis + pitch + i);
      sums[0] += a * re, sums[1] += a * im, sums[2] += b * re, sums[3] += b * im;
    }
    for (Index m = 0; m < 4; ++m) pairs[2 * j + m] = xsimd::reduce_add(sums[m]);
  }
}

inline void sum_of(const double* basis, Index count, const double* pairs, Index pitch, Index rows,
                   double* column) {
  for (Index i = 0; i < rows; i += kWidth) {
    Vec sums[] = {Vec(0.0), Vec(0.0), Vec(0.0), Vec(0.0)};
    for (Index j = 0; j < count; j += 2) {
      const Vec a = load(basis + j * pitch + i), b = load(basis + (j + 1) * pitch + i);
      sums[0] += a * pairs[2 * j], sums[1] += a * pairs[2 * j + 1];
      sums[2] += b * pairs[2 * j + 2], sums[3] += b * pairs[2 * j + 3];
    }
    store(column + i, sums[0] + sums[2]), store(column + pitch + i, sums[1] + sums[3]);
  }
}

// Four rows at a time share their sums over the values that are already known.
inline void substitute(const double* triangle, Index n, double* x) {
  constexpr Index kRows = 4;
  for (Index i = 0; i < n; i += kRows) {
    const Index count = n - i < kRows ? n - i : kRows,
                known = i > kWidth ? (i - kRows) / kWidth * kWidth : 0;
    const double* rows[kRows];
    Vec sums[kRows];
    for (Index m = 0; m < kRows; ++m) {
      const Index row = i + (m < count ? m : 0);
      rows[m] = triangle + row * (row + 1) / 2, sums[m] = Vec(0.0);
    }
    for (Index k = 0; k < known; k += kWidth) {
      for (Index m = 0; m < kRows; ++m) sums[m] += load(rows[m] + k) * load(x + k);
    }
    for (Index m = 0; m < count; ++m) {
      double value = x[i + m] - xsimd::reduce_add(sums[m]);
      for (Index k = known; k < i + m; ++k) value -= rows[m][k] * x[k];
      x[i + m] = value * rows[m][i + m];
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
