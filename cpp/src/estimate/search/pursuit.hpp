// Chooses the line among a record's peaks.
//
// The strongest peak is fitted with a damped sinusoid. If it is a steady tone, a baseline or
// outside the band, it is subtracted. If it is brief, it is waited out. Then the next is taken,
// until one is surely a decaying line.
#pragma once

#include <optional>

#include "estimate/plan/budget.hpp"
#include "estimate/plan/tuning.hpp"
#include "estimate/prepare/record.hpp"
#include "estimate/search/candidate.hpp"
#include "estimate/search/exponential.hpp"
#include "estimate/search/spectrogram.hpp"

namespace fidfreq {

// One peak's fit.
struct Match {
  [[nodiscard]] double life() const {
    return std::min(fit.life(), static_cast<double>(span.size()));
  }
  [[nodiscard]] double fall() const { return fit.rate() * static_cast<double>(span.size()); }
  // While it is above 5% of its start.
  [[nodiscard]] double cycles() const {
    return std::abs(fit.frequency()) * std::min(3 * fit.life(), static_cast<double>(span.size()));
  }

  Exponential fit;
  Span span;             // the fit's time counts from its start
  Complex offset;        // of the record's copy
  Index gone = 0;        // if it is brief, the sample at which it has died away
  double noise = 0;      // the variance in each channel of equally dense white noise
  bool sets_in = false;  // it is not there before its span
  bool slid = false;     // it was looked for at many starts
  bool confirmed = false, decays = false, oscillates = false, in_band = false, hum = false,
       leftover = false;
};

class Pursuit {
 public:
  Pursuit(const Settings& settings, Budget& budget);

  struct Choice {
    std::optional<Match> line;
    double baseline = kNaN;  // the decay rate of a stronger baseline
    Index waited = 0;        // the sample until which transients were waited out
    bool cut_short = false;  // the budget ended first
    Notes notes;
  };
  // With `sliding`, the line may begin anywhere in the span.
  Choice run(const Record& record, Span span, bool sliding);
  // The fit of a line that is known already. Its noise is not, and is infinite.
  Match follow(const Record& record, const Candidate& line);

 private:
  // The span's samples, less their mean and the peaks that were subtracted.
  [[nodiscard]] Signal cleaned() const {
    return {re_.data(), settings_.iq ? im_.data() : nullptr, stop_};
  }
  Match fit(const Peak& peak, Index start);
  [[nodiscard]] double work_of(double for_each, Index samples) const;
  Exponential run_fit(Signal x, Complex pole, std::optional<Complex> offset, int most_steps,
                      double tolerance);
  void refit(Match& match, Complex pole, bool slow);
  Index onset_of(const Match& match, Index start);
  void drop_offset(Match& match);
  void judge(Match& match, const Record& record);
  [[nodiscard]] bool is_harmonic(const Match& match) const;
  [[nodiscard]] bool is_confirmed(const Match& match) const;
  bool tapered_fall_agrees(const Match& match, const Record& record);
  void subtract(const Match& match);
  void centre(Span span);
  [[nodiscard]] Choice choose();

  const Settings& settings_;
  Budget& budget_;
  std::optional<Spectrogram> spectrogram_;
  ExponentialFit fit_;
  Buffer<float> re_, im_, tapered_;
  Index stop_ = 0;
  Complex zero_, level_;  // what has been taken off the samples as their mean
  Span tapered_span_;
  Buffer<Match> matches_;
  int count_ = 0;
};

}  // namespace fidfreq
