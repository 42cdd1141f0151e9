// Weighs the higher terms of log s(t) by how much of them the record makes likely.
//
// Each hypothesis gives every term a Gaussian prior. The answer is the mean over the hypotheses, by
// their evidence, and its variance includes their disagreement.
#pragma once

#include <array>

#include "signal/basics.hpp"

namespace fidfreq {

// A linear fit of the phase, the log of the envelope, or both, in powers of u: the time since the
// pulse over that of the window's end.
struct Series {
  static constexpr int kHighestPower = 13, kMostColumns = 2 * kHighestPower + 2;
  struct Column {
    int power;
    bool phase;
  };
  using Values = std::array<double, kMostColumns>;

  // The products of the columns, with rows of kMostGramColumns values; and those with the target.
  const double *gram = nullptr, *with_target = nullptr;
  double target_squares = 0;
  int count = 0;
  std::array<Column, kMostColumns> columns{};
  Values slope{}, fall{};  // the two sums of coefficients that are wanted
  Values mean{};           // of the coefficients; weigh() fills it
};

struct Belief {
  double slope = 0, slope_variance = 0;
  double fall = 0, fall_variance = 0;
  double chi2 = 0, terms = 0;  // of the best hypothesis, and the terms that it really spends
  Series::Values ridges{};     // of the best hypothesis, for the first series
  bool even_phase = false;     // the best hypothesis gives the phase even terms
  double reach = 0;            // the window over the radius of convergence is surely below this
};

class Hypotheses {
 public:
  Hypotheses();

  // Of one series or two. `variance` is that of the rows' noise.
  Belief weigh(Series* series, int count, double variance);

 private:
  struct Room;  // too large for the stack
  Buffer<Room> room_;
};

}  // namespace fidfreq
