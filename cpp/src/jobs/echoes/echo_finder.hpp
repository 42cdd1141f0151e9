// Where a record's echoes are: humps of its envelope that rise as smoothly as they fall.
#pragma once

#include <vector>

#include "estimate/plan/settings.hpp"
#include "signal/basics.hpp"

namespace fidfreq {

struct Hump {
  double centre = 0, height = 0, frequency = 0;
  double width = 0;  // at half of its height above the valleys beside it
  double reach = 0;  // from the centre to where it has fallen to the threshold
  Span room;         // between those valleys
  double prominence = 0;
  bool smooth = false;  // unlike a pulse or an FID

  [[nodiscard]] double energy() const { return square(prominence) * width; }
};

// Of no size if there is none.
Hump strongest(const std::vector<Hump>& humps);

// In order of time. The signal must have no offset. With `centres`, in samples, there is one
// hump for each, whatever its shape.
std::vector<Hump> find_humps(const Settings& settings, Signal signal,
                             const std::vector<double>& centres);

}  // namespace fidfreq
