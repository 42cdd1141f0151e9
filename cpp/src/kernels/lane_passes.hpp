// A separate FFT in each vector lane, by Stockham passes between two arrays that the caller owns.
//
// pocketfft would take its scratch memory anew in every call, which a front end cannot allow.
#pragma once

#include "kernels/simd.hpp"

#include <pocketfft_choice.hpp>

namespace fidfreq::isa {

template <class T>
class LanePasses {
  using V = xsimd::batch<T>;
  using Z = Pair<V>;

 public:
  // The length must be even too.
  static bool supports(Index n) {
    for (const Index radix : {2, 3, 5, 7}) {
      while (n % radix == 0) n /= radix;
    }
    return n == 1;
  }

  explicit LanePasses(Index n) : n_(n), roots_(n) {
    const pocketfft::detail::sincos_2pibyn<double> roots(n);
    for (Index k = 0; k < n; ++k)
      roots_[k] = {static_cast<T>(roots[k].r), static_cast<T>(-roots[k].i)};
  }

  // The transform of input(0), input(1), ... Returns whichever of the two arrays holds it. The
  // input may lie in the second.
  template <class Input>
  Z* forward(Input input, Z* x, Z* spare) const {
    const Index first = n_ % 4 == 0 ? first_pass<4>(input, x) : first_pass<2>(input, x);
    for (Index done = first; done < n_;) {
      const Index left = n_ / done;
      done *= left % 4 == 0   ? pass<4>(x, spare, done)
              : left % 2 == 0 ? pass<2>(x, spare, done)
              : left % 3 == 0 ? pass<3>(x, spare, done)
              : left % 5 == 0 ? pass<5>(x, spare, done)
                              : pass<7>(x, spare, done);
      Z* const result = spare;
      spare = x;
      x = result;
    }
    return x;
  }

 private:
  template <Index kRadix>
  FIDFREQ_ALWAYS_INLINE void butterfly(const Z* a, Z* b) const {
    if constexpr (kRadix == 2) {
      b[0] = a[0] + a[1], b[1] = a[0] - a[1];
    } else if constexpr (kRadix == 4) {
      const Z even = a[0] + a[2], odd = a[1] + a[3], near = a[0] - a[2], far = a[1] - a[3];
      const Z turned{far.im, -far.re};
      b[0] = even + odd, b[1] = near + turned, b[2] = even - odd, b[3] = near - turned;
    } else {  // outputs r and kRadix - r share their cosine and sine parts
      b[0] = a[0];
      for (Index k = 1; k < kRadix; ++k) b[0] = b[0] + a[k];
      for (Index r = 1; 2 * r < kRadix; ++r) {
        Z even = a[0], odd{V(T(0)), V(T(0))};
        for (Index k = 1; 2 * k < kRadix; ++k) {
          const Pair<T> w = roots_[r * k % kRadix * (n_ / kRadix)];
          const Z sum = a[k] + a[kRadix - k], difference = a[k] - a[kRadix - k];
          even = even + Z{w.re * sum.re, w.re * sum.im};
          odd = odd + Z{-w.im * difference.im, w.im * difference.re};
        }
        b[r] = even + odd, b[kRadix - r] = even - odd;
      }
    }
  }

  // Reading the input here saves a pass through memory. Returns the radix.
  template <Index kRadix, class Input>
  FIDFREQ_FLATTEN Index first_pass(Input input, Z* __restrict y) const {
    const Index part = n_ / kRadix;
    for (Index at = 0; at < part; ++at) {
      Z a[kRadix], b[kRadix];
      for (Index r = 0; r < kRadix; ++r) a[r] = input(at + r * part);
      butterfly<kRadix>(a, b);
      y[kRadix * at] = b[0];
      for (Index r = 1; r < kRadix; ++r)
        y[kRadix * at + r] = b[r] * Z{V(roots_[r * at].re), V(roots_[r * at].im)};
    }
    return kRadix;
  }

  // `done` is the product of the earlier passes' radices. Returns its own.
  template <Index kRadix>
  FIDFREQ_FLATTEN Index pass(const Z* __restrict x, Z* __restrict y, Index done) const {
    const Index part = n_ / kRadix;
    const auto run = [&](Index at, auto twiddled) {
      for (Index q = 0; q < done; ++q) {
        Z a[kRadix], b[kRadix];
        for (Index r = 0; r < kRadix; ++r) a[r] = x[at + q + r * part];
        butterfly<kRadix>(a, b);
        y[kRadix * at + q] = b[0];
        for (Index r = 1; r < kRadix; ++r) y[kRadix * at + q + r * done] = twiddled(b[r], r);
      }
    };
    run(0, [](const Z& z, Index /*r*/) { return z; });
    for (Index at = done; at < part; at += done) {
      Z w[kRadix];
      for (Index r = 1; r < kRadix; ++r) w[r] = {V(roots_[r * at].re), V(roots_[r * at].im)};
      run(at, [&](const Z& z, Index r) { return z * w[r]; });
    }
    return kRadix;
  }

  Index n_;
  pocketfft::detail::arr<Pair<T>> roots_;
};

}  // namespace fidfreq::isa
