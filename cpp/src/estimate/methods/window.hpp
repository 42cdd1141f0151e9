// What the line's envelope says: where the fit window ends, the amplitude and the decay time.
#pragma once

#include "estimate/methods/measurement.hpp"

namespace fidfreq {

struct Window {
  Span points;
  double stretch = 1;    // its length, over the one that was asked for
  bool ringing = false;  // its first points may hold the end of a ring-down
  bool surely_ringing = false;
  bool reached = true;  // false if the points end before the window does, though the record goes on
};

// From this point to where the envelope has fallen to `share`, or to the stop that was given. It is
// stretched if it would hold fewer than `fewest` points.
Window choose_window(const Subject& subject, Index start, double share, Index fewest);

// At the first sample on which a point depends.
double amplitude_at(const Subject& subject, Index point);

// The smooth envelope at a time in samples.
double envelope_at(const Subject& subject, double time);

// The samples in which the envelope falls to 1/e after the pulse.
double decay_time(const Subject& subject);

// The samples from the start until the envelope has fallen to a share; infinite if it does not.
double time_to(const Model& model, double share);

// The share of the envelope that is lost over the points; 0 if noise could account for that.
double significant_fall(const Model& model);

// True if the envelope rises far above its start, as that of an echo does.
bool swells(const Model& model);

// True if its first point is low, as after a dead time that the line's polynomial has followed.
bool starts_low(const Model& model);

// True if it falls no more abruptly than a free decay can. That of a drive does.
bool falls_freely(const Model& model);

}  // namespace fidfreq
