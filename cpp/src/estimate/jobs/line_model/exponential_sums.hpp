// The normal equations of plain exponentials, whose products with each other have closed forms.
// One pass over the rows for each line is then enough.
#pragma once

#include "estimate/jobs/line_model/model.hpp"
#include "fitting/normal_equations.hpp"

namespace fidfreq::jobs {

// Sums of n^k exp(rate n) over n < count, for k = 0 to 4, with no cancellation at small rates.
std::array<Complex, 5> power_sums(Complex rate, Index count);

class ExponentialSums {
 public:
  ExponentialSums();

  static bool suits(const Model& model, const Rows& rows);
  // Fills equations that were just reset. Their sum of squares is good to 1e-10 of the rows' own.
  void gather(const Model& model, const Rows& rows, NormalEquations& equations);
  // Sums over the same rows at the same rate are made once, until this is called.
  void forget_rows() { summed_ = {}; }

 private:
  // A parabola in the row's number, times one of the exponentials.
  struct Term {
    int rate, degree;
    std::array<Complex, 3> factors;
  };
  void list_terms(const Model& model, const Rows& rows);
  [[nodiscard]] double product(const Term& a, const Term& b) const;

  bool iq_ = false;
  Signal summed_;
  double squares_ = 0;
  int known_rates_ = 0;
  int rates_ = 0, columns_ = 0;
  Buffer<Complex> rate_, known_rate_;
  Buffer<Term> terms_, parts_;  // the columns; and the model itself, a part for each exponential
  Buffer<std::array<Complex, 5>> direct_, crossed_;
  Buffer<Moments> data_;
};

}  // namespace fidfreq::jobs
