// Single passes over a record's samples.
#pragma once

#include <cstdint>
#include <cstring>
#include <type_traits>

#include "fidfreq/fidfreq.h"
#include "kernels/simd.hpp"

namespace fidfreq::isa {

// Calls step(T()) with the type that has this code.
template <class Step>
inline void with_type(int type, Step step) {
  if (type == FIDFREQ_INT16) step(std::int16_t());
  if (type == FIDFREQ_UINT16) step(std::uint16_t());
  if (type == FIDFREQ_INT32) step(std::int32_t());
  if (type == FIDFREQ_FLOAT) step(float());
  if (type == FIDFREQ_DOUBLE) step(double());
}

// The offset is one of the samples, so 16-bit differences are exact in single precision.
template <class In, class Out>
inline Out less_offset(const unsigned char* samples, Index i, double offset) {
  using Exact = std::conditional_t<sizeof(In) == 2, Out, double>;
  In value;
  std::memcpy(&value, samples + i * sizeof(In), sizeof(In));
  return static_cast<Out>(static_cast<Exact>(value) - static_cast<Exact>(offset));
}

// Calls step(i) for each of n items of this size. The CPU's own prefetching stops at each page.
template <std::size_t kSize, class Step>
FIDFREQ_ALWAYS_INLINE inline void streaming(const unsigned char* samples, Index n, Step step) {
  constexpr Index kLine = 64, kBlock = 32, kAhead = 3072;
  Index i = 0;
  for (; i + kBlock <= n; i += kBlock) {
    const auto ahead = reinterpret_cast<std::uintptr_t>(samples) + i * kSize + kAhead;
    for (std::size_t byte = 0; byte < kBlock * kSize; byte += kLine) {
      FIDFREQ_PREFETCH(reinterpret_cast<const void*>(ahead + byte), 3);  // NOLINT(*-int-to-ptr)
    }
    for (Index k = 0; k < kBlock; ++k) step(i + k);
  }
  for (; i < n; ++i) step(i);
}

template <class In, class Out>
inline void convert_from(const unsigned char* __restrict samples, Index n, double offset,
                         Out* __restrict out) {
  streaming<sizeof(In)>(samples, n,
                        [&](Index i) { out[i] = less_offset<In, Out>(samples, i, offset); });
}

template <class In, class Out>
inline void separate_from(const unsigned char* __restrict samples, Index n, double offset_re,
                          double offset_im, Out* __restrict re, Out* __restrict im) {
  streaming<2 * sizeof(In)>(samples, n, [&](Index i) {
    re[i] = less_offset<In, Out>(samples, 2 * i, offset_re);
    im[i] = less_offset<In, Out>(samples, 2 * i + 1, offset_im);
  });
}

inline void join(const double* __restrict re, const double* __restrict im, Index n,
                 double* __restrict out) {
  streaming<2 * sizeof(double)>(reinterpret_cast<const unsigned char*>(out), n,
                                [&](Index i) { out[2 * i] = re[i], out[2 * i + 1] = im[i]; });
}

template <class T>
inline void convert(int type, const unsigned char* samples, Index n, double offset, T* out) {
  with_type(type, [&](auto in) { convert_from<decltype(in)>(samples, n, offset, out); });
}

template <class T>
inline void separate(int type, const unsigned char* samples, Index n, double offset_re,
                     double offset_im, T* re, T* im) {
  with_type(type, [&](auto in) {
    separate_from<decltype(in)>(samples, n, offset_re, offset_im, re, im);
  });
}

template <class In, class T>
inline Summary summarize(const In* x, Index n) {
  using V = xsimd::batch<T>;
  constexpr Index kStep = V::size;
  V sum(T(0)), squares(T(0));
  Index i = 0;
  for (; i + 4 * kStep <= n; i += 4 * kStep) {
    const V a = Whole<T>::get(x + i), b = Whole<T>::get(x + i + kStep),
            c = Whole<T>::get(x + i + 2 * kStep), d = Whole<T>::get(x + i + 3 * kStep);
    sum += (a + b) + (c + d);
    squares = (a * a + b * b + c * c) + (d * d + squares);
  }
  for_vectors<T>(n - i, [&](Index k, auto at) {
    const V a = at.get(x + i + k);
    sum += a;
    squares += a * a;
  });
  return {xsimd::reduce_add(sum), xsimd::reduce_add(squares)};
}

template <class T>
inline Extremes extremes(const T* x, Index n) {
  using V = xsimd::batch<T>;
  constexpr Index kStep = V::size;
  V low(x[0]), high = low;
  Index i = 0;
  for (; i + 2 * kStep <= n; i += 2 * kStep) {
    const V a = load(x + i), b = load(x + i + kStep);
    low = xsimd::min(low, xsimd::min(a, b));
    high = xsimd::max(high, xsimd::max(a, b));
  }
  for_vectors<T>(n - i, [&](Index k, auto at) {
    const V a = xsimd::select(first_lanes<T>(n - i - k), at.get(x + i + k), V(x[0]));
    low = xsimd::min(low, a);
    high = xsimd::max(high, a);
  });
  return {xsimd::reduce_min(low), xsimd::reduce_max(high)};
}

template <class T>
inline void shift_and_scale(T* x, Index n, double offset, double scale) {
  const xsimd::batch<T> shift(static_cast<T>(offset)), factor(static_cast<T>(scale));
  for_vectors<T>(n, [&](Index i, auto at) { at.put(x + i, (at.get(x + i) - shift) * factor); });
}

template <class T>
inline T median_of_few(const T* x, Index n) {
  using V = xsimd::batch<T>;
  const V none(static_cast<T>(-HUGE_VAL)), zero(T(0)), one(T(1));
  const Index middle = n / 2;
  V best = none;
  for_vectors<T>(n, [&](Index i, auto at) {
    const V values = at.get(x + i);
    const auto below = [&](Index j) { return xsimd::select(V(x[j]) < values, one, zero); };
    V rank = zero;
    Index j = 0;
    for (; j + 4 <= n; j += 4) rank += (below(j) + below(j + 1)) + (below(j + 2) + below(j + 3));
    for (; j < n; ++j) rank += below(j);
    const auto lower_half = rank <= V(static_cast<T>(middle)) && first_lanes<T>(n - i);
    best = xsimd::max(best, xsimd::select(lower_half, values, none));
  });
  return xsimd::reduce_max(best);
}

inline void add_comb_power(const float* x, Index n, Index lag, double factor, float* out) {
  const Floats inner(static_cast<float>(factor));
  for_vectors<float>(n, [&](Index i, auto at) {
    const Floats left = at.get(x + i) - at.get(x + i + 3 * lag) -
                        inner * (at.get(x + i + lag) - at.get(x + i + 2 * lag));
    at.put(out + i, at.get(out + i) + left * left);
  });
}

inline LagSums lag_sums(const float* re, const float* im, Index n, Index lag, double mean_re,
                        double mean_im) {
  const Floats level_re(static_cast<float>(mean_re)), level_im(static_cast<float>(mean_im));
  Floats first(0.0F), second(0.0F);
  for (Index i = 0; i < n; i += Floats::size) {
    const Floats now = load(re + i + lag) - level_re, before = load(re + i) - level_re;
    if (im) {
      const Pair<Floats> z = Pair<Floats>{now, load(im + i + lag) - level_im} *
                             Pair<Floats>{before, level_im - load(im + i)};
      first += z.re, second += z.im;
    } else {
      first += now * (before + (load(re + i + 2 * lag) - level_re)), second += now * now;
    }
  }
  return {(im ? 1 : 0.5) * xsimd::reduce_add(first), xsimd::reduce_add(second)};
}

inline void block_peaks(const float* x, Index size, Index count, float* sums, float* peaks) {
  for (Index k = 0; k < count; ++k, x += size) {
    Floats sum = load(x), peak = sum;
    for (Index i = Floats::size; i < size; i += Floats::size)
      sum += load(x + i), peak = xsimd::max(peak, load(x + i));
    sums[k] = xsimd::reduce_add(sum), peaks[k] = xsimd::reduce_max(peak);
  }
}

inline void block_sums(const float* x, Index count, float* sums, float* squares) {
  constexpr Index kSize = Floats::size;
  for (Index first = 0; first < count; first += kSize) {
    Floats plain[kSize], squared[kSize];
    FIDFREQ_UNROLL(16)
    for (Index l = 0; l < kSize; ++l) {
      const float* block = x + (first + l < count ? first + l : first) * kSummed;
      plain[l] = load(block);
      squared[l] = plain[l] * plain[l];
      for (Index i = kSize; i < kSummed; i += kSize) {
        const Floats value = load(block + i);
        plain[l] += value;
        squared[l] += value * value;
      }
    }
    store(sums + first, row_sums(plain));
    store(squares + first, row_sums(squared));
  }
}

inline Index count_outside(const float* x, Index n, double low, double high) {
  const auto below = static_cast<float>(low), above = static_cast<float>(high);
  std::int32_t count = 0;  // no record is longer, and a narrow counter fills the lanes
  for (Index i = 0; i < n; ++i)
    count += static_cast<int>(x[i] <= below) | static_cast<int>(x[i] >= above);
  return count;
}

inline Index run_above(const double* x, Index n, double level) {
  Index i = 0;
  while (i + kWidth <= n && xsimd::all(load(x + i) >= Vec(level))) i += kWidth;
  while (i < n && x[i] >= level) ++i;
  return i;
}

inline Index argmax(const float* x, Index n) {
  constexpr Index kStep = Floats::size, kBlock = 8 * kStep;
  // Find the block that holds it first: that needs no index per lane.
  Index block = 0, i = 0;
  float top = x[0];
  for (; i + kBlock <= n; i += kBlock) {
    Floats high = load(x + i);
    for (Index j = kStep; j < kBlock; j += kStep) high = xsimd::max(high, load(x + i + j));
    if (xsimd::any(high > Floats(top))) {
      top = xsimd::reduce_max(high);
      block = i;
    }
  }
  Index best = block;
  while (best + kStep < n && xsimd::none(load(x + best) == Floats(top))) best += kStep;
  while (best + 1 < n && x[best] != top) ++best;
  for_vectors<float>(n - i, [&](Index k, auto at) {
    const Index first = i + k;
    if (xsimd::none(at.get(x + first) > Floats(x[best]))) return;
    for (Index j = first; j < first + kStep && j < n; ++j) best = x[j] > x[best] ? j : best;
  });
  return best;
}

}  // namespace fidfreq::isa
