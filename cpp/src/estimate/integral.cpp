#include "estimate/integral.hpp"

namespace fidfreq {
namespace {

// The trapezoid rule with these end weights is of fourth order, like Simpson's, for any length,
// and its even weights cost no precision.
constexpr std::array<double, 3> kEndWeights = {3.0 / 8, 7.0 / 6, 23.0 / 24};

// Integrals of n^k (signal - offset - image) exp(-i omega n), for k = 0, 1, 2.
std::array<Complex, 3> integrals(Signal signal, double omega, const DampedSinusoid& model, Complex image) {
  const Index n = signal.length;
  const Complex rotation(0, -omega), image_rate = std::conj(model.rate);
  const Moments data = kernels().moments(signal.re, signal.im, n, 0, -omega / kTwoPi);
  const auto of_offset = power_sums(rotation, n);
  const auto of_image = power_sums(rotation + image_rate, image == 0.0 ? 0 : n);
  std::array<Complex, 3> sums;
  for (int k = 0; k < 3; ++k) {
    sums[k] = Complex(data.re[k], data.im[k]) - model.offset * of_offset[k] - image * of_image[k];
  }
  for (Index j = 0; j < 3; ++j) {
    for (const Index i : {j, n - 1 - j}) {
      const auto t = static_cast<double>(i);
      Complex value = signal[i] - model.offset;
      if (image != 0.0) value -= image * std::exp(image_rate * t);
      value *= (kEndWeights[j] - 1) * std::exp(rotation * t);
      for (int k = 0; k < 3; ++k, value *= t) sums[k] += value;
    }
  }
  return sums;
}

}  // namespace

std::optional<IntegralPeak> maximise_integral(Signal signal, const DampedSinusoid& model, bool remove_image) {
  constexpr int kMostSteps = 60;
  const auto n = static_cast<double>(signal.length);
  const Complex image = remove_image && !signal.im ? std::conj(model.amplitude) / 2.0 : 0.0;
  const double longest = 1 / n;  // a step that cannot leave the peak
  double omega = model.rate.imag();
  for (int step = 0; step < kMostSteps; ++step) {
    const auto [m0, m1, m2] = integrals(signal, omega, model, image);
    // Half the first derivative of the power, and minus half its second.
    const double slope = (std::conj(m0) * m1).imag();
    const double curvature = (std::conj(m0) * m2).real() - std::norm(m1);
    const double change = curvature > 0 ? std::clamp(slope / curvature, -longest, longest)
                                        : std::copysign(longest, slope);
    omega += change;
    if (std::abs(change) > 1e-5 * longest) continue;
    // Noise enters the slope through the sum of (n - centre) noise exp(-i omega n).
    const Complex centre = m1 / m0;
    const double lever = (n - 1) * (square(n - 1) / 12 + std::norm(centre - (n - 1) / 2));
    const double gain = (signal.im ? 1 : 0.5) * lever * std::norm(m0) / square(kTwoPi * curvature);
    return IntegralPeak{omega / kTwoPi, gain, std::arg(m0)};
  }
  return {};
}

}  // namespace fidfreq
