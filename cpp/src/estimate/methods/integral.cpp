#include "estimate/methods/integral.hpp"

#include <array>

namespace fidfreq {
namespace {

// The trapezoid rule with these end weights is of fourth order, like Simpson's, for any length,
// and its even weights cost no precision.
constexpr std::array<double, 3> kEndWeights = {3.0 / 8, 7.0 / 6, 23.0 / 24};

// Integrals of n^k f(n) exp(-i omega n) over n < count, for k = 0, 1, 2.
using Integrals = std::array<Complex, 3>;

// Turns plain sums into integrals.
template <class Function>
Integrals with_ends(Integrals sums, Index count, double omega, Function f) {
  for (Index j = 0; j < 3; ++j) {
    for (const Index i : {j, count - 1 - j}) {
      const auto t = static_cast<double>(i);
      Complex value = (kEndWeights[j] - 1) * f(i) * std::polar(1.0, -omega * t);
      for (int k = 0; k < 3; ++k, value *= t) sums[k] += value;
    }
  }
  return sums;
}

Integrals of_signal(Signal signal, double omega) {
  const Moments m = kernels().moments(signal.re, signal.im, signal.length, 0, -omega / kTwoPi);
  const Integrals sums = {Complex(m.re[0], m.im[0]), Complex(m.re[1], m.im[1]),
                          Complex(m.re[2], m.im[2])};
  return with_ends(sums, signal.length, omega, [&](Index i) { return signal[i]; });
}

Integrals of_exponential(Complex size, Complex rate, Index count, double omega) {
  const auto sums = power_sums(rate - Complex(0, omega), count);
  return with_ends({size * sums[0], size * sums[1], size * sums[2]}, count, omega,
                   [&](Index i) { return size * std::exp(rate * static_cast<double>(i)); });
}

}  // namespace

std::optional<IntegralPeak> maximise_integral(Signal signal, const Exponential& model,
                                              bool remove_image) {
  constexpr int kMostSteps = 60;
  const auto n = static_cast<double>(signal.length);

  const double longest = 1 / n;  // a step that cannot leave the peak
  double omega = model.pole.imag();
  for (int step = 0; step < kMostSteps; ++step) {
    Integrals m = of_signal(signal, omega);
    const Integrals image = signal.im ? Integrals{}
                                      : of_exponential(std::conj(model.amplitude) / 2.0,
                                                       std::conj(model.pole), signal.length, omega);
    for (int k = 0; k < 3; ++k) m[k] -= remove_image ? image[k] : 0;
    const auto [m0, m1, m2] = m;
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
    const auto pull = [&](const Integrals& by) {
      return std::abs(m[0] * (by[1] - std::conj(centre) * by[0])) / (kTwoPi * curvature);
    };
    return IntegralPeak{omega / kTwoPi, gain, std::arg(m0), remove_image ? 0 : pull(image)};
  }
  return {};
}

}  // namespace fidfreq
