// Says which of a fitted set's terms are lines, and how far each can be trusted.
#pragma once

#include <optional>
#include <vector>

#include "estimate/jobs/line_model/tuning.hpp"
#include "estimate/jobs/line_search.hpp"
#include "estimate/methods/measurement.hpp"

namespace fidfreq::jobs {

// A term of the set, in samples.
struct Entry {
  void distrust(bool holds) { m.poor |= holds, m.notes.add(Note::kNotLorentzian, holds); }
  [[nodiscard]] bool decays() const { return rate > tuning::kSeenDecay * rate_error; }
  [[nodiscard]] bool is_steady() const {
    return !decays() && (rate + rate_error) * static_cast<double>(m.window.size()) < 1.5;
  }
  // Over the noise's variance; twice too large for a real record.
  [[nodiscard]] double energy() const {
    return square(m.amplitude / m.sigma) * std::min(m.t2 / 2, static_cast<double>(m.window.size()));
  }

  int index = 0;
  Measurement m;
  double amplitude_error = kNaN, phase_error = kNaN;
  double rate = 0, rate_error = 0, gain = 0;
  bool shown = true;
};
using Cluster = std::vector<Entry*>;

class Reporter {
 public:
  Reporter(const Plan& plan, const Record& record, const Peaks& peaks, LineSearch& search,
           bool merges)
      : merges_(merges),
        settings_(plan.settings),
        peaks_(peaks),
        search_(search),
        set_(search.set),
        t0_(record.timing.known() ? record.timing.t0 : static_cast<double>(search.onset)) {}

  // Those that are lines in the band, with a line that is not a Lorentzian as one.
  std::vector<Entry> lines(int count);
  [[nodiscard]] double t0() const { return t0_; }

  Notes notes;

 private:
  // In sums of half widths. The two exponentials that best mimic a flat-topped line are 4.5 apart.
  static constexpr double kOverlapping = 2, kNear = 5;
  static constexpr double kLikely = 2.7, kCertain = 6;  // errors

  Entry entry_of(LineSet& set, int j, const NoiseLevel& noise) const;
  [[nodiscard]] const Line& line_of(const Entry& entry) const {
    return set_.model().lines[entry.index];
  }
  void list_terms();
  const Entry* shape_correction();
  const Entry* surplus(int count);
  void hide_tails();
  void hide_hum();
  void hide_distortions();
  std::vector<Cluster> clusters(double half_widths);
  void judge_cluster(const Cluster& members);
  bool mimics_one_line(const Cluster& members, double errors = kLikely);

  bool merges_;  // the caller has not said how many lines there are
  const Settings& settings_;
  const Peaks& peaks_;
  LineSearch& search_;
  LineSet& set_;
  double t0_;
  std::vector<Entry> entries_;
  std::optional<LineSet> one_;
};

}  // namespace fidfreq::jobs
