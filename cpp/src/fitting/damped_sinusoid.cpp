#include "fitting/damped_sinusoid.hpp"

namespace fidfreq {
namespace {

// The linear model (a + b t + c t^2) exp(rate n) + offset, with t = n / unit, as real unknowns:
// the offset's parts, then those of a, b and c. b / a is the step to a better rate.
class NormalEquations {
 public:
  static constexpr int kSize = 8;

  NormalEquations(Signal signal, Complex sum, Complex rate, double unit) {
    const Moments data =
        kernels().moments(signal.re, signal.im, signal.length, rate.real(), -rate.imag() / kTwoPi);
    const auto plain = power_sums(rate, signal.length),
               doubled = power_sums(2.0 * rate, signal.length);
    const auto sizes = power_sums(2 * rate.real(), signal.length);
    const std::array<double, 5> scale = {1, 1 / unit, std::pow(unit, -2), std::pow(unit, -3),
                                         std::pow(unit, -4)};
    const bool iq = signal.im != nullptr;
    const auto part = [](int j) { return j % 2 == 0 ? Complex(1, 0) : Complex(0, 1); };
    l_[0][0] = l_[1][1] = static_cast<double>(signal.length);
    y_[0] = sum.real();
    y_[1] = sum.imag();
    for (int i = 2; i < kSize; ++i) {
      const int k = i / 2 - 1;
      y_[i] = scale[k] * (i % 2 == 0 ? data.re[k] : data.im[k]);
      const Complex with_offset = scale[k] * part(i) * plain[k];
      l_[i][0] = with_offset.real();
      l_[i][1] = iq ? with_offset.imag() : 0;
      for (int j = 2; j <= i; ++j) {
        const int both = k + j / 2 - 1;
        const double direct = (part(i) * std::conj(part(j)) * sizes[both]).real();
        l_[i][j] =
            scale[both] * (iq ? direct : (direct + (part(i) * part(j) * doubled[both]).real()) / 2);
      }
    }
    factor();
  }

  [[nodiscard]] int rank() const { return rank_; }
  // The sum of squares that unknowns [first, stop) add to the earlier ones.
  [[nodiscard]] double explained(int first, int stop) const {
    return kernels().dot(&y_[first], &y_[first], stop - first);
  }
  // The offset, a and b of the model with so many unknowns.
  [[nodiscard]] std::array<Complex, 3> solve(int size) const {
    std::array<double, kSize> x{};
    for (int i = size; i-- > 0;) {
      x[i] = y_[i];
      for (int j = i + 1; j < size; ++j) x[i] -= l_[j][i] * x[j];
      x[i] /= l_[i][i];
    }
    return {Complex(x[0], x[1]), Complex(x[2], x[3]), Complex(x[4], x[5])};
  }
  // The variance of Im(b w) in the model without c.
  [[nodiscard]] double variance(Complex w) const {
    const double first = w.imag() / l_[4][4];
    return square(first) + square((w.real() - l_[5][4] * first) / l_[5][5]);
  }

  [[nodiscard]] double offset_variance() const {
    std::array<double, 6> u{1};
    for (int i = 0; i < 6; ++i) {
      for (int j = 0; j < i; ++j) u[i] -= l_[i][j] * u[j];
      u[i] /= l_[i][i];
    }
    return kernels().dot(u.data(), u.data(), 6);
  }

 private:
  // Cholesky, with the right-hand side carried along.
  void factor() {
    for (int i = 0; i < kSize; ++i, ++rank_) {
      for (int j = 0; j <= i; ++j) {
        double value = l_[i][j];
        for (int k = 0; k < j; ++k) value -= l_[i][k] * l_[j][k];
        if (i == j && !(value > 1e-12 * l_[i][i])) return;
        l_[i][j] = i == j ? std::sqrt(value) : value / l_[j][j];
      }
      for (int k = 0; k < i; ++k) y_[i] -= l_[i][k] * y_[k];
      y_[i] /= l_[i][i];
    }
  }

  std::array<std::array<double, kSize>, kSize> l_{};
  std::array<double, kSize> y_{};
  int rank_ = 0;
};

}  // namespace

// Doubles the range bit by bit: the sums over [m, 2 m) follow from those over [0, m).
std::array<Complex, 5> power_sums(Complex rate, Index count) {
  std::array<Complex, 5> sums{};
  const Complex one = std::exp(rate);
  Complex phasor = 1;
  double m = 0;
  for (int bit = count > 0 ? std::ilogb(static_cast<double>(count)) : -1; bit >= 0; --bit) {
    std::array<Complex, 5> shifted = sums;
    for (int pass = 1; pass < 5; ++pass) {
      for (int k = 4; k >= pass; --k) shifted[k] += m * shifted[k - 1];
    }
    for (int k = 0; k < 5; ++k) sums[k] += phasor * shifted[k];
    m *= 2;
    phasor *= phasor;
    if ((count >> bit & 1) == 0) continue;
    double power = 1;
    for (int k = 0; k < 5; ++k, power *= m) sums[k] += power * phasor;
    m += 1;
    phasor *= one;
  }
  return sums;
}

std::optional<DampedSinusoid> fit_damped_sinusoid(Signal signal, Complex rate) {
  constexpr int kMostSteps = 60;
  constexpr double kLongestStep = 0.7;  // of the rate, times the signal's duration
  const Kernels& vector = kernels();
  const Index n = signal.length;
  const auto length = static_cast<double>(n);
  const Summary re = vector.summarize_exactly(signal.re, n),
                im = signal.im ? vector.summarize_exactly(signal.im, n) : Summary{};
  const Complex sum(re.sum, im.sum);
  const double total = re.squares + im.squares;

  DampedSinusoid fit;
  Complex last = 0;
  double damping = 1;
  for (int step = 0; step < kMostSteps && !fit.converged; ++step) {
    rate.real(std::clamp(rate.real(), -1.0, 10 / length));
    const double unit = 1 / std::max(2 / length, -rate.real());
    const NormalEquations equations(signal, sum, rate, unit);
    if (equations.rank() < 6) return {};
    const Complex amplitude = equations.solve(4)[1];
    const auto [offset, a, b] = equations.solve(6);
    Complex change = b / amplitude;
    if (!std::isfinite(std::abs(change))) return {};
    fit.amplitude = a;
    fit.offset = offset;
    fit.residual = std::max(total - equations.explained(0, 6), 1e-14 * total);
    fit.frequency_gain = equations.variance(1.0 / (amplitude * unit * kTwoPi));
    fit.offset_gain = equations.offset_variance();
    fit.curvature = equations.explained(6, equations.rank());
    // Done when the step is under a hundredth of its own error, or is rounding.
    fit.converged =
        equations.explained(4, 6) < 1e-4 * fit.residual / length || std::abs(change) < 1e-10;
    if ((change * std::conj(last)).real() < -0.5 * std::norm(last)) damping *= 0.7;
    last = change;
    change *= std::min(damping, kLongestStep / (std::abs(change) + 1e-300));
    fit.rate = rate += change / unit;
  }
  return fit;
}

}  // namespace fidfreq
