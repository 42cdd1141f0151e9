#include "fitting/statistics.hpp"

#include "signal/basics.hpp"

namespace fidfreq {
namespace {

constexpr int kMaxTerms = 20000;
constexpr double kTolerance = 1e-8;

// Stirling's series. std::lgamma writes a global variable.
double log_gamma(double x) {
  double product = 1;
  while (x < 10) product *= x++;
  const double r = 1 / square(x);
  const double series = (1.0 / 12 - r * (1.0 / 360 - r * (1.0 / 1260 - r / 1680))) / x;
  const double value = (x - 0.5) * std::log(x) - x + 0.5 * std::log(kTwoPi) + series;
  return product == 1 ? value : value - std::log(product);
}

// The sum 1 + r(0) + r(0) r(1) + ..., whose ratios fall below 1.
template <class Ratio>
double series(Ratio ratio) {
  double sum = 1, term = 1;
  for (int n = 0; n < kMaxTerms && term > kTolerance * sum; ++n) sum += term *= ratio(n);
  return sum;
}

// The regularised upper incomplete gamma function: its power series, or far out its asymptotic one.
double upper_gamma(double a, double x) {
  const double front = std::exp(a * std::log(x) - x - log_gamma(a));
  if (x < a + 4 * std::sqrt(a) + 8) {
    return 1 - front / a * series([&](int n) { return x / (a + 1 + n); });
  }
  return front / x * series([&](int n) { return std::max(a - 1 - n, 0.0) / x; });
}

// The regularised incomplete beta function, from its continued fraction (NIST DLMF, Eq. 8.17.22).
// That is quick for x below a / (a + b).
double beta(double a, double b, double x) {
  const double front = std::exp(a * std::log(x) + b * std::log1p(-x) + log_gamma(a + b) -
                                log_gamma(a) - log_gamma(b));
  // Two convergents, scaled so that the later one's denominator is 1.
  double value = 1, numerator = 0, denominator = 1;
  for (int n = 0; n < kMaxTerms; ++n) {
    const double m = n, c = a + 2 * m, shared = x / (c * (c + 1) * (c + 2));
    const double odd = -(a + m) * (a + b + m) * (c + 2) * shared,
                 even = (m + 1) * (b - m - 1) * c * shared;
    const double top = value + odd * numerator, bottom = 1 + odd * denominator;
    const double scale = 1 / (bottom + even), next = (top + even * value) * scale;
    const bool settled = std::abs(next - value) <= kTolerance * std::abs(next);
    value = next, numerator = top * scale, denominator = bottom * scale;
    if (settled) break;
  }
  return front / a * value;
}

}  // namespace

double chi2_tail(double chi2, double dof, double noise_dof) {
  if (!(dof > 0 && noise_dof > 0 && chi2 >= 0)) return kNaN;
  if (chi2 == 0) return 1;
  if (std::isinf(chi2)) return 0;
  if (std::isinf(noise_dof)) return std::clamp(upper_gamma(dof / 2, chi2 / 2), 0.0, 1.0);
  const double a = noise_dof / 2, b = dof / 2, x = noise_dof / (noise_dof + chi2);
  return std::clamp(x < a / (a + b) ? beta(a, b, x) : 1 - beta(b, a, 1 - x), 0.0, 1.0);
}

}  // namespace fidfreq
