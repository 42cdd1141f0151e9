// Complex numbers in polar form.
#pragma once

#include "kernels/simd.hpp"

namespace fidfreq::isa {

// atan2(y, x) is base + atan(t), with |t| <= tan(pi / 8). It is 0 at the origin.
struct Reduced {
  Vec base, t;
};

inline Reduced reduce(Vec y, Vec x) {
  const Vec across = xsimd::abs(x), up = xsimd::abs(y), zero(0.0), minus(-0.0);
  const auto steep = up > across, left = x < zero;
  const Vec small = xsimd::select(steep, across, up), large = xsimd::select(steep, up, across);
  const auto far = small > 0.41421356237309503 * large;
  const Vec part = xsimd::select(far, Vec(1.0), zero), below = large + part * small;
  const Vec t = (small - part * large) / xsimd::select(below == zero, Vec(1.0), below);
  // Each reflection, about 45, 90 and 0 degrees, changes the sign of what came before.
  const Vec first = xsimd::select(steep, minus, zero), second = xsimd::select(left, minus, zero),
            third = y & minus;
  const Vec in_quadrant = ((kTurn / 8 * part) ^ first) + xsimd::select(steep, Vec(kTurn / 4), zero);
  const Vec in_half = (in_quadrant ^ second) + xsimd::select(left, Vec(kTurn / 2), zero);
  return {in_half ^ third, t ^ (first ^ second ^ third)};
}

// To 2 ulp.
inline Vec arctangent(Reduced angle) {
  // The Taylor series of atan(t) / t in t^2, economised with Chebyshev polynomials on
  // |t| <= tan(pi / 8).
  static constexpr double kSeries[] = {1.0,
                                       -0.33333333333328574,
                                       0.19999999998880624,
                                       -0.1428571418286124,
                                       0.11111106251209447,
                                       -0.09090774601216602,
                                       0.07689973552133368,
                                       -0.06640397080888887,
                                       0.056891514821945176,
                                       -0.04350236765265988,
                                       0.021160659406847544};
  const Vec t = angle.t, t2 = t * t, t4 = t2 * t2;
  Vec even(kSeries[10]), odd(kSeries[9]);
  for (int k = 8; k > 0; k -= 2) {
    even = even * t4 + kSeries[k];
    odd = odd * t4 + kSeries[k - 1];
  }
  return angle.base + (t + t * t2 * (odd + even * t2));
}

// Calls use(i, access, angle of get(i, access)). Two short loops overlap better than one long one.
template <class Get, class Use>
inline void with_angles(Index n, Get get, Use use) {
  constexpr Index kBlock = 16;
  Reduced reduced[kBlock];
  for (Index first = 0; first < n; first += kBlock * kWidth) {
    const Index count = n - first < kBlock * kWidth ? n - first : kBlock * kWidth;
    for_vectors(count, [&](Index i, auto at) {
      const Pair<Vec> z = get(first + i, at);
      reduced[i / kWidth] = reduce(z.im, z.re);
    });
    for_vectors(count,
                [&](Index i, auto at) { use(first + i, at, arctangent(reduced[i / kWidth])); });
  }
}

inline void angle(const double* re, const double* im, Index n, double* out) {
  with_angles(
      n,
      [&](Index i, auto at) {
        return Pair<Vec>{at.get(re + i), at.get(im + i)};
      },
      [&](Index i, auto at, Vec value) { at.put(out + i, value); });
}

inline void logarithm(const double* x, Index n, double* out) {
  for_vectors(n, [&](Index i, auto at) { at.put(out + i, xsimd::log(at.get(x + i))); });
}

inline void magnitude(const double* re, const double* im, Index n, double* out) {
  for_vectors(n, [&](Index i, auto at) {
    const Vec x = at.get(re + i), y = at.get(im + i);
    at.put(out + i, xsimd::sqrt(x * x + y * y));
  });
}

inline void resolve(const double* line, const double* r, Index pitch, Index n, double* size,
                    double* out) {
  for_vectors(n, [&](Index i, auto at) {
    const Pair<Vec> z{at.get(line + i), at.get(line + pitch + i)};
    const Vec length = xsimd::sqrt(z.re * z.re + z.im * z.im + 1e-200), inverse = 1.0 / length;
    const Pair<Vec> turned = Pair<Vec>{at.get(r + i), at.get(r + pitch + i)} * z.conj();
    at.put(size + i, length);
    at.put(out + i, turned.re * inverse);
    at.put(out + pitch + i, turned.im * inverse);
  });
}

inline void add_phases(const double* re, const double* im, const double* reference_re,
                       const double* reference_im, Index n, bool fold, double weight, double* sums,
                       Index pitch) {
  const auto about_reference = [=](Index i, auto at) {
    const Pair<Vec> z = Pair<Vec>{at.get(re + i), at.get(im + i)} *
                        Pair<Vec>{at.get(reference_re + i), -at.get(reference_im + i)};
    return Pair<Vec>{z.re, fold ? xsimd::abs(z.im) : z.im};
  };
  with_angles(n, about_reference, [=](Index i, auto at, Vec p) {
    at.put(sums + i, at.get(sums + i) + p);
    at.put(sums + pitch + i, at.get(sums + pitch + i) + p * p);
    if (fold) at.put(sums + 2 * pitch + i, at.get(sums + 2 * pitch + i) + p * weight);
  });
}

}  // namespace fidfreq::isa
