#include "estimate/model/noise.hpp"

namespace fidfreq {

// Noise may be denser at the line than in the rest of the band, as a tuned coil's is. Sums over
// blocks of points keep only what lies near the line, and count instead if they are surely larger.
Noise noise_left(const Baseband& points, const double* residual, double unknowns, double near,
                 double angle) {
  constexpr Index kBlock = 4;
  constexpr double kFewestValues = 10, kSurely = 2.6;  // errors: p = 0.005
  const Index n = points.count(), pitch = points.pitch();
  const double parts = points.real() ? 1 : 2;
  const Products all = kernels().products(residual, residual, pitch, padded(n));
  const double freedom = std::max(parts * static_cast<double>(n) - unknowns, 1.0);
  Noise noise{(all.rr + all.ii) / freedom, freedom};
  const Complex back = std::polar(1.0, -angle);
  for (Index size = kBlock;; size *= kBlock) {
    const Index blocks = n / size;
    const double values = 2 * static_cast<double>(blocks), left = values - near;
    if (left < std::max(kFewestValues, values / 3)) return noise;
    double sum = 0;
    Complex phasor = 1;
    for (Index first = 0; first + size <= n; first += size) {
      Complex block = 0;
      for (Index k = first; k < first + size; ++k) {
        block += angle == 0 ? Complex(residual[k], residual[pitch + k])
                            : Complex(residual[k], residual[pitch + k]) * phasor;
        if (angle != 0) phasor *= back;
      }
      sum += std::norm(block);
    }
    const double variance = sum * (2 / parts) / (static_cast<double>(size) * left);
    const double spread = std::sqrt(std::max(2 / left - 2 / noise.freedom, 1 / left));
    // Having been picked for being large, it is shrunk a little, as James and Stein would.
    if (const double ratio = variance / noise.variance; ratio > 1 + kSurely * spread)
      noise = {variance * std::exp(-square(spread) / std::log(ratio)), left};
  }
}

}  // namespace fidfreq
