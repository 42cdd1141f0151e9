// Looks through what a fit has left for the peak that would harm the frequency most.
#pragma once

#include "estimate/model/harm.hpp"
#include "estimate/model/residual_scan.hpp"

namespace fidfreq {

// What a fit has left.
struct Residuals {
  // The fall of chi^2 that a component needs if it was searched for.
  [[nodiscard]] double threshold() const { return 2 * (std::log(values) + tuning::kNewComponent); }
  // The sum of the squares in some rows.
  [[nodiscard]] double squares_in(Span rows) const;

  const Baseband* points = nullptr;
  const double* whitened = nullptr;
  double squares = 0, variance = 0, values = 0;
};

// How far a pole lies from one of this rate and angle, in that one's widths. A steady tone outlasts
// a line, and a real record's baseline does not turn, so those are infinitely far as soon as they
// can be told from it.
double widths_apart(const Baseband& points, Complex pole, double rate, double angle, bool of_line);

class Leftovers {
 public:
  using Peak = ResidualScan::Peak;

  // Without `harm`, all that can be seen is taken to do harm.
  Leftovers(ResidualScan& scan, Harm* harm) : scan_(scan), harm_(harm) {}

  // Begins a search, and forgets the last.
  void take(const Residuals& residuals);

  // The strongest peak of this decay rate that gains at least so much, that is no part of anything
  // fitted, and that either does harm or is so large as to hide others. With `early`, it runs
  // through the points before the pulse too. Steady tones must be looked for first.
  template <class IsForeign>
  Peak most_harmful(double rate, bool early, double least, IsForeign is_foreign) {
    scan_.look(*left_.points, left_.whitened, rate, early);
    if (rate == 0) scan_.keep(), harmless_variance_ = harmless_squares_ = 0;
    Peak strongest;
    for (Peak peak; (peak = scan_.next_peak(least)).gain > 0;) {
      if (!is_foreign(peak.pole)) continue;
      if (matters(peak)) return peak;
      if (strongest.gain == 0) strongest = peak;
    }
    // Tones that hold most of what is left hide the noise, against which their harm is judged.
    const bool hide = rate == 0 && harmless_squares_ > tuning::kMostLeftIn * left_.squares;
    return hide && !is_misfit_larger() ? strongest : Peak{};
  }
  // A tone that is clear before the pulse, however near the line it lies. A faint one's frequency
  // is too unsure for it to be taken out, so it counts as left in.
  Peak hum();
  // The variance of the noise that a peak must stand out of: a crowd of them is the noise's own
  // spectrum, unless one explains much.
  [[nodiscard]] double level_at(const Peak& peak) const;

  // The variance of the noise that would give the frequency its present error.
  [[nodiscard]] double level() const {
    return std::max(left_.variance, harm_ ? harm_->misfit() : 0);
  }
  // If so, what the residuals could still hide is harmless beside the misfit of the line itself.
  [[nodiscard]] bool is_misfit_larger() const { return level() > 2 * left_.variance; }

  // Of the tones that the search passed over: what they add to the frequency's variance, and their
  // share of the squares.
  [[nodiscard]] double variance_left() const { return harmless_variance_ + faint_hum_; }
  [[nodiscard]] double share_left() const {
    return std::min(harmless_squares_ / left_.squares, tuning::kMostLeftIn);
  }

 private:
  bool matters(const Peak& peak);

  ResidualScan& scan_;
  Harm* harm_;
  Residuals left_{};
  double harmless_variance_ = 0, harmless_squares_ = 0, faint_hum_ = 0;
};

}  // namespace fidfreq
