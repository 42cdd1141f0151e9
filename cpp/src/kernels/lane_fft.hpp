// One FFT over all vector lanes.
//
// LanePasses runs a separate transform in each lane. With L lanes and n = L m, lane l takes the
// sub-sequence x[L j + l], which is a plain vector load. One Cooley-Tukey step joins them:
//   X[k + m q] = sum over l of  w_L^(l q)  w_n^(l k)  Y_l[k].
#pragma once

#include "kernels/lane_passes.hpp"

namespace fidfreq::isa {

template <class T>
class SplitFft final : public LaneFft<T> {
  using V = xsimd::batch<T>;
  using Z = Pair<V>;
  template <class Item>
  using Array = pocketfft::detail::arr<Item>;

 public:
  static constexpr Index L = V::size;

  explicit SplitFft(Index n)
      : n_(n), m_(n / L), passes_(m_), work_(2 * m_), twiddles_(m_), re_(n + L), im_(n + L) {
    const pocketfft::detail::sincos_2pibyn<double> roots(2 * n);
    const auto lanes = [&](Index first, Index step) {
      T c[L], s[L];
      for (Index l = 0; l < L; ++l) {
        c[l] = static_cast<T>(roots[first + l * step].r);
        s[l] = static_cast<T>(-roots[first + l * step].i);
      }
      return Z{V::load_unaligned(c), V::load_unaligned(s)};
    };
    for (Index k = 0; k < m_; k += L) {
      for (Index l = 0; l < L; ++l) twiddles_[k + l] = lanes(2 * l * k, 2 * l);
    }
    half_angles_.resize(m_ / 2 + 1);
    for (Index j = 0; j <= m_ / 2; ++j) half_angles_[j] = lanes(j * L, 1);
  }

  void forward(const T* re, const T* im, Index count) override {
    real_ = im == nullptr;
    const Z* parts = real_ ? packed(re, count) : paired(re, im, count);
    for (Index k = 0; k < m_; k += L) {
      V a[L], b[L];
      const auto* values = reinterpret_cast<const T*>(parts + k);
      load_columns([&](Index l) { return values + 2 * L * l; }, a);
      load_columns([&](Index l) { return values + 2 * L * l + L; }, b);
      Z rows[L], joined[L];
      rows[0] = {a[0], b[0]};
      for (Index l = 1; l < L; ++l) rows[l] = Z{a[l], b[l]} * twiddles_[k + l];
      small_dft<L, 1>(rows, joined);
      for (Index q = 0; q < L; ++q) put(k + m_ * q, joined[q]);
    }
    re_[n_] = re_[0];
    im_[n_] = im_[0];
  }

  void power(T* out) const override {
    if (!real_) {
      for (Index k = 0; k < n_; k += L) norm(get(k)).store_unaligned(out + k);
      return;
    }
    // Bins k and n - k come from the same two packed values. Bin n, Nyquist, is left out.
    for (Index k = 0; k < n_ / 2; k += L) {
      const Z z = get(k), mirror = get_mirror(k).conj();
      const Z even = z + mirror, odd = (z - mirror) * half_angles_[k / L];
      (T(0.25) * norm({even.re + odd.im, even.im - odd.re})).store_unaligned(out + k);
      const V upper = reversed(T(0.25) * norm({even.re - odd.im, even.im + odd.re}));
      if (k > 0) {
        upper.store_unaligned(out + n_ - k - L + 1);
      } else {
        T lanes[L];
        upper.store_unaligned(lanes);
        for (Index l = 0; l + 1 < L; ++l) out[n_ - L + 1 + l] = lanes[l];
      }
    }
    out[n_ / 2] = re_[n_ / 2] * re_[n_ / 2] + im_[n_ / 2] * im_[n_ / 2];
  }

  void hilbert() override {
    // Multiplying by -i sgn(f) (Hong et al., Eq. 8) acts on the packed spectrum as
    // Z[k] <- cos(pi k / n) conj(Z[n - k]) + i sin(pi k / n) Z[k]. The result is stored
    // conjugated, so that the forward butterflies can invert it.
    const V scale(T(1) / static_cast<T>(n_));
    for (Index k = 0; k < n_ / 2; k += L) {
      const Z z = get(k), mirror = get_mirror(k);
      const V c = scale * half_angles_[k / L].re, s = -scale * half_angles_[k / L].im;
      put(k, {c * mirror.re - s * z.im, c * mirror.im - s * z.re});
      put(n_ - k - L + 1,
          {reversed(-c * z.re - s * mirror.im), reversed(-c * z.im - s * mirror.re)});
    }
    const T middle = re_[n_ / 2];
    re_[n_ / 2] = -im_[n_ / 2] / static_cast<T>(n_);
    im_[n_ / 2] = -middle / static_cast<T>(n_);
    re_[0] = im_[0] = 0;

    for (Index k = 0; k < m_; k += L) {
      Z joined[L], rows[L];
      for (Index q = 0; q < L; ++q) joined[q] = get(k + m_ * q);
      small_dft<L, 1>(joined, rows);
      V a[L], b[L];
      for (Index l = 0; l < L; ++l) {
        const Z z = l == 0 ? rows[0] : rows[l] * twiddles_[k + l];
        a[l] = z.re, b[l] = z.im;
      }
      transpose(a);
      transpose(b);
      for (Index l = 0; l < L; ++l) work_[m_ + k + l] = {a[l], b[l]};
    }
    inverse_ = transform([rows = &work_[m_]](Index j) { return rows[j]; });
  }

