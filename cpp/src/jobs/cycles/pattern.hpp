// What one cycle of a stream looks like, apart from the phase of its oscillation: how the signal's
// size and level run through it, and where it breaks off sharply.
#pragma once

#include <optional>

#include "jobs/common/period.hpp"

namespace fidfreq {

// How the stream's size and its sharp changes are measured.
struct Gauge {
  // For a stream that oscillates at this frequency.
  Gauge(double frequency, bool is_iq, bool is_on_resonance);
  // What a comb filter, which removes the oscillation and the level, leaves from a sample on.
  [[nodiscard]] double roughness(const Complex* x) const {
    return std::norm(x[0] - x[3 * lag] - factor * (x[lag] - x[2 * lag]));
  }
  // Whole periods that are about so long.
  [[nodiscard]] Index window(double width) const;

  double period, factor;
  Index lag;
  bool iq, on_resonance;  // there, the level is the signal
};

// The size and the level of any window within a span of the stream.
class Levels {
 public:
  void take(const Wave& stream, Span span, const Gauge& gauge);
  // A window that reaches beyond the span is moved into it.
  [[nodiscard]] std::pair<double, double> at(Index centre, Index window) const;

 private:
  const Gauge* gauge_ = nullptr;
  Span span_;
  Complex pedestal_;
  Wave sums_;
  std::vector<double> squares_;
};

// Places count from the end of the pulse.
struct Pattern {
  struct Match {
    double correlation = 0, gain = 0;
  };
  // From cycles that start at these samples, at any common point. Nothing if they hold no decay,
  // or if they swell as long as they decay, unless that is allowed.
  static std::optional<Pattern> of(const Wave& stream, const std::vector<Index>& starts,
                                   double period, const Gauge& gauge, bool allows_swelling);

  [[nodiscard]] Match match(const Levels& levels, Index end) const;
  // The end, within `step` of this one, at which the sharp change fits best; and how well, from 0
  // to about 1.
  [[nodiscard]] std::pair<Index, double> sharpen(const Wave& stream, Index end) const;

  Gauge gauge;
  double period;
  Index pulse = 0, length = 0;  // the samples before the end that must be there, and the decay's
  Index step = 0;               // between the places at which cycles are compared
  double least_correlation = 0;
  bool is_sharp = false;  // a single cycle shows its sharp change clearly

  // The mean cycle's sizes and levels; and its roughness around the sharp change, if there is one.
  std::vector<double> profile{}, edge{};
  Index edge_start = 0;
  double softening = 0;

 private:
  [[nodiscard]] std::vector<double> profile_at(const Levels& levels, Index end) const;
  [[nodiscard]] double softened(const Wave& stream, Index at) const;
  void take_cycles(const Wave& stream, const std::vector<Index>& ends, Span sharp);
};

}  // namespace fidfreq
