#include "jobs/run/shape_changes.hpp"

#include <numeric>

namespace fidfreq {
namespace {

using Vector = std::vector<double>;
using Matrix = std::vector<Vector>;

double dot(const Vector& a, const Vector& b) {
  return kernels().dot(a.data(), b.data(), static_cast<Index>(a.size()));
}

void add(Vector& sum, double factor, const Vector& x) {
  kernels().add_scaled(sum.data(), factor, x.data(), static_cast<Index>(x.size()));
}

// Returns the squared length that it had.
double normalise(Vector& x) {
  const double power = dot(x, x);
  if (power > 0)
    kernels().shift_and_scale(x.data(), static_cast<Index>(x.size()), 0, 1 / std::sqrt(power));
  return power;
}

// The rows' weights in their strongest combination, by power iteration. That is slow only among
// components of like strength, and then any mixture of them serves as well.
Vector strongest(const Matrix& products) {
  constexpr int kRounds = 30;
  Vector direction = *std::max_element(products.begin(), products.end(),
                                       [](auto& a, auto& b) { return dot(a, a) < dot(b, b); });
  Vector next(direction.size());
  for (int round = 0; round < kRounds; ++round, direction.swap(next)) {
    for (std::size_t j = 0; j < next.size(); ++j) next[j] = dot(products[j], direction);
    normalise(next);
  }
  return direction;
}

}  // namespace

ShapeChanges::ShapeChanges(Matrix rows, const Vector& weights) : roots_(weights) {
  constexpr double kAligned = 3;    // size, phase and frequency have taken these from each shot
  constexpr double kFinest = 1e-7;  // single precision leaves so much in a difference
  const auto shots = static_cast<double>(weights.size());
  for (double& root : roots_) root = std::sqrt(root);
  for (Vector& row : rows)
    kernels().product(row.data(), roots_.data(), static_cast<Index>(row.size()), row.data());
  const double least = square(kFinest) * normalise(scores_.emplace_back(roots_)) / shots;
  Matrix products(rows.size(), Vector(rows.size()));
  double total = 0;
  for (std::size_t i = 0; i < rows.size(); total += products[i][i], ++i) {
    for (std::size_t j = 0; j <= i; ++j) products[i][j] = products[j][i] = dot(rows[i], rows[j]);
  }
  const double dimensions = static_cast<double>(rows.size()) - kAligned;
  for (ndf_ = dimensions; 2 * ndf_ > dimensions && 3 * freedom() > 2 * shots; --ndf_) {
    const Vector direction = strongest(products);
    Vector score(weights.size()), loads(rows.size());
    for (std::size_t j = 0; j < rows.size(); ++j) add(score, direction[j], rows[j]);
    const double power = normalise(score);
    // The singular values of noise end at the sum of the roots of a matrix's sizes (Marchenko and
    // Pastur). With 1 more, noise alone gives a component in under 1 block of 100.
    const double noise = std::max((total - power) / ((freedom() - 1) * (ndf_ - 1)), least);
    if (!(power > noise * square(std::sqrt(freedom()) + std::sqrt(ndf_) + 1))) break;
    for (std::size_t j = 0; j < rows.size(); ++j)
      add(rows[j], -(loads[j] = dot(rows[j], score)), score);
    for (std::size_t j = 0; j < rows.size(); ++j) add(products[j], -loads[j], loads);
    total -= dot(loads, loads);
    scores_.push_back(std::move(score)), powers_.push_back(power);
  }
  left_.resize(weights.size());
  for (const Vector& row : rows) {
    for (std::size_t i = 0; i < row.size(); ++i) left_[i] += square(row[i]);
  }
  noise_ = std::max(std::accumulate(left_.begin(), left_.end(), 0.0) / (freedom() * ndf_), least);
  noise_power_ = noise_ * (shots + dimensions);
}

ShapeChanges::Regression ShapeChanges::regress(const Vector& values) const {
  Regression found{Vector(values.size()), values, 0, 0};
  for (std::size_t i = 0; i < values.size(); ++i) found.misses[i] *= roots_[i];
  for (std::size_t j = 0; j < scores_.size(); ++j) {
    const double slope = dot(scores_[j], found.misses);
    // Only a share of a weak component is a true change. The rest would bring the noise back.
    const double share = j == 0 ? 1 : std::max(1 - noise_power_ / powers_[j - 1], 0.0);
    add(found.misses, -slope, scores_[j]);
    add(found.fitted, share * slope, scores_[j]);
    if (j > 0) found.noise_gain += share * square(slope) / powers_[j - 1];
  }
  for (std::size_t i = 0; i < values.size(); ++i) found.fitted[i] /= roots_[i];
  found.variance = dot(found.misses, found.misses) / freedom();
  return found;
}

double ShapeChanges::leverage(std::size_t shot) const {
  double sum = 0;
  for (const Vector& score : scores_) sum += square(score[shot]);
  return sum;
}

double ShapeChanges::chi2(std::size_t shot) const {
  return left_[shot] / (noise_ * std::max(1 - leverage(shot), 1e-6));
}

}  // namespace fidfreq
