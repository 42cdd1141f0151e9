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
  for (Index i = 0; i < n; ++i) {
    T value;
    std::memcpy(&value, samples + i * sizeof(T), sizeof(T));
    out[i] = static_cast<double>(value) - offset;
  }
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

inline Summary summarize(const double* x, Index n) {
  Vec sum(0.0), low(x[0]), high(x[0]);
  Index i = 0;
  for (; i + 2 * kWidth <= n; i += 2 * kWidth) {
    const Vec a = load(x + i), b = load(x + i + kWidth);
    sum += a + b;
    low = xsimd::min(low, xsimd::min(a, b));
    high = xsimd::max(high, xsimd::max(a, b));
  }
  Summary total{xsimd::reduce_add(sum), xsimd::reduce_min(low), xsimd::reduce_max(high)};
  for (; i < n; ++i) {
    total.sum += x[i];
    total.min = x[i] < total.min ? x[i] : total.min;
    total.max = x[i] > total.max ? x[i] : total.max;
  }
  return total;
}

inline void shift_and_scale(double* x, Index n, double offset, double scale) {
  for (Index i = 0; i < n; ++i) x[i] = (x[i] - offset) * scale;
}

inline Roughness roughness(const double* x, Index n, double twice_cos) {
  Vec sum(0.0), high(0.0);
  for_vectors(n, [&](Index i, auto at) {
    const Vec size = xsimd::abs(at.get(x + i) + at.get(x + i + 2) - twice_cos * at.get(x + i + 1));
    sum += size;
    high = xsimd::max(high, size);
  });
  return {xsimd::reduce_add(sum), xsimd::reduce_max(high)};
}

inline Index count_outside(const double* x, Index n, double low, double high) {
  Vec lanes(0.0);
  Index i = 0;
  for (; i + kWidth <= n; i += kWidth) {
    const Vec v = load(x + i);
    lanes += xsimd::select((v <= Vec(low)) | (v >= Vec(high)), Vec(1.0), Vec(0.0));
  }
  auto count = static_cast<Index>(xsimd::reduce_add(lanes));
  for (; i < n; ++i) count += x[i] <= low || x[i] >= high;
  return count;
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
