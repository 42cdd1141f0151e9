// Turns a measurement into a result. Each flag follows from one stated test.
#pragma once

#include "estimate/estimate.hpp"

namespace fidfreq {

constexpr std::uint32_t flag_if(bool holds, std::uint32_t bit) { return holds ? bit : 0; }

// In seconds, hertz and the caller's size, without flags.
fidfreq_result in_units(const Measurement& m, double t0, double rate, double scale);

// The estimate of a record in which nothing was measured.
Estimate refusal(const Settings& settings, double t0, bool finite, Notes notes);

// True if the harmonics rival the line, as they do in a train of pulses.
bool is_pulse_train(const Record& record, const Measurement& m);

// What the model saw, apart from the line.
struct Findings {
  bool complete = true;  // only noise is left
  bool spiked = false;   // points in the window were set free
  Notes notes;
};

Estimate judge(const Settings& settings, const Record& record, const Candidate& line,
               const Findings& findings, Measurement m);

}  // namespace fidfreq
