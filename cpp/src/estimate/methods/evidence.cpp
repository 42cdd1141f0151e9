#include "estimate/methods/evidence.hpp"

namespace fidfreq {
namespace {

constexpr int kHypotheses = 40;
using Row = std::array<double, kHypotheses>;

// If all spins decay alike, log s has an odd phase and an even level, beside the decay's linear
// term. They share a radius of convergence, so their terms shrink alike. The level's square term is
// then minus half the spectrum's variance. Only a spread of decay rates makes it positive.
struct Priors {
  Row cost, reach;  // the cost is -2 log(odds)
  Row sign;         // of the level's square term; 0 if it may have either
  std::array<Row, Series::kHighestPower + 1> phase, level;  // one over each term's variance
};

// The term of power k in exp(rate u).
double taylor_term(double rate, int k) {
  double term = 1;
  for (int j = 1; j <= k; ++j) term *= rate / j;
  return term;
}

// The odds keep the pulls of simulated Lorentzians, Voigt lines and probes between 0.8 and 1.15,
// and leave the rest to satellites and parts. Similar hypotheses are neighbours, so that a vector's
// lanes leave out the same terms.
Priors list_hypotheses() {
  constexpr double kNearLimit = 0.9;  // the reach of what is no smooth function of the window
  Priors all{};
  int count = 0;
  const auto add = [&](double odds, double reach, double sign, auto phase_of, auto level_of) {
    const int h = count++;
    all.cost.at(h) = -2 * std::log(odds), all.reach[h] = reach, all.sign[h] = sign;
    for (int k = 2; k <= Series::kHighestPower; ++k)
      all.phase[k][h] = 1 / square(phase_of(k)), all.level[k][h] = 1 / square(level_of(k));
  };
  // `mixed` is the share that each term has in the other part, as for a pulse time that is off.
  const auto add_spectrum = [&](double odds, double reach, double mixed, auto size_of) {
    add(
        odds, reach, mixed == 0 ? -1 : 0,
        [=](int k) { return size_of(k) * (k % 2 == 1 ? 1 : mixed); },
        [=](int k) { return 2 * size_of(k) * (k % 2 == 0 ? 1 : mixed); });
  };
  // A share of the spins bends the curve towards a zero of s.
  const auto towards_zero = [&](double odds, double reach, double share, double mixed) {
    add_spectrum(odds, reach, mixed, [=](int k) { return share / k * std::pow(reach, k); });
  };
  add_spectrum(20, 0, 0, [](int /*k*/) { return 0.0; });  // a Lorentzian
  for (const double size : {1.0, 0.1})
    add_spectrum(2, 0, 0, [=](int k) { return k == 2 ? size : 0.0; });  // Voigt
  towards_zero(1, 0.15, 1, 0);
  for (const double reach : {0.3, 0.45}) {
    for (const double share : {1.0, 0.1}) towards_zero(1, reach, share, 0);
  }
  towards_zero(0.4, 0.6, 3, 0);  // several zeros at once, as a nearly Gaussian line has
  for (const double reach : {0.6, 0.75, 0.9, 1.05}) {
    for (const double share : {1.0, 0.1, 0.01}) towards_zero(1, reach, share, 0);
  }
  // A satellite that turns by so many radians in the window.
  const auto satellite = [&](double turning, double share) {
    add_spectrum(0.5, kNearLimit, 0, [=](int k) { return share * taylor_term(turning, k); });
  };
  satellite(1.5, 0.03);
  for (const double turning : {3.0, 4.5, 6.5, 9.0}) {
    for (const double share : {0.003, 0.03}) satellite(turning, share);
  }
  towards_zero(0.1, 0.3, 1, 0.5);
  for (const double reach : {0.6, 0.9}) {
    for (const double share : {1.0, 0.05}) towards_zero(0.1, reach, share, 0.5);
  }
  // A part that loses so many nepers more than the rest in the window, and turns a little.
  struct Part {
    double fading, share, turning;
  };
  for (const Part part :
       {Part{1, 0.1, 2}, {2, 0.02, 4}, {2.5, 0.1, 2}, {4, 0.01, 4}, {5, 0.07, 2}}) {
    add(
        1, kNearLimit, 1,
        [=](int k) { return part.share * part.turning * taylor_term(part.fading, k - 1); },
        [=](int k) { return part.share * taylor_term(part.fading, k); });
  }
  return all;
}

// What it adds to a hypothesis's cost that a fitted term must be positive.
double cost_of_sign(double term, double variance) {
  constexpr double kFar = 6;  // errors: beyond, the tail is a Gaussian's own
  if (term == 0) return 0;
  const double z = -term / std::sqrt(variance);
  if (z < -kFar) return -2 * std::log(2.0);
  const double near = std::min(z, kFar);
  return square(z) - square(near) - 2 * std::log(std::erfc(near / std::sqrt(2.0)));
}

const Priors kAll = list_hypotheses();

enum { kSlope, kFall, kCurvature };  // the sums of coefficients

static_assert(kHypotheses == padded(kHypotheses) &&
              Series::kMostColumns <= RidgeFits::kMostColumns);

// What each hypothesis makes of a series. The terms of power 0 and 1 have no prior.
struct Fits {
  void solve(const Series& series, double variance, double* scratch);
  std::array<double, std::size_t{Series::kMostColumns + 1} * (Series::kMostColumns + 1)> gram;
  std::array<Row, Series::kMostColumns> ridges;
  std::array<Row, Series::kMostColumns> coefficients;
  std::array<Row, RidgeFits::kRows> results;
};

void Fits::solve(const Series& series, double variance, double* scratch) {
  constexpr double kUnseen = 1e-3;  // variances: a term this small changes nothing
  const int n = series.count;
  for (int i = 0; i <= n; ++i) {
    for (int j = 0; j <= i; ++j) gram[i * (n + 1) + j] = series.equations->product(i, j);
  }
  Series::Values curvature{};
  for (int j = 0; j < n; ++j) {
    const auto [power, phase] = series.columns[j];
    curvature[j] = power == 2 && !phase ? 1 : 0;
    const double most = gram[j * (n + 2)] / kUnseen;
    const Row& prior = (phase ? kAll.phase : kAll.level)[power];
    for (int h = 0; h < kHypotheses; ++h) {
      const double ridge = variance * prior[h];
      ridges[j][h] = ridge + (ridge <= most ? 0 : kInfinity);
    }
  }
  kernels().ridge_fits({n,
                        gram.data(),
                        {series.slope.data(), series.fall.data(), curvature.data()},
                        kHypotheses,
                        ridges[0].data(),
                        coefficients[0].data(),
                        results[0].data(),
                        scratch});
}

}  // namespace

struct Hypotheses::Room {
  alignas(64) std::array<double, RidgeFits::kScratch> scratch;
  std::array<Fits, 2> each;
};

Hypotheses::Hypotheses() : room_(1) {}

Belief Hypotheses::weigh(Series* series, int count, double variance) {
  constexpr double kUnlikely = 0.03;
  constexpr double kHopeless = 80;  // a cost that leaves a share of 4e-18
  Room& room = room_[0];
  auto& each = room.each;
  std::array<Row, RidgeFits::kRows> sums{};
  double squares = 0;
  for (int s = 0; s < count; ++s) {
    each[s].solve(series[s], variance, room.scratch.data());
    squares += series[s].equations->target_squares();
    for (int row = 0; row < RidgeFits::kRows; ++row)
      kernels().add_scaled(sums[row].data(), 1, each[s].results[row].data(), kHypotheses);
  }
  const Row *values = &sums[RidgeFits::kSum], *variances = &sums[RidgeFits::kVariance];
  Row costs{}, shares{};
  for (int h = 0; h < kHypotheses; ++h) {
    costs[h] = (squares - sums[RidgeFits::kGain][h]) / variance + kAll.cost[h];
    for (int s = 0; s < count; ++s) costs[h] -= std::log(each[s].results[RidgeFits::kVolume][h]);
    costs[h] +=
        cost_of_sign(kAll.sign[h] * values[kCurvature][h], variance * variances[kCurvature][h]);
  }
  const Index best = std::min_element(costs.begin(), costs.end()) - costs.begin();
  double total = 0;
  for (int h = 0; h < kHypotheses; ++h) {
    if (costs[h] < costs[best] + kHopeless)
      total += shares[h] = std::exp((costs[best] - costs[h]) / 2);
  }
  for (double& share : shares) share /= total;
  const auto mean = [&](const Row& row) {
    return kernels().dot(shares.data(), row.data(), kHypotheses);
  };
  for (int s = 0; s < count; ++s) {
    for (int j = 0; j < series[s].count; ++j) series[s].mean[j] = mean(each[s].coefficients[j]);
  }

  Belief belief;
  belief.chi2 = (squares - sums[RidgeFits::kGain][best]) / variance;
  belief.terms = sums[RidgeFits::kTerms][best];
  for (int j = 0; j < series[0].count; ++j) belief.ridges[j] = each[0].ridges[j][best];
  belief.even_phase = std::isfinite(kAll.phase[2][best]);
  belief.slope = mean(values[kSlope]);
  belief.fall = mean(values[kFall]);
  belief.slope_variance = variance * mean(variances[kSlope]);
  belief.fall_variance = variance * mean(variances[kFall]);
  for (int h = 0; h < kHypotheses; ++h) {
    belief.slope_variance += shares[h] * square(values[kSlope][h] - belief.slope);
    belief.fall_variance += shares[h] * square(values[kFall][h] - belief.fall);
    if (shares[h] > kUnlikely) belief.reach = std::max(belief.reach, kAll.reach[h]);
  }
  return belief;
}

}  // namespace fidfreq
