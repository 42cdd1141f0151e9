// The outcome for one record. It is a value: nothing in it points into a workspace.
#pragma once

#include "estimate/methods/measurement.hpp"
#include "fidfreq/fidfreq.h"

namespace fidfreq {

struct Estimate {
  [[nodiscard]] bool ok() const { return result.ok != 0; }
  [[nodiscard]] bool has(std::uint32_t any) const { return (result.flags & any) != 0; }

  fidfreq_result result{};
  Notes notes;
};

}  // namespace fidfreq
