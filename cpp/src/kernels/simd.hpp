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

// The NEON of 32-bit ARM has no doubles, and other processors have no vectors at all.
#if defined(FIDFREQ_EMULATED_BITS)  // the tests' stand-in for AVX-512
#define XSIMD_WITH_EMULATED 1
#define XSIMD_DEFAULT_ARCH xsimd::emulated<FIDFREQ_EMULATED_BITS>
#elif !defined(__x86_64__) && !defined(_M_X64) && !defined(__aarch64__) && !defined(_M_ARM64)
#define XSIMD_WITH_EMULATED 1
#define XSIMD_DEFAULT_ARCH xsimd::emulated<128>
#endif

#include <cmath>
#include <xsimd/xsimd.hpp>

#include "kernels/kernels.hpp"

namespace fidfreq::isa {

using Vec = xsimd::batch<double>;
using Floats = xsimd::batch<float>;
constexpr Index kWidth = Vec::size;
constexpr double kTurn = 6.283185307179586476925;

template <class T>
inline xsimd::batch<T> load(const T* x) {
  return xsimd::batch<T>::load_unaligned(x);
}
template <class T>
inline void store(T* x, xsimd::batch<T> v) {
  v.store_unaligned(x);
}

// Keeps GCC from repeating a load, which may straddle two cache lines, at each of its uses.
inline Floats load_once(const float* x) {
#if defined(__AVX2__) && defined(__GNUC__)
  Floats::register_type value = load(x);
  __asm__("" : "+v"(value));
  return value;
#else
  return load(x);
#endif
}

// 0, 1, 2, ...
template <class T = double>
inline xsimd::batch<T> lane_numbers() {
  static constexpr T kNumbers[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  return load(kNumbers);
}

template <class T = double>
inline auto first_lanes(Index count) {
  return lane_numbers<T>() < xsimd::batch<T>(static_cast<T>(count));
}

// Access to a whole vector of T. Floats may be widened on the way.
template <class T>
struct Whole {
  using V = xsimd::batch<T>;
  [[nodiscard]] static V get(const T* x) { return load(x); }
  template <class Narrow>
  [[nodiscard]] static V get(const Narrow* x) {
#if defined(__AVX512F__)
    return _mm512_cvtps_pd(_mm256_loadu_ps(x));
#elif defined(__AVX2__)
    return _mm256_cvtps_pd(_mm_loadu_ps(x));
#else
    T lanes[V::size];
    for (std::size_t l = 0; l < V::size; ++l) lanes[l] = x[l];
    return load(lanes);
#endif
  }
  static void put(T* x, V v) { store(x, v); }
};

// The same for the `count` values that end an array.
template <class T>
struct Part {
  using V = xsimd::batch<T>;
  Index count;

  template <class Stored>
  [[nodiscard]] V get(const Stored* x) const {
    [[maybe_unused]] constexpr bool kDoubles = sizeof(Stored) == 8, kFloats = sizeof(T) == 4;
#if defined(__AVX512F__)
    if constexpr (kDoubles) return _mm512_maskz_loadu_pd((1U << count) - 1, x);
    if constexpr (kFloats) return _mm512_maskz_loadu_ps((1U << count) - 1, x);
#elif defined(__AVX2__)
    if constexpr (kDoubles)
      return _mm256_maskload_pd(x, _mm256_castpd_si256(first_lanes<T>(count)));
    if constexpr (kFloats) return _mm256_maskload_ps(x, _mm256_castps_si256(first_lanes<T>(count)));
#endif
    T lanes[V::size];
    for (Index l = 0; l < Index{V::size}; ++l) lanes[l] = l < count ? x[l] : 0;
    return load(lanes);
  }

  void put(T* x, V v) const {
#if defined(__AVX512F__)
    if constexpr (sizeof(T) == 8) return _mm512_mask_storeu_pd(x, (1U << count) - 1, v);
    if constexpr (sizeof(T) == 4) return _mm512_mask_storeu_ps(x, (1U << count) - 1, v);
#endif
    T lanes[V::size];
    store(lanes, v);
    for (Index l = 0; l < Index{V::size}; ++l) {
      if (l < count) x[l] = lanes[l];
    }
  }
};

// Calls step(i, access) for each vector of n values.
template <class T = double, class Step>
FIDFREQ_ALWAYS_INLINE inline void for_vectors(Index n, Step step) {
  constexpr Index kStep = xsimd::batch<T>::size;
  Index i = 0;
  for (; i + kStep <= n; i += kStep) step(i, Whole<T>{});
  if (i < n) step(i, Part<T>{n - i});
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

// exp(2 pi i turns), from the Taylor series of a quarter of the angle, squared twice.
inline Pair<Vec> phasors(Vec turns) {
  static constexpr double kFactorials[] = {2,
                                           6,
                                           24,
                                           120,
                                           720,
                                           5040,
                                           40320,
                                           362880,
                                           3628800,
                                           39916800,
                                           479001600,
                                           6227020800,
                                           87178291200,
                                           1307674368000,
                                           20922789888000,
                                           355687428096000};
  const Vec x = (kTurn / 4) * (turns - xsimd::rint(turns)), u = -x * x;
  Vec c(0.0), s(0.0);
  FIDFREQ_UNROLL(8)
  for (int k = 14; k >= 0; k -= 2) {
    c = c * u + 1 / kFactorials[k];
    s = s * u + 1 / kFactorials[k + 1];
  }
  Pair<Vec> z{1.0 + u * c, x + x * u * s};
  for (int k = 0; k < 2; ++k) z = {(z.re - z.im) * (z.re + z.im), 2.0 * z.re * z.im};
  return z;
}

// a[0], b[0], a[1], b[1], ... from the first halves of two vectors, or from the second.
template <int kHalf, class V>
FIDFREQ_ALWAYS_INLINE inline V interleave(V a, V b) {
#if defined(__AVX512F__)  // one instruction, where xsimd takes five
  if constexpr (V::size == 16) {
    const __m512i lanes = _mm512_setr_epi32(0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
    return _mm512_permutex2var_ps(a, _mm512_add_epi32(lanes, _mm512_set1_epi32(8 * kHalf)), b);
  } else {
    const __m512i lanes = _mm512_setr_epi64(0, 8, 1, 9, 2, 10, 3, 11);
    return _mm512_permutex2var_pd(a, _mm512_add_epi64(lanes, _mm512_set1_epi64(4LL * kHalf)), b);
  }
#else
  return kHalf == 0 ? xsimd::zip_lo(a, b) : xsimd::zip_hi(a, b);
#endif
}

// Lane l is the sum of rows[l]. The rows are used up.
template <class V>
FIDFREQ_ALWAYS_INLINE inline V row_sums(V* rows) {
#if defined(__AVX2__) && !defined(__AVX512F__)  // xsimd's horizontal additions are slow on AMD
  const auto pairs = [](V a, V b) {
    return V(_mm256_unpacklo_ps(a, b)) + V(_mm256_unpackhi_ps(a, b));
  };
  const auto fours = [&](const V* four) {
    const V a = pairs(four[0], four[1]), b = pairs(four[2], four[3]);
    return V(_mm256_blend_ps(a, b, 0xCC)) + V(_mm256_shuffle_ps(a, b, 0x4E));
  };
  const V low = fours(rows), high = fours(rows + 4);
  return V(_mm256_blend_ps(low, high, 0xF0)) + V(_mm256_permute2f128_ps(low, high, 0x21));
#endif
  if constexpr (sizeof(V) <= 32) return xsimd::haddp(rows);
  FIDFREQ_UNROLL(4)
  for (Index left = V::size / 2; left > 0; left /= 2) {
    FIDFREQ_UNROLL(8)
    for (Index l = 0; l < left; ++l) {
      rows[l] = interleave<0>(rows[l], rows[l + left]) + interleave<1>(rows[l], rows[l + left]);
    }
  }
  return rows[0];
}

// Rows become columns.
template <class V>
FIDFREQ_ALWAYS_INLINE inline void transpose(V* rows) {
  constexpr Index kSize = V::size;
  if constexpr (sizeof(V) <= 32) {
    xsimd::transpose(rows, rows + kSize);
  } else {  // xsimd's own goes through memory at this width; log2(size) perfect shuffles do not
    FIDFREQ_UNROLL(4)
    for (Index done = 1; done < kSize; done *= 2) {
      V next[kSize];
      FIDFREQ_UNROLL(8)
      for (Index l = 0; l < kSize / 2; ++l) {
        next[2 * l] = interleave<0>(rows[l], rows[l + kSize / 2]);
        next[2 * l + 1] = interleave<1>(rows[l], rows[l + kSize / 2]);
      }
      FIDFREQ_UNROLL(16)
      for (Index l = 0; l < kSize; ++l) rows[l] = next[l];
    }
  }
}

#if defined(__AVX2__) && !defined(__AVX512F__)
// A load can fill either half of a vector, which spares the slow shuffles across the halves.
inline __m256 halves(const float* low, const float* high) { return _mm256_loadu2_m128(high, low); }
inline __m256d halves(const double* low, const double* high) {
  return _mm256_loadu2_m128d(high, low);
}
#endif

// The columns of the square whose rows are at place(0), place(1), ...
template <class V, class Place>
FIDFREQ_ALWAYS_INLINE inline void load_columns(Place place, V* out) {
  constexpr Index kSize = V::size;
#if defined(__AVX2__) && !defined(__AVX512F__)
  for (Index first = 0; first < kSize; first += kSize / 2) {
    const auto row = [&](Index l) {
      return halves(place(l) + first, place(l + kSize / 2) + first);
    };
    if constexpr (kSize == 4) {
      out[first] = _mm256_unpacklo_pd(row(0), row(1));
      out[first + 1] = _mm256_unpackhi_pd(row(0), row(1));
    } else {
      const __m256 a = _mm256_unpacklo_ps(row(0), row(1)), b = _mm256_unpacklo_ps(row(2), row(3)),
                   c = _mm256_unpackhi_ps(row(0), row(1)), d = _mm256_unpackhi_ps(row(2), row(3));
      out[first] = _mm256_shuffle_ps(a, b, 0x44), out[first + 1] = _mm256_shuffle_ps(a, b, 0xEE);
      out[first + 2] = _mm256_shuffle_ps(c, d, 0x44),
                  out[first + 3] = _mm256_shuffle_ps(c, d, 0xEE);
    }
  }
#else
  for (Index l = 0; l < kSize; ++l) out[l] = load(place(l));
  transpose(out);
#endif
}

// The even and the odd ones of two vectors' worth of values.
template <class T>
FIDFREQ_ALWAYS_INLINE inline Pair<xsimd::batch<T>> load_pairs(const T* x) {
#if defined(__AVX2__) && !defined(__AVX512F__)
  constexpr Index kHalf = xsimd::batch<T>::size / 2;
  const auto a = halves(x, x + 2 * kHalf), b = halves(x + kHalf, x + 3 * kHalf);
  if constexpr (kHalf == 2) {
    return {_mm256_unpacklo_pd(a, b), _mm256_unpackhi_pd(a, b)};
  } else {
    return {_mm256_shuffle_ps(a, b, 0x88), _mm256_shuffle_ps(a, b, 0xDD)};
  }
#else
  using Both = std::complex<T>;
  const auto z = xsimd::batch<Both>::load_unaligned(reinterpret_cast<const Both*>(x));
  return {z.real(), z.imag()};
#endif
}

}  // namespace fidfreq::isa
