// The principal components of a matrix, from the strongest on.
#pragma once

#include <vector>

#include "signal/basics.hpp"

namespace fidfreq {

using Values = std::vector<double>;
using Matrix = std::vector<Values>;

inline double dot(const Values& a, const Values& b) {
  return kernels().dot(a.data(), b.data(), static_cast<Index>(a.size()));
}
inline void add_scaled(Values& sum, double factor, const Values& x) {
  kernels().add_scaled(sum.data(), factor, x.data(), static_cast<Index>(x.size()));
}
// Returns the squared length that it had.
double normalise(Values& x);

// The time grows with the square of the number of rows, so they should be the fewer.
class Principal {
 public:
  explicit Principal(Matrix rows);

  // The matrix holds loads[i] * course[k]. The course has unit length.
  struct Component {
    Values course, loads;
    double power = 0;  // the squared singular value
  };
  [[nodiscard]] Component strongest() const;
  void remove(const Component& component);

  [[nodiscard]] const Matrix& left() const { return rows_; }
  [[nodiscard]] double power_left() const;

 private:
  Matrix rows_, products_;
};

// The largest squared singular value that noise of unit variance gives in a matrix of these sizes
// (Marchenko and Pastur), with a margin of so many of the noise's standard deviations.
inline double edge_of_noise(double rows, double columns, double margin) {
  return square(std::sqrt(rows) + std::sqrt(columns) + margin);
}

}  // namespace fidfreq
