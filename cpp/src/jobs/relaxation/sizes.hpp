// The signed size of each record of a series that shares one line shape.
//
// The shape is the first principal component of what changes from record to record, so a pulse or a
// ring-down that they all share has no say in it.
#pragma once

#include <optional>

#include "jobs/relaxation/signal_part.hpp"

namespace fidfreq {

struct Sizes {
  Values each;   // at the signal's top
  double error;  // of each
  Span strong;   // the samples in which the signal has over half of its top
};

// Nothing if no signal changes.
std::optional<Sizes> sizes_of(const Series& series);

}  // namespace fidfreq
