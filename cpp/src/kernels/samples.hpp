// Single passes over a record's samples.
#pragma once

#include <cstdint>
#include <cstring>

#include "fidfreq/fidfreq.h"
#include "kernels/simd.hpp"

namespace fidfreq::isa {

template <class T>
inline void convert_from(const unsigned char* __restrict samples, Index n, double offset,
                         double* __restrict out) {
  const auto one = [&](Index i) {
    T value;
    std::memcpy(&value, samples + i * sizeof(T), sizeof(T));
    out[i] = static_cast<double>(value) - offset;
  };
  // The CPU's own prefetching stops at the end of each page.
  constexpr Index kLine = 64, kBlock = 32, kAhead = 2048;
  Index i = 0;
  for (; i + kBlock <= n; i += kBlock) {
    const auto ahead = reinterpret_cast<std::uintptr_t>(samples) + i * sizeof(T) + kAhead;
    for (std::size_t byte = 0; byte < kBlock * sizeof(T); byte += kLine) {
      __builtin_prefetch(reinterpret_cast<const void*>(ahead + byte));  // NOLINT(*-int-to-ptr)
    }
    for (Index k = 0; k < kBlock; ++k) one(i + k);
  }
  for (; i < n; ++i) one(i);
}

inline void convert(int type, const unsigned char* samples, Index n, double offset, double* out) {
  switch (type) {
    case FIDFREQ_INT16:
      return convert_from<std::int16_t>(samples, n, offset, out);
    case FIDFREQ_UINT16:
      return convert_from<std::uint16_t>(samples, n, offset, out);
    case FIDFREQ_INT32:
      return convert_from<std::int32_t>(samples, n, offset, out);
    case FIDFREQ_FLOAT:
      return convert_from<float>(samples, n, offset, out);
    default:
      return convert_from<double>(samples, n, offset, out);
  }
}

template <class T>
inline void separate_from(const unsigned char* __restrict samples, Index n, double offset_re, double offset_im, double* __restrict re, double* __restrict im) {
  for (Index i = 0; i < n; ++i) {
    T a, b;
    std::memcpy(&a, samples + 2 * i * sizeof(T), sizeof(T));
    std::memcpy(&b, samples + (2 * i + 1) * sizeof(T), sizeof(T));
    re[i] = static_cast<double>(a) - offset_re;
    im[i] = static_cast<double>(b) - offset_im;
  }
}

inline void separate(int type, const unsigned char* samples, Index n, double offset_re, double offset_im, double* re, double* im) {
  const auto run = type == FIDFREQ_INT16 ? separate_from<std::int16_t> : type == FIDFREQ_FLOAT ? separate_from<float> : separate_from<double>;
  run(samples, n, offset_re, offset_im, re, im);
}

inline Summary summarize(const double* x, Index n) {
  Vec sum(0.0), squares(0.0), low(x[0]), high(x[0]);
  Index i = 0;
  for (; i + 2 * kWidth <= n; i += 2 * kWidth) {
    const Vec a = load(x + i), b = load(x + i + kWidth);
    sum += a + b;
 squares += a * a + b * b;
    low = xsimd::min(low, xsimd::min(a, b));
    high = xsimd::max(high, xsimd::max(a, b));
  }
  for_vectors(n - i, [&](Index k, auto at) {
    const Vec a = at.get(x + i + k);
    const auto inside = lane_numbers() < Vec(static_cast<double>(n - i - k));
    sum += a;
 squares += a * a;
    low = xsimd::min(low, xsimd::select(inside, a, low));
    high = xsimd::max(high, xsimd::select(inside, a, high));
  });
  return {xsimd::reduce_add(sum), xsimd::reduce_add(squares), xsimd::reduce_min(low), xsimd::reduce_max(high)};
}

inline void shift_and_scale(double* x, Index n, double offset, double scale) {
  for_vectors(n, [&](Index i, auto at) { at.put(x + i, (at.get(x + i) - offset) * scale); });
}

inline Roughness roughness(const double* x, Index n, double twice_cos) {
  Vec sum(0.0), high(0.0), other_sum(0.0), other_high(0.0);  // two chains, taken in turn
  for_vectors(n, [&](Index i, auto at) {
    const Vec size = xsimd::abs(at.get(x + i) + at.get(x + i + 2) - twice_cos * at.get(x + i + 1));
    const Vec new_sum = sum + size, new_high = xsimd::max(high, size);
    sum = other_sum, high = other_high;
    other_sum = new_sum, other_high = new_high;
  });
  return {xsimd::reduce_add(sum + other_sum), xsimd::reduce_max(xsimd::max(high, other_high))};
}

inline Index count_outside(const double* x, Index n, double low, double high) {
  Vec lanes(0.0);
  Index i = 0;
  const auto outside = [&](Index at) {
    const Vec v = load(x + at);
    return xsimd::select((v <= Vec(low)) | (v >= Vec(high)), Vec(1.0), Vec(0.0));
  };
  for (; i + 2 * kWidth <= n; i += 2 * kWidth) lanes += outside(i) + outside(i + kWidth);
  auto count = static_cast<Index>(xsimd::reduce_add(lanes));
  for (; i < n; ++i) count += x[i] <= low || x[i] >= high;
  return count;
}

inline Index run_above(const double* x, Index n, double level) {
  Index i = 0;
  while (i + kWidth <= n && xsimd::all(load(x + i) >= Vec(level))) i += kWidth;
  while (i < n && x[i] >= level) ++i;
  return i;
}

inline Index argmax(const float* x, Index n) {
  using Floats = xsimd::batch<float>;
  constexpr Index kLane = Floats::size, kBlock = 8 * kLane;
  // Find the block that holds it first: that needs no index per lane.
  Index block = 0, i = 0;
  float top = x[0];
  for (; i + kBlock <= n; i += kBlock) {
    Floats high = Floats::load_unaligned(x + i);
    for (Index j = kLane; j < kBlock; j += kLane) {
      high = xsimd::max(high, Floats::load_unaligned(x + i + j));
    }
    if (xsimd::any(high > Floats(top))) {
      top = xsimd::reduce_max(high);
      block = i;
    }
  }
  Index best = block;
  while (best + 1 < n && x[best] != top) ++best;
  for (; i < n; ++i) {
    if (x[i] > x[best]) best = i;
  }
  return best;
}

}  // namespace fidfreq::isa
