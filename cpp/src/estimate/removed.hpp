// What was set aside to measure the line, listed for the user. No result depends on it.
#pragma once

#include "estimate/methods/cleaned_samples.hpp"

namespace fidfreq {

// In the caller's units. Times count from the first sample.
struct Removed {
  const char* kind;  // "transient", "spike", "tone", "line" or "baseline"
  double frequency, amplitude, start, stop;
};

struct Cleaning {
  bool wants_samples = false;
  std::vector<Removed> removed{};
  Index first = 0;  // of the cleaned samples, which are empty if nothing was fitted
  std::vector<Complex> samples{};
};

// Adds the components that the model has beside the line.
void list_components(const Subject& subject, CleanedSamples& cleaned, Cleaning& cleaning);

// Adds the stretches before and after the decay that were not used.
void list_stretches(const Record& record, const Candidate& line, Span window, Notes notes,
                    double sample_rate, Cleaning& cleaning);

}  // namespace fidfreq
