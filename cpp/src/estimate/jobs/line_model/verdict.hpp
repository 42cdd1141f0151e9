#pragma once

#include "estimate/flags.hpp"
#include "estimate/jobs/line_model/record.hpp"

namespace fidfreq::jobs {

inline Estimate refusal(const Settings& settings, const Record& record, Notes notes) {
  return fidfreq::refusal(settings, record.timing.t0, record.finite, notes);
}

}  // namespace fidfreq::jobs