  void read_hilbert(Index first, Index stop, T* out) const override {
    for (Index at = first - first % (2 * L); at < stop; at += 2 * L) {
      const Z& slot = inverse_[at / (2 * L)];
      T edge[2 * L];
      const bool inside = at >= first && at + 2 * L <= stop;
      T* values = inside ? out + at : edge;
      store(values, interleave<0>(slot.re, -slot.im));
      store(values + L, interleave<1>(slot.re, -slot.im));
      for (Index l = 0; !inside && l < 2 * L; ++l) {
        if (at + l >= first && at + l < stop) out[at + l] = edge[l];
      }
    }
  }

 private:
  // The vector of samples from `at` on, with zeros past `count`.
  static V samples(const T* x, Index at, Index count) {
    return at + L <= count ? load(x + at) : at < count ? Part<T>{count - at}.get(x + at) : V(T(0));
  }

  template <class Input>
  const Z* transform(Input input) {
    return passes_.forward(input, &work_[0], &work_[m_]);
  }

  const Z* packed(const T* x, Index count) {
    const Index whole = count / (2 * L);
    T last[2 * L];
    store(last, samples(x, 2 * L * whole, count));
    store(last + L, samples(x, 2 * L * whole + L, count));
    const Z edge = load_pairs(last);
    return transform([=](Index j) {
      return j < whole ? load_pairs(x + 2 * L * j) : j == whole ? edge : Z{V(T(0)), V(T(0))};
    });
  }

  const Z* paired(const T* re, const T* im, Index count) {
    return transform([=](Index j) {
      return Z{samples(re, L * j, count), samples(im, L * j, count)};
    });
  }

  [[nodiscard]] Z get(Index k) const {
    return {V::load_unaligned(&re_[k]), V::load_unaligned(&im_[k])};
  }
  [[nodiscard]] Z get_mirror(Index k) const {
    const Z z = get(n_ - k - L + 1);
    return {reversed(z.re), reversed(z.im)};
  }
  void put(Index k, const Z& z) {
    z.re.store_unaligned(&re_[k]);
    z.im.store_unaligned(&im_[k]);
  }
  static V norm(const Z& z) { return z.re * z.re + z.im * z.im; }

  struct Backwards {
    static constexpr std::size_t get(std::size_t i, std::size_t n) { return n - 1 - i; }
  };
  static V reversed(V v) {
    using Integer = xsimd::as_unsigned_integer_t<T>;
    return xsimd::swizzle(v, xsimd::make_batch_constant<Integer, Backwards>());
  }

  // A DFT of up to 16 points across registers, unrolled by the compiler.
  template <Index kSize, Index kStride>
  FIDFREQ_ALWAYS_INLINE static void small_dft(const Z* in, Z* out) {
    static constexpr double kCos[] = {
        1, 0.9238795325112867,  0.7071067811865476,  0.3826834323650898,
        0, -0.3826834323650898, -0.7071067811865476, -0.9238795325112867};
    if constexpr (kSize == 1) {
      out[0] = in[0];
    } else {
      small_dft<kSize / 2, 2 * kStride>(in, out);
      small_dft<kSize / 2, 2 * kStride>(in + kStride, out + kSize / 2);
      FIDFREQ_UNROLL(8)
      for (Index k = 0; k < kSize / 2; ++k) {
        const Index step = k * 16 / kSize;
        const Z even = out[k];
        Z odd = out[k + kSize / 2];
        if (step == 4) {
          odd = {odd.im, -odd.re};
        } else if (step != 0) {
          odd = odd * Z{V(T(kCos[step])), V(T(-kCos[step < 4 ? 4 - step : step - 4]))};
        }
        out[k] = even + odd;
        out[k + kSize / 2] = even - odd;
      }
    }
  }

  Index n_, m_;
  bool real_ = false;
  LanePasses<T> passes_;
  Array<Z> work_;
  const Z* inverse_ = nullptr;
  Array<Z> twiddles_, half_angles_;
  Array<T> re_, im_;
};

template <class T>
LaneFft<T>* new_fft(Index n) {
  constexpr Index lanes = SplitFft<T>::L;
  const bool splits = n > 0 && n % (lanes * lanes) == 0 && LanePasses<T>::supports(n);
  return splits ? new SplitFft<T>(n) : nullptr;
}

}  // namespace fidfreq::isa
