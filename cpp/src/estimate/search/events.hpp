// Cuts a record where one event ends and the next begins: a drive, a free decay, a second pulse.
//
// None of these is a component that a model could fit, so they are told apart first, on a coarse
// baseband at the line's frequency.
#pragma once

#include "estimate/prepare/record.hpp"
#include "estimate/search/pursuit.hpp"
#include "fitting/least_squares.hpp"
#include "signal/demodulator.hpp"

namespace fidfreq {

class Events {
 public:
  Events() : points_(kMostPoints), roughness_(2 * kMostPoints) {}

  struct Cut {
    Span span;
    bool driven = false;  // what is left out at the start is no quiet
    bool flat = false;    // the span is a pulse, and no decay
  };
  // If the span's first stretch is a free decay, returns that. Otherwise it returns the rest.
  Cut first_decay(const Record& record, Span span, const Match& line, Demodulator& demodulator);

 private:
  static constexpr Index kMostPoints = 1024;

  [[nodiscard]] double mean_size(Index first, Index count) const;
  double measure_roughness();
  [[nodiscard]] Index first_step() const;
  Index end_of_plateau(Index first, Index stop);

  bool is_box(Index stop, double rate);

  Points points_;
  Buffer<double> roughness_;
  LeastSquares smooth_{kMostPoints, 4};
  double noise_ = 0;  // of either part of a point
};

}  // namespace fidfreq
