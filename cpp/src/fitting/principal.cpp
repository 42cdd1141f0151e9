#include "fitting/principal.hpp"

#include "signal/interruption.hpp"

namespace fidfreq {

double normalise(Values& x) {
  const double power = dot(x, x);
  if (power > 0)
    kernels().shift_and_scale(x.data(), static_cast<Index>(x.size()), 0, 1 / std::sqrt(power));
  return power;
}

Principal::Principal(Matrix rows)
    : rows_(std::move(rows)), products_(rows_.size(), Values(rows_.size())) {
  for (std::size_t i = 0; i < rows_.size(); allow_interruption(), ++i) {
    for (std::size_t j = 0; j <= i; ++j)
      products_[i][j] = products_[j][i] = dot(rows_[i], rows_[j]);
  }
}

// By power iteration. That is slow only among components of like strength, and then any mixture of
// them serves as well.
Principal::Component Principal::strongest() const {
  constexpr int kRounds = 30;
  Values weights = *std::max_element(products_.begin(), products_.end(),
                                     [](auto& a, auto& b) { return dot(a, a) < dot(b, b); });
  Values next(weights.size());
  for (int round = 0; round < kRounds; ++round, weights.swap(next)) {
    for (std::size_t j = 0; j < next.size(); ++j) next[j] = dot(products_[j], weights);
    normalise(next);
  }
  Component found{Values(rows_.front().size()), next};
  for (std::size_t j = 0; j < rows_.size(); ++j) add_scaled(found.course, weights[j], rows_[j]);
  normalise(found.course);
  for (std::size_t j = 0; j < rows_.size(); ++j) found.loads[j] = dot(rows_[j], found.course);
  found.power = dot(found.loads, found.loads);
  return found;
}

void Principal::remove(const Component& component) {
  for (std::size_t j = 0; j < rows_.size(); ++j) {
    add_scaled(rows_[j], -component.loads[j], component.course);
    add_scaled(products_[j], -component.loads[j], component.loads);
  }
}

double Principal::power_left() const {
  double sum = 0;
  for (const Values& row : rows_) sum += dot(row, row);
  return sum;
}

}  // namespace fidfreq
