#include "estimate/model/receiver.hpp"

namespace fidfreq {
namespace {

// The phase is a straight line. It may have the cubic term of a lopsided spectrum, and further
// terms of any power.
enum Column {
  kPhase,
  kSlope,
  kOffset,
  kImage = kOffset + 2,
  kCubic = kImage + 2,
  kFurther,
  kColumns = kFurther + 5
};
using Values = std::array<double, kColumns + 1>;  // the target comes last
constexpr Index kRows = 48;

// Means over blocks of points.
struct Row {
  Complex point, offset, image;
  double time;  // since the pulse, over that of the last row
};

// What stays across the straight phase, once the line has lost both faults, is noise.
Values linearised(const Row& row, const Values& x) {
  const Complex back = std::polar(1.0, -x[kPhase] - x[kSlope] * row.time);
  const Complex point = row.point * back, offset = row.offset * back, image = row.image * back;
  const double size = (point - Complex(x[kOffset], x[kOffset + 1]) * offset -
                       Complex(x[kImage], x[kImage + 1]) * image)
                          .real(),
               t = row.time, u = t * t, v = u * u;
  return {size,         size * t,         offset.imag(), offset.real(), image.imag(),
          image.real(), size * u * t,     size * u,      size * v,      size * v * t,
          size * v * u, size * v * u * t, point.imag()};
}

// The mean over the hypotheses, and the spread of one sum of the unknowns.
struct Verdict {
  Values mean{};
  double variance = 0;
};

// Each group of columns is either left out or has a Gaussian prior.
Verdict weigh(NormalEquations& equations, const Values& priors, double variance,
              const Values& weights, double offset_odds) {
  constexpr int kHypotheses = 12;
  constexpr double kWild = 4, kUnlikely = 0.08;  // times the usual size; and of the best one's odds
  std::array<Values, kHypotheses> means{};
  std::array<double, kHypotheses> costs{}, spreads{}, sums{};
  const double kHopeless = -2 * std::log(kUnlikely);
  double least = kInfinity;
  for (int faults = 0, h = 0; faults < 4; ++faults) {
    equations.restart();
    double cost = -(equations.take(kPhase) + equations.take(kSlope)) / variance;
    const auto take = [&](int first, int stop) {
      for (int j = first; j < stop; ++j) {
        const double ridge = variance / square(priors[j]);
        cost -= equations.take(j, ridge) / variance;
        cost += std::log(equations.last_pivot() / ridge);
      }
    };
    if (faults & 1) take(kOffset, kImage), cost -= 2 * std::log(offset_odds);
    if (faults & 2) take(kImage, kCubic), cost -= 2 * std::log(tuning::kFaultOdds);
    for (const auto& [first, stop] :
         {std::pair(kCubic, kCubic), {kCubic, kFurther}, {kFurther, kColumns}}) {
      // Beside a bend of any form, neither fault could be told.
      const bool is_open = first != kFurther || faults == (offset_odds > 1 ? 1 : 0);
      if (is_open) take(first, stop);
      costs[h] = kInfinity;
      if (!is_open || !(cost < least + kHopeless)) {
        ++h;
        continue;
      }
      Values response{};
      equations.coefficients(means[h].data());
      if (faults != 0) equations.covariance_times(weights.data(), response.data());
      for (int j = kOffset; j < kCubic; ++j)
        sums[h] += weights[j] * means[h][j], spreads[h] += variance * weights[j] * response[j];
      // No receiver is as bad as a strong line of some other shape would make it seem.
      const auto is_wild = [&](int j) {
        return std::hypot(means[h][j], means[h][j + 1]) > kWild * priors[j];
      };
      const bool is_void = is_wild(kImage) || (is_wild(kOffset) && offset_odds < 1);
      least = std::min(least, costs[h++] = is_void ? kInfinity : cost);
    }
  }
  double total = 0, sum = 0;
  for (double& cost : costs)
    total += cost = std::max(std::exp((least - cost) / 2) - kUnlikely, 0.0);
  Verdict verdict;
  for (int h = 0; h < kHypotheses; ++h) {
    const double share = costs[h] / total;
    for (int j = 0; j < kColumns; ++j) verdict.mean[j] += share * means[h][j];
    sum += share * sums[h], verdict.variance += share * (spreads[h] + square(sums[h]));
  }
  verdict.variance = std::max(verdict.variance - square(sum), 0.0);
  return verdict;
}

}  // namespace

// The line's remainder in the last quarter is its change from the third, over the share by which
// it changes in a quarter.
Offset offset_of(const Record& record, const Candidate& line, const Baseband& points) {
  const Index quarter = std::max<Index>(line.span.size() / 4, 1), stop = line.span.stop;
  const Level last = record.level({stop - quarter, stop}),
              third = record.level({std::max(stop - 2 * quarter, line.span.start), stop - quarter});
  const auto size = static_cast<double>(quarter);
  const double change =
      std::min(size * std::hypot(1 / line.envelope.life, kTwoPi * line.frequency), 1.0);
  Offset best{last.mean - record.zero(),
              (std::norm(last.mean - third.mean) + 1.5 * last.power / size) / square(change)};

  const Span early = points.early_rows();
  if (early.size() == 0) return best;
  const Grid& grid = points.grid();
  const Level before = level_of(record.signal().part(
      grid.samples({points.first_early(), points.first_early() + early.size()})));
  const double variance =
      before.power / static_cast<double>(2 * (early.size() - 2) * grid.smoothing.stride);
  return variance < best.variance ? Offset{before.mean - record.zero(), variance} : best;
}

Receiver::Faults Receiver::correct(const Baseband& points, const Candidate& rough, Offset offset,
                                   double variance, Harm& harm, Budget& budget, double* line,
                                   const double* residual) {
  constexpr double kLives = 3, kBendPrior = 0.1;  // in radians after one life
  constexpr int kRounds = 3;
  const Grid& grid = points.grid();
  const Index n = grid.count, pitch = points.pitch();
  const auto stride = static_cast<double>(grid.smoothing.stride);
  const double life = std::min(rough.envelope.life, static_cast<double>(n) * stride);
  const Index used = std::min(n, nearest(kLives * life / stride) + kRows / 2);
  const Index block = (used + kRows - 1) / kRows, count = used / block;
  if (count < 2 * kColumns) return {};

  points.constant(offset_.data());
  std::copy_n(line, padded(n), image_.data());
  kernels().combine(-1, line + pitch, 0, line + pitch, padded(n), &image_[pitch]);
  kernels().rotate(image_.data(), &image_[pitch], n, -2 * grid.carrier * grid.time(0),
                   -2 * grid.carrier * stride, 1);
  const double unit = grid.time(static_cast<double>(used)) - rough.t0,
               bend = kBendPrior * square(unit / life);
  std::array<Row, kRows> rows;
  Complex advance = 0;
  for (Index r = 0; r < count; ++r) {
    const auto mean = [&](const double* column) {
      Complex total = 0;
      for (Index k = r * block; k < (r + 1) * block; ++k)
        total += Complex(column[k], column[pitch + k]);
      return total / static_cast<double>(block);
    };
    const double middle =
        grid.time(static_cast<double>(r * block) + static_cast<double>(block - 1) / 2);
    rows[r] = {mean(line) + mean(residual), mean(offset_.data()), mean(image_.data()),
               (middle - rough.t0) / unit};
    if (r > 0) advance += rows[r].point * std::conj(rows[r - 1].point);
  }
  const double slope = std::arg(advance) / (rows[1].time - rows[0].time);
  const Complex turn_back = std::conj(advance) / (std::abs(advance) + 1e-300);
  Complex sum = 0, back = std::polar(1.0, -slope * rows[0].time);
  for (Index r = 0; r < count; ++r, back *= turn_back)
    sum += rows[r].point * back * std::norm(rows[r].point);

  harm.weigh(line);
  const Complex by_offset = harm.shift(offset_.data()), by_image = harm.shift(image_.data());
  const Values weights{0, 0, by_offset.real(), by_offset.imag(), by_image.real(), by_image.imag()};
  // An offset that was shown is off by its error. Any other may have the usual size.
  const double usual = tuning::kUsualOffset * std::abs(rows[0].point);
  const double size = offset.is_shown() ? std::sqrt(offset.variance) + 1e-9 * usual : usual;
  const Values priors{0,
                      0,
                      size,
                      size,
                      tuning::kUsualImage,
                      tuning::kUsualImage,
                      bend,
                      3 * bend,
                      3 * bend,
                      3 * bend,
                      3 * bend,
                      3 * bend};
  Values x{std::arg(sum), slope};
  Verdict verdict;
  for (int round = 0; round < kRounds && (round < 2 || budget.left() > tuning::kReceiverWork);
       ++round) {
    budget.spend(tuning::kReceiverWork);
    std::array<Values, kColumns + 1> gram{};
    for (Index r = 0; r < count; ++r) {
      const Values row = linearised(rows[r], x);
      for (int i = 0; i <= kColumns; ++i) {
        for (int j = 0; j <= i; ++j) gram[i][j] += row[i] * row[j];
      }
    }
    const auto fill = [&] {
      equations_.reset(kColumns);
      for (int i = 0; i <= kColumns; ++i) {
        for (int j = 0; j <= i; ++j) equations_.set(i, j, gram[i][j]);
      }
    };
    // What no hypothesis explains counts as noise.
    fill();
    double left = gram[kColumns][kColumns];
    for (int j = 0; j < kColumns; ++j) left -= equations_.take(j);
    const double noise =
        std::max({variance * points.whitener().density() / static_cast<double>(block),
                  left / static_cast<double>(count - kColumns),
                  square(tuning::kResidualFloor) * std::norm(rows[0].point)});
    // A measured offset that is not yet shown still has a say.
    if (const double weight = noise / offset.variance; !offset.is_shown() && weight > 0) {
      gram[kOffset][kOffset] += weight, gram[kOffset + 1][kOffset + 1] += weight;
      gram[kColumns][kOffset] += weight * offset.value.real();
      gram[kColumns][kOffset + 1] += weight * offset.value.imag();
    }
    fill();
    verdict =
        weigh(equations_, priors, noise, weights, offset.is_shown() ? 1e6 : tuning::kFaultOdds);
    verdict.mean[kPhase] += x[kPhase], verdict.mean[kSlope] += x[kSlope];
    // The columns hardly depend on a small change.
    const double change =
        std::abs(verdict.mean[kPhase] - x[kPhase]) + std::abs(verdict.mean[kSlope] - x[kSlope]) +
        std::hypot(verdict.mean[kOffset] - x[kOffset], verdict.mean[kOffset + 1] - x[kOffset + 1]) /
            std::abs(rows[0].point) +
        std::hypot(verdict.mean[kImage] - x[kImage], verdict.mean[kImage + 1] - x[kImage + 1]);
    x = verdict.mean;
    if (square(change) * std::abs(rows[0].point) < std::sqrt(noise)) break;
  }

  const Faults faults{{x[kOffset], x[kOffset + 1]}, {x[kImage], x[kImage + 1]}, verdict.variance};
  add_column(line, -faults.offset, offset_.data(), pitch, padded(n));
  add_column(line, -faults.image, image_.data(), pitch, padded(n));
  return faults;
}

}  // namespace fidfreq
