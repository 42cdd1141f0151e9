#include "estimate/search/exponential.hpp"

#include "estimate/prepare/record.hpp"

namespace fidfreq {

// Doubles the range bit by bit: the sums over [m, 2 m) follow from those over [0, m).
std::array<Complex, 3> power_sums(Complex rate, Index count) {
  std::array<Complex, 3> sums{};
  const Complex one = std::exp(rate);
  Complex phasor = 1;
  double m = 0;
  for (int bit = count > 0 ? std::ilogb(static_cast<double>(count)) : -1; bit >= 0; --bit) {
    sums[2] += phasor * (sums[2] + m * (2.0 * sums[1] + m * sums[0]));
    sums[1] += phasor * (sums[1] + m * sums[0]);
    sums[0] += phasor * sums[0];
    m *= 2;
    phasor = std::norm(phasor) > 1e-100 ? phasor * phasor : 0;
    if ((count >> bit & 1) == 0) continue;
    sums[0] += phasor, sums[1] += m * phasor, sums[2] += m * m * phasor;
    m += 1;
    phasor *= one;
  }
  return sums;
}

Complex sum_at(Signal signal, double frequency) {
  const Moments sums = kernels().moments(signal.re, signal.im, signal.length, 0, -frequency);
  return {sums.re[0], sums.im[0]};
}

// The unknowns are the two parts of the offset, of the amplitude a, and of a times the pole's step.
Exponential ExponentialFit::run(Signal signal, Complex pole, std::optional<Complex> offset,
                                int most_steps, double tolerance) {
  constexpr int kOffset = 0, kAmplitude = 2, kStep = 4, kUnknowns = 6;
  constexpr double kLives = 12;  // later samples hold 1e-5 of the signal
  const auto length = static_cast<double>(signal.length);
  const bool with_offset = !offset;
  const Complex known = offset.value_or(0),
                total = with_offset ? level_of(signal).mean * length : 0;
  Exponential best;
  best.pole = pole;
  Complex step = 0;
  for (int round = 0; round < most_steps; ++round) {
    pole = {std::min(best.pole.real() + step.real(), 0.0), best.pole.imag() + step.imag()};
    const Index n = std::min(signal.length, nearest(kLives / std::max(-pole.real(), 1e-30)) + 2);
    const Moments data =
        kernels().moments(signal.re, signal.im, n, pole.real(), -pole.imag() / kTwoPi);
    // Column j is (j even ? 1 : i) times one of 1, exp(pole n) and n exp(pole n).
    using Sums = std::array<Complex, 3>;
    const Sums own = power_sums(2 * pole.real(), n),
               level = with_offset || known != 0.0 ? power_sums(pole, n) : Sums{};
    const Sums image = signal.im ? Sums{} : power_sums(2.0 * pole, n);
    equations_.reset(kUnknowns);
    for (int i = 0; i < kUnknowns; ++i) {
      const Complex a = i % 2 == 0 ? Complex(1, 0) : Complex(0, 1);
      const Complex with_data = i < kAmplitude ? total
                                               : Complex(data.re[i / 2 - 1], data.im[i / 2 - 1]) -
                                                     known * std::conj(level[i / 2 - 1]);
      equations_.set(kUnknowns, i, (std::conj(a) * with_data).real());
      for (int j = 0; j <= i; ++j) {
        const Complex b = j % 2 == 0 ? Complex(1, 0) : Complex(0, 1);
        const auto pick = [&](const Sums& both) {
          return i < kAmplitude   ? length
                 : j < kAmplitude ? level[i / 2 - 1]
                                  : both[i / 2 + j / 2 - 2];
        };
        const double direct = (a * std::conj(b) * pick(own)).real();
        equations_.set(i, j, signal.im ? direct : (direct + (a * b * pick(image)).real()) / 2);
      }
    }
    for (int j = kOffset; with_offset && j < kAmplitude; ++j) equations_.take(j);
    const double energy = equations_.take(kAmplitude) + equations_.take(kAmplitude + 1);
    if (round > 0 && !(energy >= best.energy * (1 - 1e-12))) {
      step /= 3, ++best.steps;
      continue;
    }
    std::array<double, kUnknowns> c{};
    equations_.coefficients(c.data());
    best = {pole,
            {c[kAmplitude], c[kAmplitude + 1]},
            known + Complex(c[kOffset], c[kOffset + 1]),
            round + 1,
            energy};
    if (!(energy > 0)) break;

    // The pole's two steps move the signal along a n exp(pole n), and along i times that.
    const Complex unit = best.amplitude / std::abs(best.amplitude);
    equations_.rotate(kStep, unit.real(), unit.imag());
    equations_.take(kStep), equations_.take(kStep + 1);
    equations_.coefficients(c.data());
    best.rate_variance = equations_.variance(kStep) / std::norm(best.amplitude);
    best.angle_variance = equations_.variance(kStep + 1) / std::norm(best.amplitude);
    step = Complex(c[kStep], c[kStep + 1]) / std::abs(best.amplitude);
    step.real(std::min(step.real(), -pole.real()));
    const double width = 0.7 * -pole.real() + 2.5 / length, size = std::abs(step);
    if (size > width) step *= width / size;
    if (size > tolerance * width) continue;
    best.pole += step;
    break;
  }
  best.mean = total / length;
  return best;
}

}  // namespace fidfreq
