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

// What each hypothesis makes of a series. The terms of power 0 and 1 have no prior, so they are
// eliminated once for all hypotheses.
struct Fits {
  static constexpr Index kPitch = RidgeFits::kPitch;
  void border(const Series& series);
  void solve(const Series& series, double variance, double* scratch);
  // The mean of the coefficients, over hypotheses with these shares.
  void average(const Row& shares, Series& series) const;
  double& at(int i, int j) { return matrix[i * kPitch + j]; }

  int free = 0;                                 // columns without a prior
  std::array<int, Series::kMostColumns> order;  // of the series' columns: those come first
  std::array<double, kPitch * kPitch> matrix;
  std::array<Row, Series::kMostColumns> ridges, coefficients;  // of the other columns
  std::array<Row, RidgeFits::kRows> results;
};

void Fits::border(const Series& series) {
  const int n = series.count;
  int place = 0;
  for (const bool has_prior : {false, true}) {
    free = place;
    for (int j = 0; j < n; ++j) {
      if ((series.columns[j].power > 1) == has_prior) order[place++] = j;
    }
  }
  for (int i = 0; i < n; ++i) {
    const int own = order[i];
    for (int j = 0; j <= i; ++j)
      at(i, j) = series.gram[std::max(own, order[j]) * kMostGramColumns + std::min(own, order[j])];
    const auto [power, phase] = series.columns[own];
    at(n, i) = series.with_target[own];
    at(n + 1 + kSlope, i) = series.slope[own];
    at(n + 1 + kFall, i) = series.fall[own];
    at(n + 1 + kCurvature, i) = power == 2 && !phase ? 1 : 0;
  }
  for (int i = n; i <= n + RidgeFits::kSums; ++i) std::fill_n(&at(i, n), 1 + RidgeFits::kSums, 0.0);
}

void Fits::solve(const Series& series, double variance, double* scratch) {
  constexpr double kUnseen = 1e-3;  // variances: a term this small changes nothing
  border(series);
  const int n = series.count, size = n + 1 + RidgeFits::kSums;
  for (int j = free; j < n; ++j) {
    const auto [power, phase] = series.columns[order[j]];
    const double most = at(j, j) / kUnseen;
    const Row& prior = (phase ? kAll.phase : kAll.level)[power];
    for (int h = 0; h < kHypotheses; ++h) {
      const double ridge = variance * prior[h];
      ridges[j - free][h] = ridge + (ridge <= most ? 0 : kInfinity);
    }
  }
  std::array<double, kPitch> pivot{};
  for (int p = 0; p < free; ++p) {
    const double inverse = at(p, p) > 0 ? 1 / at(p, p) : 0;
    for (int i = p + 1; i < size; ++i) {
      double* row = &at(i, 0);
      pivot[i] = row[p];
      const double factor = row[p] *= inverse;
      for (int j = p + 1; j <= i; ++j) row[j] -= factor * pivot[j];
    }
  }
  kernels().ridge_fits({n - free, &at(free, free), kHypotheses, ridges[0].data(),
                        coefficients[0].data(), results[0].data(), scratch});
}

void Fits::average(const Row& shares, Series& series) const {
  const int n = series.count;
  for (int j = n; j-- > 0;) {
    double& mean = series.mean[order[j]];
    mean = j < free ? matrix[n * kPitch + j]
                    : kernels().dot(shares.data(), coefficients[j - free].data(), kHypotheses);
    for (int i = j + 1; j < free && i < n; ++i)
      mean -= matrix[i * kPitch + j] * series.mean[order[i]];
  }
}

}  // namespace

struct Hypotheses::Room {
  alignas(64) std::array<double, RidgeFits::kScratch> scratch;
  std::array<Fits, 2> each;
};

Hypotheses::Hypotheses() : room_(1) { room_[0].scratch.fill(0); }

Belief Hypotheses::weigh(Series* series, int count, double variance) {
  constexpr double kUnlikely = 0.03;
  constexpr double kHopeless = 50;  // a cost that leaves a share of 1e-11
  Room& room = room_[0];
  auto& each = room.each;
  std::array<Row, RidgeFits::kRows> sums{};
  double squares = 0;
  for (int s = 0; s < count; ++s) {
    each[s].solve(series[s], variance, room.scratch.data());
    squares += series[s].target_squares;
    for (int row = 0; row < RidgeFits::kRows; ++row)
      kernels().add_scaled(sums[row].data(), 1, each[s].results[row].data(), kHypotheses);
  }
  const Row *values = &sums[RidgeFits::kSum], *variances = &sums[RidgeFits::kVariance];
  Row costs{}, shares{};
  for (int h = 0; h < kHypotheses; ++h) {
    costs[h] = (squares - sums[RidgeFits::kGain][h]) / variance + kAll.cost[h];
  }
  for (int s = 0; s < count; ++s) {
    Row& volumes = each[s].results[RidgeFits::kVolume];
    kernels().logarithm(volumes.data(), kHypotheses, volumes.data());
    kernels().add_scaled(costs.data(), -1, volumes.data(), kHypotheses);
  }
  for (int h = 0; h < kHypotheses; ++h) {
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
  for (int s = 0; s < count; ++s) each[s].average(shares, series[s]);

  Belief belief;
  belief.chi2 = (squares - sums[RidgeFits::kGain][best]) / variance;
  belief.terms = sums[RidgeFits::kTerms][best] + count * each[0].free;
  for (int j = each[0].free; j < series[0].count; ++j)
    belief.ridges[each[0].order[j]] = each[0].ridges[j - each[0].free][best];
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
