// What the search of a record finds.
#pragma once

#include "estimate/jobs/line_model/head.hpp"

namespace fidfreq::jobs {

struct Peak {
  // True if it may be a steady tone, and the record is good enough to say so.
  [[nodiscard]] bool steady() const {
    return fall_error < 1 && std::abs(fall) < 0.15 + 3.5 * fall_error;
  }
  [[nodiscard]] bool seems_steady() const { return steady() && fall < 2.5 * fall_error; }
  // True if it cannot be told from an offset.
  [[nodiscard]] bool at_zero() const {
    return std::abs(frequency) * static_cast<double>(length) < 1;
  }

  double frequency = kNaN;
  double life = 0;                             // a guess at the time to fall to 1/e
  double height = 0;                           // in the spectrum: about the area under the envelope
  double significance = 0;                     // its power over that of the spectrum around it
  double floor = 0;                            // that spectrum's level, as a power per sample
  double width = 0;                            // from its centre to its foot
  Index length = 0;                            // of the stretch of record in which it showed best
  double fall = kNaN, fall_error = kInfinity;  // in nepers, over the record
  Complex amplitude;                           // of a steady tone, at the search's first sample
  bool faint = false;                          // the spectrum alone is not sure of it
  bool hum = false;                            // it belongs to the mains
};

struct Peaks {
  [[nodiscard]] bool found() const { return !std::isnan(line.frequency); }

  Head head;
  Index start = 0;  // of the samples that were searched
  Peak line;
  const Peak* others = nullptr;  // all that are surely there, by falling height
  int count = 0;
  bool more_lines = false;  // another peak could be taken for the line
  bool rivalled = false;    // a glance saw a second peak
  Notes notes;
};

}  // namespace fidfreq::jobs
