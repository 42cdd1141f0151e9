// What the search hands on: which decay to measure, from when, and near what frequency.
#pragma once

#include "estimate/plan/notes.hpp"
#include "estimate/plan/tuning.hpp"
#include "signal/basics.hpp"

namespace fidfreq {

// A rough envelope, exp(-(t / life)^power). The power is 1 for a Lorentzian and 2 for a Gaussian.
struct Envelope {
  [[nodiscard]] double time_to(double share) const {
    return life * std::pow(-std::log(static_cast<float>(share)), static_cast<float>(1 / power));
  }
  [[nodiscard]] bool is_lorentzian() const { return power < 1.3; }

  double life = kInfinity, power = 1;
};

struct Candidate {
  [[nodiscard]] bool found() const { return !std::isnan(frequency); }
  // True if 0 Hz lies within its own shape.
  [[nodiscard]] bool is_on_resonance() const {
    return kTwoPi * std::abs(frequency) *
               std::min(envelope.life, static_cast<double>(span.size())) <
           tuning::kOwnShape;
  }

  double frequency = kNaN;
  Envelope envelope;
  double t0 = kNaN;  // the pulse's time: as given, or else the onset
  Index onset = 0;   // where the record leaves its quiet; the samples before it hold no line
  Span span;         // of the free decay, from where the pulse has died away
  bool decays = false;
  bool may_decay = false;  // the search saw a fall, which other peaks may have made unsure
  bool clipped = false;  // the line itself saturates the digitiser, which no component can explain
  bool counts = false;   // the noise's variance follows the record's level, as Poisson's does
  double baseline = kNaN;  // the decay rate of a baseline that is stronger than the line
  Notes notes;
};

}  // namespace fidfreq
