// Products of a record with oscillating weights.
#pragma once

#include "kernels/simd.hpp"

namespace fidfreq::isa {

// kWidth outputs at once share each load of the taps and one horizontal sum.
template <bool kComplex>
FIDFREQ_ALWAYS_INLINE inline void filter_group(const float* re, const float* im,
                                               const float* taps_re, const float* taps_im,
                                               Index taps, Index stride, float* out) {
  Floats sums[2 * kWidth];
  FIDFREQ_UNROLL(16)
  for (auto& sum : sums) sum = Floats(0.0F);
  for (Index j = 0; j < taps; j += Floats::size) {
    const Floats c = load(taps_re + j), s = load(taps_im + j);
    FIDFREQ_UNROLL(8)
    for (Index k = 0; k < kWidth; ++k) {
      const Floats x = load_once(re + k * stride + j);
      sums[k] += c * x;
      sums[kWidth + k] += s * x;
      if constexpr (kComplex) {
        const Floats y = load_once(im + k * stride + j);
        sums[k] -= s * y;
        sums[kWidth + k] += c * y;
      }
    }
  }
  store(out, row_sums(sums));
}

template <bool kComplex>
inline void filter_all(const float* re, const float* im, const float* taps_re, const float* taps_im,
                       Index taps, Index stride, Index count, double* out_re, double* out_im) {
  // The last group overlaps the one before it. Fewer outputs than a group go one by one.
  const Index size = count < kWidth ? 1 : kWidth;
  for (Index next = 0; next < count; next += size) {
    const Index k = next + size <= count ? next : count - size;
    float sums[2 * kWidth];
    filter_group<kComplex>(re + k * stride, im + k * stride, taps_re, taps_im, taps,
                           size == 1 ? 0 : stride, sums);
    if (size == 1) {
      out_re[k] = sums[0], out_im[k] = sums[kWidth];
    } else {
      store(out_re + k, Whole<double>::get(sums));
      store(out_im + k, Whole<double>::get(sums + kWidth));
    }
  }
}

inline void filter(const float* re, const float* im, const float* taps_re, const float* taps_im,
                   Index taps, Index stride, Index count, double* out_re, double* out_im) {
  im ? filter_all<true>(re, im, taps_re, taps_im, taps, stride, count, out_re, out_im)
     : filter_all<false>(re, re, taps_re, taps_im, taps, stride, count, out_re, out_im);
}

// Calls step(i, access, w) with w = exp(decay k + 2 pi i (start + frequency k)) for k from i on.
template <class Step>
FIDFREQ_ALWAYS_INLINE inline void with_phasors(Index n, double start, double frequency,
                                               double decay, Step step) {
  constexpr Index kRun = 512;  // restart the recurrence before its rounding adds up
  const auto at = [&](double turns, Vec k) {
    const Pair<Vec> w = phasors(turns - std::rint(turns) + frequency * k);
    if (decay == 0) return w;
    const Vec size = xsimd::exp(decay * k);
    return Pair<Vec>{size * w.re, size * w.im};
  };
  const Pair<Vec> advance = at(0, Vec(static_cast<double>(kWidth))), twice = advance * advance;
  for (Index first = 0; first < n; first += kRun) {
    // Two recurrences take turns, so that neither waits for its own product.
    Pair<Vec> w = at(start, lane_numbers() + static_cast<double>(first)), next = w * advance;
    for_vectors(n - first < kRun ? n - first : kRun, [&](Index i, auto access) {
      step(first + i, access, w);
      const Pair<Vec> after = w * twice;
      w = next;
      next = after;
    });
  }
}

inline void multiply(double* re, double* im, Index n, double by_re, double by_im) {
  for_vectors(n, [&](Index i, auto at) {
    const Pair<Vec> z =
        Pair<Vec>{at.get(re + i), at.get(im + i)} * Pair<Vec>{Vec(by_re), Vec(by_im)};
    at.put(re + i, z.re);
    at.put(im + i, z.im);
  });
}

inline void rotate(double* re, double* im, Index n, double start, double step, double gain) {
  with_phasors(n, start, step, 0, [&](Index i, auto at, const Pair<Vec>& w) {
    const Pair<Vec> z = Pair<Vec>{gain * at.get(re + i), gain * at.get(im + i)} * w;
    at.put(re + i, z.re);
    at.put(im + i, z.im);
  });
}

inline void modulate(const double* weights, Index n, double step, float* re, float* im) {
  with_phasors(n, 0, step, 0, [&](Index i, auto /*at*/, const Pair<Vec>& w) {
    double parts[2 * kWidth];
    store(parts, load(weights + i) * w.re);
    store(parts + kWidth, load(weights + i) * w.im);
    for (Index l = 0; l < kWidth; ++l) re[i + l] = static_cast<float>(parts[l]);
    for (Index l = 0; l < kWidth; ++l) im[i + l] = static_cast<float>(parts[kWidth + l]);
  });
}

inline void exponential(const double* c, int degree, double first, double step, Index n, double* re,
                        double* im) {
  constexpr double kLargest = 60;  // nepers: a trial fit may run wild, but must stay finite
  const double start = c[0] + c[2] * first, fall = c[2] * step * static_cast<double>(n);
  if (degree == 1 && std::fabs(start) + std::fabs(fall) < kLargest) {
    const Vec size = xsimd::exp(Vec(start));
    with_phasors(n, (c[1] + c[3] * first) / kTurn, c[3] * step / kTurn, c[2] * step,
                 [&](Index i, auto at, const Pair<Vec>& w) {
                   at.put(re + i, size * w.re);
                   at.put(im + i, size * w.im);
                 });
    return;
  }
  for_vectors(n, [&](Index i, auto at) {
    const Vec u = first + step * (lane_numbers() + static_cast<double>(i));
    Vec level(c[2 * degree]), angle(c[2 * degree + 1]);
    for (int j = degree; j-- > 0;) level = level * u + c[2 * j], angle = angle * u + c[2 * j + 1];
    const Vec size = xsimd::exp(xsimd::clip(level, Vec(-kLargest), Vec(kLargest)));
    const Pair<Vec> w = phasors(angle * (1 / kTurn));
    at.put(re + i, size * w.re);
    at.put(im + i, size * w.im);
  });
}

inline void subtract_exponential(float* re, float* im, Index n, const double* size,
                                 const double* rate) {
  const Pair<Vec> start{Vec(size[0]), Vec(size[1])};
  with_phasors(n, 0, rate[1] / kTurn, rate[0], [&](Index i, auto /*at*/, const Pair<Vec>& w) {
    const Pair<Vec> z = start * w;
    double parts[2 * kWidth];
    store(parts, z.re), store(parts + kWidth, z.im);
    const Index count = n - i < kWidth ? n - i : kWidth;
    for (Index l = 0; l < count; ++l) re[i + l] -= static_cast<float>(parts[l]);
    for (Index l = 0; im && l < count; ++l) im[i + l] -= static_cast<float>(parts[kWidth + l]);
  });
}

inline Moments moments(const float* re, const float* im, Index n, double decay, double frequency) {
  Vec index = lane_numbers();
  Pair<Vec> sum[3];
  for (auto& s : sum) s = {Vec(0.0), Vec(0.0)};
  const auto add = [&](const Pair<Vec>& z) {
    const Vec squared = index * index;
    sum[0] = sum[0] + z;
    sum[1] = sum[1] + Pair<Vec>{z.re * index, z.im * index};
    sum[2] = sum[2] + Pair<Vec>{z.re * squared, z.im * squared};
    index += static_cast<double>(kWidth);
  };
  if (im) {
    with_phasors(n, 0, frequency, decay, [&](Index i, auto at, const Pair<Vec>& w) {
      add(Pair<Vec>{at.get(re + i), at.get(im + i)} * w);
    });
  } else {
    with_phasors(n, 0, frequency, decay, [&](Index i, auto at, const Pair<Vec>& w) {
      const Vec x = at.get(re + i);
      add({x * w.re, x * w.im});
    });
  }
  Moments total{};
  for (int k = 0; k < 3; ++k) {
    total.re[k] = xsimd::reduce_add(sum[k].re);
    total.im[k] = xsimd::reduce_add(sum[k].im);
  }
  return total;
}

}  // namespace fidfreq::isa
