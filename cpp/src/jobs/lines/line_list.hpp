// Says which of a model's components are lines, and how far each can be trusted.
#pragma once

#include "estimate/methods/measurement.hpp"
#include "estimate/model/line_growth.hpp"
#include "estimate/search/pursuit.hpp"

namespace fidfreq {

struct ListedLine {
  void distrust(bool holds) { m.poor |= holds, m.notes.add(Note::kNotLorentzian, holds); }
  // It surely loses less than a line that the record was long enough for.
  [[nodiscard]] bool is_steady() const {
    constexpr double kMostFall = 1.5;  // nepers
    return !match.decays &&
           match.fall() + rate_error * static_cast<double>(match.span.size()) < kMostFall;
  }

  int index = 0;  // in the fit
  Match match;
  Measurement m;
  double amplitude_error = kNaN, phase_error = kNaN, rate_error = kNaN;
  bool shown = true;
};

class LineList {
 public:
  // With `hides_tones`, a steady tone beside a taller line that dies away is not listed.
  LineList(const Plan& plan, const Record& record, LineGrowth& growth, double t0, bool hides_tones)
      : plan_(plan), record_(record), growth_(growth), t0_(t0), hides_tones_(hides_tones) {}

  // Those in the band, as the model is now.
  [[nodiscard]] std::vector<ListedLine> lines() const;
  [[nodiscard]] int count() const { return static_cast<int>(lines().size()); }
  [[nodiscard]] bool has_spike() const;
  // True if all are as brief as the pulse's transient. As one polynomial they would be ill-posed.
  [[nodiscard]] bool is_pulse(const LineGrowth::Cluster& members) const;

 private:
  [[nodiscard]] ListedLine read(int j) const;
  [[nodiscard]] double longest_pulse() const;
  void distrust_clusters(std::vector<ListedLine>& all) const;
  void hide_baseline(std::vector<ListedLine>& all, Notes& notes) const;
  void hide_tones(std::vector<ListedLine>& all, Notes& notes) const;
  void hide_distortions(std::vector<ListedLine>& all, Notes& notes) const;

  const Plan& plan_;
  const Record& record_;
  LineGrowth& growth_;
  double t0_;
  bool hides_tones_;
};

}  // namespace fidfreq
