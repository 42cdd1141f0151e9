#include "jobs/run/shape_changes.hpp"

#include <numeric>

namespace fidfreq {

ShapeChanges::ShapeChanges(Matrix rows, const Values& weights) : roots_(weights) {
  constexpr double kAligned = 3;    // size, phase and frequency have taken these from each shot
  constexpr double kFinest = 1e-7;  // single precision leaves so much in a difference
  const auto shots = static_cast<double>(weights.size());
  for (double& root : roots_) root = std::sqrt(root);
  for (Values& row : rows)
    kernels().product(row.data(), roots_.data(), static_cast<Index>(row.size()), row.data());
  const double least = square(kFinest) * normalise(scores_.emplace_back(roots_)) / shots;
  const double dimensions = static_cast<double>(rows.size()) - kAligned;
  Principal principal(std::move(rows));
  for (ndf_ = dimensions; 2 * ndf_ > dimensions && 3 * freedom() > 2 * shots; --ndf_) {
    Principal::Component found = principal.strongest();
    const double left = (principal.power_left() - found.power) / ((freedom() - 1) * (ndf_ - 1));
    // With this margin, noise alone gives a component in under 1 block of 100.
    if (!(found.power > std::max(left, least) * edge_of_noise(freedom(), ndf_, 1))) break;
    principal.remove(found);
    scores_.push_back(std::move(found.course)), powers_.push_back(found.power);
  }
  left_.resize(weights.size());
  for (const Values& row : principal.left()) {
    for (std::size_t i = 0; i < row.size(); ++i) left_[i] += square(row[i]);
  }
  noise_ = std::max(std::accumulate(left_.begin(), left_.end(), 0.0) / (freedom() * ndf_), least);
  noise_power_ = noise_ * (shots + dimensions);
}

ShapeChanges::Regression ShapeChanges::regress(const Values& values) const {
  Regression found{Values(values.size()), values, 0, 0};
  for (std::size_t i = 0; i < values.size(); ++i) found.misses[i] *= roots_[i];
  for (std::size_t j = 0; j < scores_.size(); ++j) {
    const double slope = dot(scores_[j], found.misses);
    // Only a share of a weak component is a true change. The rest would bring the noise back.
    const double share = j == 0 ? 1 : std::max(1 - noise_power_ / powers_[j - 1], 0.0);
    add_scaled(found.misses, -slope, scores_[j]);
    add_scaled(found.fitted, share * slope, scores_[j]);
    if (j > 0) found.noise_gain += share * square(slope) / powers_[j - 1];
  }
  for (std::size_t i = 0; i < values.size(); ++i) found.fitted[i] /= roots_[i];
  found.variance = dot(found.misses, found.misses) / freedom();
  return found;
}

double ShapeChanges::leverage(std::size_t shot) const {
  double sum = 0;
  for (const Values& score : scores_) sum += square(score[shot]);
  return sum;
}

double ShapeChanges::chi2(std::size_t shot) const {
  return left_[shot] / (noise_ * std::max(1 - leverage(shot), 1e-6));
}

}  // namespace fidfreq
