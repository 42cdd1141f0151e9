// Complex numbers in polar form.
#pragma once

#include "kernels/simd.hpp"

namespace fidfreq::isa {

// atan2 to 2 ulp with one division and no branch. It is 0 at the origin.
[[gnu::always_inline]] inline Vec arctangent(Vec y, Vec x) {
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
  const Vec across = xsimd::abs(x), up = xsimd::abs(y);
  const auto steep = up > across;
  const Vec small = xsimd::select(steep, across, up), large = xsimd::select(steep, up, across);
  const auto far = small > 0.41421356237309503 * large;
  const Vec below = xsimd::select(far, small + large, large);
  const Vec t =
      xsimd::select(far, small - large, small) / xsimd::select(below == Vec(0.0), Vec(1.0), below);
  const Vec t2 = t * t, t4 = t2 * t2;
  Vec even(kSeries[10]), odd(kSeries[9]);
  for (int k = 8; k > 0; k -= 2) {
    even = even * t4 + kSeries[k];
    odd = odd * t4 + kSeries[k - 1];
  }
  Vec angle = t + t * t2 * (odd + even * t2) + xsimd::select(far, Vec(kTurn / 8), Vec(0.0));
  angle = xsimd::select(steep, kTurn / 4 - angle, angle);
  angle = xsimd::select(x < Vec(0.0), kTurn / 2 - angle, angle);
  return xsimd::copysign(angle, y);
}

inline void angle(const double* re, const double* im, Index n, double* out) {
  for_vectors(
      n, [&](Index i, auto at) { at.put(out + i, arctangent(at.get(im + i), at.get(re + i))); });
}

inline void magnitude(const double* re, const double* im, Index n, double* out) {
  for_vectors(n, [&](Index i, auto at) {
    const Vec x = at.get(re + i), y = at.get(im + i);
    at.put(out + i, xsimd::sqrt(x * x + y * y));
  });
}

inline void debias(const double* envelope, Index n, double noise_power, double* out) {
  const Vec noise(noise_power > 0 ? noise_power : 0);
  for_vectors(n, [&](Index i, auto at) {
    const Vec power = at.get(envelope + i) * at.get(envelope + i);
    at.put(out + i, xsimd::sqrt(xsimd::max(power - noise, 0.01 * power)));
  });
}

inline void add_phases(const double* re, const double* im, const double* reference_re,
                       const double* reference_im, Index n, bool fold, double weight, double* sums,
                       Index pitch) {
  for_vectors(n, [&](Index i, auto at) {
    const Pair<Vec> z = Pair<Vec>{at.get(re + i), at.get(im + i)} *
                        Pair<Vec>{at.get(reference_re + i), -at.get(reference_im + i)};
    const Vec p = arctangent(fold ? xsimd::abs(z.im) : z.im, z.re);
    at.put(sums + i, at.get(sums + i) + p);
    at.put(sums + pitch + i, at.get(sums + pitch + i) + p * p);
    if (fold) at.put(sums + 2 * pitch + i, at.get(sums + 2 * pitch + i) + p * weight);
  });
}

}  // namespace fidfreq::isa
