// Vector types for the instruction set being compiled.
//
// The linker keeps one copy of each inline function. So that it never keeps an AVX-512 copy for
// everyone, every namespace that holds vector code gets a name of its own in each compilation.
#pragma once

#define FIDFREQ_JOIN_(a, b) a##b
#define FIDFREQ_JOIN(a, b) FIDFREQ_JOIN_(a, b)
#define xsimd FIDFREQ_JOIN(fidfreq_xsimd_, FIDFREQ_TABLE)
#define pocketfft FIDFREQ_JOIN(fidfreq_pocketfft_, FIDFREQ_TABLE)
#define isa FIDFREQ_JOIN(isa_, FIDFREQ_TABLE)

#include <xsimd/xsimd.hpp>

#include "kernels/kernels.hpp"

namespace fidfreq::isa {

using Vec = xsimd::batch<double>;
constexpr Index kWidth = Vec::size;
constexpr double kTurn = 6.283185307179586476925;

inline Vec load(const double* x) { return Vec::load_unaligned(x); }
inline void store(double* x, Vec v) { v.store_unaligned(x); }

// 0, 1, 2, ...
inline Vec lane_numbers() {
  static constexpr double kNumbers[kLanes] = {0, 1, 2, 3, 4, 5, 6, 7};
  return load(kNumbers);
}

// Access to a whole vector, or to the `count` values that end an array.
struct Whole {
  [[nodiscard]] static Vec get(const double* x) { return load(x); }
  static void put(double* x, Vec v) { store(x, v); }
};

struct Part {
  Index count;
  [[nodiscard]] Vec get(const double* x) const {
    double lanes[kWidth];
    for (Index l = 0; l < kWidth; ++l) lanes[l] = l < count ? x[l] : 0.0;
    return load(lanes);
  }
  void put(double* x, Vec v) const {
    double lanes[kWidth];
    store(lanes, v);
    for (Index l = 0; l < kWidth; ++l) {
      if (l < count) x[l] = lanes[l];
    }
  }
};

// Calls step(i, access) for each vector of n values.
template <class Step>
inline void for_vectors(Index n, Step step) {
  Index i = 0;
  for (; i + kWidth <= n; i += kWidth) step(i, Whole{});
  if (i < n) step(i, Part{n - i});
}

// Complex numbers, a vector of each part.
template <class V>
struct Pair {
  V re, im;
  Pair operator+(const Pair& b) const { return {re + b.re, im + b.im}; }
  Pair operator-(const Pair& b) const { return {re - b.re, im - b.im}; }
  Pair operator*(const Pair& b) const { return {re * b.re - im * b.im, re * b.im + im * b.re}; }
  [[nodiscard]] Pair conj() const { return {re, -im}; }
};

// exp(decay + 2 pi i turns).
inline Pair<double> phasor(double turns, double decay = 0) {
  const double angle = kTurn * (turns - __builtin_rint(turns));
  const double size = decay == 0 ? 1 : __builtin_exp(decay);
  return {size * __builtin_cos(angle), size * __builtin_sin(angle)};
}

}  // namespace fidfreq::isa
