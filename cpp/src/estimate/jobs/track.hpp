// One line's frequency, phase and amplitude in each of a record's intervals.
#pragma once

#include "estimate/jobs/line_model/record.hpp"
#include "estimate/jobs/line_set.hpp"
#include "estimate/jobs/track_phase.hpp"
#include "estimate/plan/plan.hpp"

namespace fidfreq::jobs {

// It takes the intervals in order, and keeps none of their samples.
class Tracker {
 public:
  // The options' length is that of the longest interval; `interval` is in samples.
  Tracker(const fidfreq_options& options, const Density& density, double interval);

  // The first sample of an interval.
  [[nodiscard]] Index edge(Index k) const { return nearest(static_cast<double>(k) * interval_); }
  // Measures the intervals that lie in these samples, which begin with the next one.
  void add(const Samples& samples);
  // In hertz and radians.
  std::vector<Interval> finish();

 private:
  Interval measure(const Samples& samples, double centre);
  bool follow(const Record& record, double centre, bool slow);
  void carry(const Record& record, double centre);
  void grow(double centre);
  bool add_match(const LineSet::Match& match, double centre);
  bool choose_main();
  bool is_interrupted();
  [[nodiscard]] NoiseLevel noise_at(const Line& line) const;
  Interval read_main(const Record& record);
  bool is_beside_tone();
  void remember(bool trusted);

  Plan plan_;
  double interval_, scale_ = 1;
  Loader loader_;
  LineSet set_;
  Buffer<float> re_, im_;
  bool has_main_ = false;      // the set's first line is the one that is followed
  std::vector<Line> carried_;  // from the last good interval, with the one that is followed first
  // What earlier intervals have shown beside the line, at one frequency.
  struct Tone {
    double frequency, size;
    int seen;
  };
  std::vector<Tone> tones_;
  int baseline_terms_ = 1;
  std::vector<Interval> intervals_;
};

}  // namespace fidfreq::jobs
