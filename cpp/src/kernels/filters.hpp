// Products of a record with oscillating weights.
#pragma once

#include "kernels/simd.hpp"

namespace fidfreq::isa {

// Several outputs at once share each load of the taps and hide the latency of the sums.
template <int kOutputs, bool kComplex>
inline void filter_group(const double* re, const double* im, const double* taps_re,
                         const double* taps_im, Index taps, Index stride, double* out_re,
                         double* out_im) {
  Pair<Vec> sum[kOutputs];
  for (auto& s : sum) s = {Vec(0.0), Vec(0.0)};
  for (Index j = 0; j < taps; j += kWidth) {
    const Vec c = load(taps_re + j), s = load(taps_im + j);
    for (int k = 0; k < kOutputs; ++k) {
      const Vec x = load(re + k * stride + j);
      sum[k].re += c * x;
      sum[k].im += s * x;
      if constexpr (kComplex) {
        const Vec y = load(im + k * stride + j);
        sum[k].re -= s * y;
        sum[k].im += c * y;
      }
    }
  }
  if constexpr (kOutputs % kWidth == 0) {
    for (int k = 0; k < kOutputs; k += kWidth) {
      Vec rows_re[kWidth], rows_im[kWidth];
      for (Index l = 0; l < kWidth; ++l) {
        rows_re[l] = sum[k + l].re;
        rows_im[l] = sum[k + l].im;
      }
      store(out_re + k, xsimd::haddp(rows_re));
      store(out_im + k, xsimd::haddp(rows_im));
    }
  } else {
    for (int k = 0; k < kOutputs; ++k) {
      out_re[k] = xsimd::reduce_add(sum[k].re);
      out_im[k] = xsimd::reduce_add(sum[k].im);
    }
  }
}

template <bool kComplex>
inline void filter_all(const double* re, const double* im, const double* taps_re,
                       const double* taps_im, Index taps, Index stride, Index count, double* out_re,
                       double* out_im) {
  constexpr int kGroup = kWidth > 4 ? kWidth : 4;
  Index k = 0;
  for (; k + kGroup <= count; k += kGroup) {
    filter_group<kGroup, kComplex>(re + k * stride, im + k * stride, taps_re, taps_im, taps, stride,
                                   out_re + k, out_im + k);
  }
  if (count - k > 2 && count >= kGroup) {  // the last group overlaps the one before it
    k = count - kGroup;
    filter_group<kGroup, kComplex>(re + k * stride, im + k * stride, taps_re, taps_im, taps, stride, out_re + k, out_im + k);
    return;
  }
  for (; k < count; ++k) {
    filter_group<1, kComplex>(re + k * stride, im + k * stride, taps_re, taps_im, taps, stride,
                              out_re + k, out_im + k);
  }
}

inline void filter(const double* re, const double* im, const double* taps_re, const double* taps_im,
                   Index taps, Index stride, Index count, double* out_re, double* out_im) {
  const auto run = im ? filter_all<true> : filter_all<false>;
  run(re, im ? im : re, taps_re, taps_im, taps, stride, count, out_re, out_im);
}

// Calls step(i, access, w) with w = exp(decay k + 2 pi i (start + frequency k)) for k from i on.
template <class Step>
[[gnu::always_inline]] inline void with_phasors(Index n, double start, double frequency, double decay, Step step) {
  constexpr Index kRun = 512;  // restart the recurrence before its rounding adds up
  const auto at = [&](double turns, Vec k) {
    const Pair<Vec> w = phasors(turns - __builtin_rint(turns) + frequency * k);
    if (decay == 0) return w;
    const Vec size = xsimd::exp(decay * k);
    return Pair<Vec>{size * w.re, size * w.im};
  };
  const Pair<Vec> advance = at(0, Vec(static_cast<double>(kWidth)));
  for (Index first = 0; first < n; first += kRun) {
    Pair<Vec> w = at(start, lane_numbers() + static_cast<double>(first));
    for_vectors(n - first < kRun ? n - first : kRun, [&](Index i, auto access) {
      step(first + i, access, w);
      w = w * advance;
    });
  }
}

inline void rotate(double* re, double* im, Index n, double start, double step) {
  with_phasors(n, start, step, 0, [&](Index i, auto at, const Pair<Vec>& w) {
    const Pair<Vec> z = Pair<Vec>{at.get(re + i), at.get(im + i)} * w;
    at.put(re + i, z.re);
    at.put(im + i, z.im);
  });
}

inline Moments moments(const double* re, const double* im, Index n, double decay,
                       double frequency) {
  Vec index = lane_numbers();
  Pair<Vec> sum[3];
  for (auto& s : sum) s = {Vec(0.0), Vec(0.0)};
  with_phasors(n, 0, frequency, decay, [&](Index i, auto at, const Pair<Vec>& w) {
    const Vec x = at.get(re + i);
    Pair<Vec> z = im ? Pair<Vec>{x, at.get(im + i)} * w : Pair<Vec>{x * w.re, x * w.im};
    for (auto& s : sum) {
      s = s + z;
      z = {z.re * index, z.im * index};
    }
    index += static_cast<double>(kWidth);
  });
  Moments total{};
  for (int k = 0; k < 3; ++k) {
    total.re[k] = xsimd::reduce_add(sum[k].re);
    total.im[k] = xsimd::reduce_add(sum[k].im);
  }
  return total;
}

}  // namespace fidfreq::isa
