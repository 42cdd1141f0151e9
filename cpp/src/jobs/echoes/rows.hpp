// A record cut into rows, one for each period of a train. The first singular vectors of those rows
// are the echo's shape and the echoes' sizes.
#pragma once

#include "jobs/common/period.hpp"

namespace fidfreq {

// The mean frequency, in radians a sample.
double turning_of(const Wave& wave);

struct Rows {
  // The samples within `reach` of each centre, moved by the part of a sample that it is off.
  Rows(const Wave& signal, const std::vector<double>& centres, Index reach);

  [[nodiscard]] Index count() const { return static_cast<Index>(each.size()); }
  [[nodiscard]] Index width() const { return static_cast<Index>(each[0].size()); }
  [[nodiscard]] std::vector<double> mean_power() const;
  // The sum of each row times the conjugate of its weight.
  [[nodiscard]] Wave sum(const Wave& weights) const;
  // Each row's share of a shape of unit length.
  [[nodiscard]] Wave shares(const Wave& shape) const;
  // The phases, advancing evenly from row to row, that give the largest sum.
  [[nodiscard]] Wave best_phases() const;
  // The variance of the samples that were not blanked, beside a shape of unit length.
  [[nodiscard]] double noise_beside(const Wave& shape) const;

  std::vector<Wave> each;
};

struct Factors {
  Factors(const Rows& rows, bool is_real);

  Wave shape;    // of unit length
  Wave weights;  // each row's share of it
  Wave phases;   // the even advance that fits those best
  std::vector<double> sizes;
  double error, variance;  // of a size, and of what is left in a sample
};

}  // namespace fidfreq
