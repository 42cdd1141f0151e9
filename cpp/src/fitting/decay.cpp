#include "fitting/decay.hpp"

#include "fitting/least_squares.hpp"
#include "fitting/statistics.hpp"

namespace fidfreq {

// The rate is found on ever finer grids, so there is no starting value to be wrong.
Decay fit_decay(const std::vector<double>& times, const std::vector<double>& sizes, double error,
                bool with_level, double poor_fit) {
  constexpr int kFirstGrid = 60, kGrowingRates = 12, kLaterGrid = 7, kGrids = 16;
  const auto n = static_cast<Index>(times.size());
  const int linear = with_level ? 2 : 1;
  Decay decay;
  decay.origin = *std::min_element(times.begin(), times.end());
  double span = 0, step = kInfinity, unit = 1e-300;
  for (Index k = 0; k < n; ++k) {
    const double since = times[k] - decay.origin;
    span = std::max(span, since), step = since > 0 ? std::min(step, since) : step;
    unit = std::max(unit, std::abs(sizes[k]));
  }
  error = std::max(error / unit, 1e-12);
  LeastSquares fit;
  const auto solve = [&](double rate, int columns) {
    fit.reset(n, columns);
    for (Index k = 0; k < n; ++k) {
      const double since = (times[k] - decay.origin) / span, curve = std::exp(-rate * since);
      fit.target()[k] = sizes[k] / unit, fit.column(0)[k] = curve;
      if (with_level) fit.column(1)[k] = 1;
      if (columns > linear) fit.column(linear)[k] = since * curve;
    }
    fit.solve();
    return fit.chi2(linear);
  };

  const double slowest = 1e-3, quickest = 8 * span / step;  // nepers over the span
  std::vector<double> rates;
  for (int k = 0; k < kGrowingRates && !with_level; ++k)
    rates.push_back(-2 + 2.0 * k / (kGrowingRates - 1));  // noise can make the sizes grow
  for (int k = 0; k < kFirstGrid; ++k)
    rates.push_back(slowest * std::pow(quickest / slowest, k / (kFirstGrid - 1.0)));
  double rate = 0;
  for (int grid = 0; grid < kGrids; ++grid) {
    std::pair best(kInfinity, std::size_t{0});
    for (std::size_t k = 0; k < rates.size(); ++k)
      best = std::min(best, {solve(rates[k], linear), k});
    const std::size_t k = best.second;
    const double low = rates[k > 0 ? k - 1 : 0], high = rates[std::min(k + 1, rates.size() - 1)];
    rate = rates[k];
    rates.resize(kLaterGrid);
    for (int j = 0; j < kLaterGrid; ++j) rates[j] = low + (high - low) * j / (kLaterGrid - 1);
  }

  const double chi2 = solve(rate, linear + 1) / square(error),
               freedom = static_cast<double>(n - 1 - linear);
  const LeastSquares::Vector c = fit.coefficients(linear);
  LeastSquares::Vector slope{};
  slope[linear] = 1;
  decay.poor = freedom > 0 && chi2_tail(chi2, freedom, kInfinity) < poor_fit;
  const double variance = sum_of_squares(fit.response(slope, linear + 1), linear + 1) *
                          (decay.poor ? chi2 / freedom : 1);
  decay.rate = rate / span, decay.size = unit * c[0], decay.level = unit * c[1];
  decay.error = variance > 0 ? error * std::sqrt(variance) / (std::abs(c[0]) * span) : kInfinity;
  decay.bounded = rate > 1.01 * slowest && rate < quickest / 1.01;
  return decay;
}

}  // namespace fidfreq
