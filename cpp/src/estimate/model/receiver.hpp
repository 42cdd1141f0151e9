// The two faults of an I/Q receiver, its offset and its image, for a line so near 0 Hz that they
// lie within its own shape.
//
// A digital receiver has neither, and a free offset would take the line's place. So they are
// subtracted only as far as the record shows them.
#pragma once

#include "estimate/model/harm.hpp"
#include "estimate/plan/budget.hpp"
#include "fitting/normal_equations.hpp"

namespace fidfreq {

// In the working copy's size, from the caller's zero.
struct Offset {
  [[nodiscard]] bool is_shown() const {
    return std::norm(value) > square(tuning::kShown) * variance;
  }
  [[nodiscard]] Complex shown() const { return is_shown() ? value : 0; }

  Complex value;
  double variance = kInfinity;  // of either part
};

// From the points before the pulse, or from the record's tail, whichever tells more.
Offset offset_of(const Record& record, const Candidate& line, const Baseband& points);

// Both faults bend the phase of a line, each in its own way, and so does a lopsided spectrum.
// Every combination of the three is fitted, and counts as far as the record makes it likely.
class Receiver {
 public:
  explicit Receiver(Index pitch) : offset_(2 * pitch), image_(2 * pitch) {}

  struct Faults {
    Complex offset, image;  // the samples hold offset + image conj(line)
    double variance = 0;    // what the doubt about them adds to the frequency's
  };
  // `line` and `residual` are columns of points that have lost the offset as far as it was shown.
  // The rest is taken off the line.
  Faults correct(const Baseband& points, const Candidate& rough, Offset offset, double variance,
                 Harm& harm, Budget& budget, double* line, const double* residual);

 private:
  NormalEquations equations_{16};
  Buffer<double> offset_, image_;
};

}  // namespace fidfreq
