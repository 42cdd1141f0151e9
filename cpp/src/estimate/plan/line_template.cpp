#include "estimate/plan/line_template.hpp"

#include <tuple>

#include "fitting/normal_equations.hpp"

namespace fidfreq {
namespace {

constexpr Index kReach = 3;  // points on each side, for the template's derivatives

// The first and second derivatives of the least-squares cubics through seven points, at the first
// n of `count` points.
void derivatives(const double* __restrict x, Index count, Index n, double* __restrict slope,
                 double* __restrict bend) {
  const auto cubic = [&](Index centre, double off) {
    const double* at = x + centre;
    const double odd[] = {at[1] - at[-1], at[2] - at[-2], at[3] - at[-3]};
    const double first = (58 * odd[0] + 67 * odd[1] - 22 * odd[2]) * (1.0 / 252);
    const double second = (5 * (at[3] + at[-3]) - 3 * (at[1] + at[-1]) - 4 * at[0]) * (1.0 / 42);
    if (off == 0) return std::pair(first, second);
    const double third = (odd[2] - odd[1] - odd[0]) / 6;
    return std::pair(first + off * (second + off * third / 2), second + off * third);
  };
  const Index inner = std::min(n, count - kReach);
  for (Index k = 0; k < kReach; ++k)
    std::tie(slope[k], bend[k]) = cubic(kReach, static_cast<double>(k - kReach));
  for (Index k = kReach; k < inner; ++k) std::tie(slope[k], bend[k]) = cubic(k, 0);
  for (Index k = inner; k < n; ++k)
    std::tie(slope[k], bend[k]) = cubic(inner - 1, static_cast<double>(k - inner + 1));
}

}  // namespace

void LineTemplate::prepare(Index points) {
  const Index n = count = points;
  const auto stride = static_cast<double>(stored.stride);
  unit = stored.first + static_cast<double>(n - 1) * stride;
  const auto level = [&](Index k) {
    return std::log(std::hypot(stored.re[k], stored.im[k]) /
                    std::hypot(stored.re[0], stored.im[0]));
  };
  Index fallen = 1;
  while (fallen + 1 < stored.count && level(fallen) > -1) ++fallen;
  const Index half = fallen / 2;
  // The level falls as a power of the time, which carries it on if the points end early.
  const double power =
      level(half) < 0 && level(fallen) < level(half)
          ? std::clamp(std::log(level(fallen) / level(half)) /
                           std::log(static_cast<double>(fallen) / static_cast<double>(half)),
                       1.0, 2.0)
          : 1;
  life = level(fallen) < 0
             ? static_cast<double>(fallen) * stride * std::pow(-level(fallen), -1 / power)
             : kInfinity;
  series = {};
  for (int part = 0; part < 2; ++part) {
    const double* values = part == 0 ? stored.re.data() : stored.im.data();
    std::copy_n(values, n, series[kS + part].begin());
    derivatives(values, stored.count, n, series[kSlope + part].data(),
                series[kCurve + part].data());
    for (Index k = 0; k < n; ++k) {
      const double steps = stored.first / stride + static_cast<double>(k);
      series[kUS + part][k] = stride / unit * steps * values[k];
      series[kSlope + part][k] *= steps;
      series[kCurve + part][k] *= square(steps) / 2;
    }
  }
  const auto product = [&](int a, int b) {
    double sum = 0;
    for (int part = 0; part < 2; ++part) {
      const Part p = kParts[a][part], q = kParts[b][part];
      sum += p.sign * q.sign * kernels().dot(series[p.series].data(), series[q.series].data(), n);
    }
    return sum;
  };
  std::array<Vector, kTerms> factor{};
  for (int i = 0; i < kTerms; ++i) {
    for (int j = 0; j <= i; ++j) factor[i][j] = product(i, j);
    extend_cholesky(factor[0].data(), kTerms, i);
    bend_products[i] = product(i, kBend);
  }
  bend_squares = product(kBend, kBend);
  for (int column = 0; column < kTerms; ++column) {
    Vector& x = inverse[column] = {};
    x[column] = 1;
    for (int i = 0; i < kTerms; ++i)
      x[i] = (x[i] - kernels().dot(factor[i].data(), x.data(), i)) / factor[i][i];
    for (int i = kTerms; i-- > 0;)
      kernels().add_scaled(x.data(), -(x[i] /= factor[i][i]), factor[i].data(), i);
  }
  weight_lags = {};
  for (int part = 0; part < 2; ++part) {
    std::array<double, kPitch> weights{};
    for (int j = 0; j < kTerms; ++j)
      kernels().add_scaled(weights.data(), inverse[kFrequency][j] * kParts[j][part].sign,
                           series[kParts[j][part].series].data(), n);
    for (int lag = 0; lag < 3; ++lag)
      weight_lags[lag] += kernels().dot(weights.data(), &weights[lag], n - lag);
  }
}

}  // namespace fidfreq
