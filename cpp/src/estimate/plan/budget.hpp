// The work that one record may take. Every stage draws on it, and stops when it is used up.
//
// Work is counted and not timed, so a result is the same on every run. Its unit is about one
// multiplication in vector code; tuning.hpp has the stages' counts.
#pragma once

#include "signal/basics.hpp"

namespace fidfreq {

class Budget {
 public:
  void open(double work) { left_ = work, spent_ = 0; }

  // For a step that cannot be left out.
  void spend(double work) { left_ -= work, spent_ += work; }
  // For one that can. Returns false, and spends nothing, if there is not enough left.
  bool affords(double work) {
    if (work > left_) return false;
    spend(work);
    return true;
  }

  [[nodiscard]] double left() const { return left_; }
  [[nodiscard]] double spent() const { return spent_; }

 private:
  double left_ = kInfinity, spent_ = 0;
};

}  // namespace fidfreq
