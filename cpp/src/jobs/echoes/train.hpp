// Folds an even train of echoes. Side lobes, satellites, chirps and blanked gaps are then all a
// part of one shape, and need no rules.
#pragma once

#include <optional>

#include "jobs/echoes/rows.hpp"

namespace fidfreq {

// In samples. Each row is one echo, with its centre on the middle sample.
struct Train {
  // How far the sum's window reaches: to where the envelope has fallen to the threshold. That of a
  // brief echo goes on, so that the polynomial has enough samples.
  [[nodiscard]] Index reach(double threshold) const;

  std::vector<double> centres;
  Rows rows;
  Wave weights;                         // of the rows in `total`; their squares add up to 1
  Wave total;                           // so this has the noise of one row
  std::vector<double> sizes;            // of each echo's top
  double size_error = 0, variance = 0;  // the second is that of a complex sample
};

// Where the echoes' top lies within the first period. `seen` is the centre of a single echo, or
// NaN; the search for those knows a pulse from an echo, which the folded record does not.
double place_of_echoes(const Wave& signal, double period, double seen);

// The train whose centres lie near `place` plus whole periods; nothing if no one shape repeats.
// With a period that was given, any signal that stands out of the noise is a train.
std::optional<Train> fold(Wave signal, double period, double place, bool is_real, bool is_given);

}  // namespace fidfreq
