// One linear fit under many sets of priors, a set in each lane.
#pragma once

#include "kernels/simd.hpp"

namespace fidfreq::isa {

// The factorisation L D L' of the columns, bordered by the target and the sums. It needs no roots.
inline void ridge_group(const RidgeFits& fits, Index first) {
  constexpr int kMost = RidgeFits::kMostColumns, kBorder = 1 + RidgeFits::kSums;
  constexpr Index kPitch = RidgeFits::kPitch;
  constexpr double kDependent = 1e-12, kNarrowest = 1e20;
  const Vec infinite(HUGE_VAL), zero(0.0), one(1.0);
  // The rows of L D and of the border, three spare ones, one row of L, and the inverse of D.
  auto* const rows = reinterpret_cast<Vec(*)[kMost]>(fits.scratch);
  Vec *const unit = rows[kPitch + 3], *const inverse = rows[kPitch + 4];
  Vec volume = one, terms = zero;
  Index used[kPitch + 3], n = 0;
  const double* sources[kPitch + 3];
  for (Index c = 0; c < fits.count; ++c) {
    store(fits.coefficients + c * fits.sets + first, zero);
    used[n] = c, n += xsimd::any(load(fits.ridges + c * fits.sets + first) < infinite) ? 1 : 0;
  }
  for (Index b = 0; b < kBorder + 3; ++b) used[n + b] = fits.count + (b < kBorder ? b : 0);
  for (Index i = 0; i < n + kBorder + 3; ++i) sources[i] = fits.gram + used[i] * kPitch;
  // Column by column, and four rows at once, which are independent chains.
  for (Index j = 0; j < n; ++j) {
    const Index column = used[j];
    for (Index k = 0; k < j; ++k) unit[k] = rows[j][k] * inverse[k];
    for (Index top = j; top < n + kBorder; top += 4) {
      Vec values[4];
      for (Index i = 0; i < 4; ++i) values[i] = Vec(sources[top + i][column]);
      for (Index k = 0; k < j; ++k) {
        for (Index i = 0; i < 4; ++i) values[i] -= rows[top + i][k] * unit[k];
      }
      for (Index i = 0; i < 4; ++i) rows[top + i][j] = values[i];
    }
    const Vec ridge = load(fits.ridges + column * fits.sets + first);
    const Vec whole = ridge + sources[j][column], own = ridge + rows[j][j];
    inverse[j] = xsimd::select(own > kDependent * whole, one / own, zero);
    const Vec left =
        xsimd::select(ridge < infinite, xsimd::max(ridge * inverse[j], Vec(1 / kNarrowest)), one);
    volume *= left, terms += one - left;
  }
  const auto put = [&](Index row, Vec value) {
    store(fits.results + row * fits.sets + first, value);
  };
  Vec* const target = rows[n];
  for (Index b = 0; b < kBorder; ++b) {
    Vec with_target(-sources[n + b][fits.count]), with_itself(-sources[n + b][fits.count + b]);
    for (Index k = 0; k < n; ++k) {
      const Vec scaled = rows[n + b][k] * inverse[k];
      with_target += scaled * target[k], with_itself += scaled * rows[n + b][k];
    }
    put(b == 0 ? Index{RidgeFits::kGain} : RidgeFits::kSum + b - 1, with_target);
    if (b > 0) put(RidgeFits::kVariance + b - 1, with_itself);
  }
  put(RidgeFits::kVolume, volume);
  put(RidgeFits::kTerms, terms);
  for (Index j = n; j-- > 0;) {
    const Vec value = target[j] * inverse[j];
    store(fits.coefficients + used[j] * fits.sets + first, value);
    for (Index k = 0; k < j; ++k) target[k] -= rows[j][k] * value;
  }
}

inline void ridge_fits(const RidgeFits& fits) {
  for (Index first = 0; first < fits.sets; first += kWidth) ridge_group(fits, first);
}

}  // namespace fidfreq::isa
