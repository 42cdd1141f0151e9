// Grows a set of lines until the residuals are noise, and finds the sample from which it holds.
#pragma once

#include "estimate/jobs/line_model/canvas.hpp"
#include "estimate/jobs/line_model/census.hpp"
#include "estimate/jobs/line_set.hpp"
#include "estimate/plan/plan.hpp"

namespace fidfreq::jobs {

class LineSearch {
 public:
  static constexpr int kMostLines = Model::kMostLines - 1;

  LineSearch(const Plan& plan, const Record& record, const Peaks& peaks);

  // Leaves the set fitted.
  void run();
  // Adds the best line that there is, however weak. False if there is none.
  bool force_one();

  [[nodiscard]] NoiseLevel noise_at(const Line& line) const {
    return set.noise_at(line, plan_.noise, record_.scale);
  }
  // True of terms that have too few cycles to be lines.
  [[nodiscard]] bool is_baseline(const Line& line) const;
  // True if they lie within so many times the sum of their half widths. Within two, either's errors
  // depend on the other.
  [[nodiscard]] bool overlap(const Line& a, const Line& b, double half_widths = 2) const;

  LineSet set;
  Index onset;
  bool mended = false;   // a spike was replaced
  bool settled = true;   // the last fit converged
  bool stopped = false;  // at the limit of lines or of work, with more to find

 private:
  void subtract_hum();
  void seed(Index start);
  bool grow(bool watch_for_pulse);
  enum class Step { kNone, kDoubtful, kSure };
  Step try_step(double needed, const Model& before, double squares, int added);
  Step add_match(bool forced);
  bool follow_drift(const LineSet::Match& match);
  Step split(bool forced);
  void prune();
  [[nodiscard]] double needed_gain(int j) const;
  [[nodiscard]] bool is_pulse(const Line& line) const;
  [[nodiscard]] bool is_wild(const Line& line) const;
  Signal misfit_from(Index first);
  Index late_onset();
  void settle_start();
  bool mend_spikes();
  void refit() { settled = set.fit(); }

  const Plan& plan_;
  const Record& record_;
  const Peaks& peaks_;
  Canvas canvas_;
  double life_;         // of the tallest line
  Index doubtful_;      // samples after the onset that a pulse may spoil
  double slowest_ = 0;  // of the frequencies that are still searched
  Buffer<float> re_, im_;
};

}  // namespace fidfreq::jobs
