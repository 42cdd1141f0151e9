// The one estimate of the noise: what a model leaves.
#pragma once

#include "estimate/baseband/baseband.hpp"

namespace fidfreq {

// The variance per sample and channel of white noise that is as dense as the record's.
struct Noise {
  // For an error bar. It allows for the spread of the estimate itself, as Student's t does.
  [[nodiscard]] double error_variance() const {
    return std::isinf(freedom) ? variance : variance * freedom / std::max(freedom - 2, freedom / 4);
  }

  double variance = kNaN, freedom = 0;
};

// Of a padded column of residuals, whose imaginary parts come `pitch` after the real ones.
struct Layout {
  Index count, pitch;
  bool real;
};
inline Layout layout_of(const Baseband& points) {
  return {points.count(), points.pitch(), points.real()};
}

// The squares of the sums over blocks of 4, 16, 64 ... residuals that turn back by `angle` a point.
constexpr Index kBlockRatio = 4;
using BlockSquares = std::array<double, 16>;
BlockSquares block_squares(const Layout& layout, const double* residual, double angle);

// Near a line that turns by `angle` a point. The residuals are whitened. The fit spent `unknowns`,
// and spent(size) of them within the band that sums over blocks of that size keep.
//
// Noise may be denser at the line than in the rest of the band, as a tuned coil's is, so those sums
// count instead if they are surely larger. In a `wide` band they may also be surely smaller. The
// share `tones` of the squares is known to be no noise.
template <class Spent>
Noise noise_left(const Layout& layout, const double* residual, double unknowns, Spent spent,
                 double angle, bool wide = false, double tones = 0) {
  constexpr double kFewestValues = 10, kEnoughValues = 50;
  const double surely = wide ? 3.3 : 2.6;  // errors: a wide band tries more sizes
  const Index n = layout.count;
  const double parts = layout.real ? 1 : 2;
  const Products all = kernels().products(residual, residual, layout.pitch, padded(n));
  const double freedom = std::max(parts * static_cast<double>(n) - unknowns, 1.0);
  Noise noise{(all.rr + all.ii) * (1 - tones) / freedom, freedom};
  BlockSquares squares;  // NOLINT(*-member-init): it is filled once it is needed
  for (Index size = kBlockRatio, level = 0;; size *= kBlockRatio, ++level) {
    const Index blocks = n / size;
    const double values = 2 * static_cast<double>(blocks), left = values - spent(size);
    if (left < std::max(kFewestValues, values / 3)) return noise;
    if (level == 0) squares = block_squares(layout, residual, angle);
    const double variance = squares.at(level) * (2 / parts) / (static_cast<double>(size) * left);
    // A real block that is shorter than a cycle holds one independent value, and not two.
    const double kept =
        wide && layout.real && std::abs(std::sin(angle)) * static_cast<double>(size) < 2 ? left / 2
                                                                                         : left;
    const double spread = std::sqrt(std::max(2 / kept - 2 / noise.freedom, 1 / kept));
    // Having been picked for being different, it is shrunk a little, as James and Stein would.
    const double ratio = variance / noise.variance;
    // Noise that is not white across a wide band is followed as closely as its values allow.
    if (wide && noise.freedom < freedom && kept > kEnoughValues)
      noise = {variance, kept};
    else if (ratio > 1 + surely * spread ||
             (wide && ratio > 0 && std::log(ratio) < -(surely + 4 * spread) * spread))
      noise = {variance * std::exp(-square(spread) / std::log(ratio)), kept};
  }
}

}  // namespace fidfreq
