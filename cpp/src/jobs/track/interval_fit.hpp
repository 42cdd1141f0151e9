// Fits one interval of a track: the line, the offset and the tones beside it.
#pragma once

#include <optional>

#include "estimate/model/growth.hpp"
#include "estimate/model/noise.hpp"
#include "jobs/track/steady_tone.hpp"
#include "jobs/track/track_phase.hpp"

namespace fidfreq {

// The phase is 2 pi frequency t + chirp t^2, with t in samples from the interval's centre.
struct Course {
  double frequency = 0, chirp = 0;
};

class IntervalFit {
 public:
  // `interval` is in samples.
  IntervalFit(const Plan& plan, double interval);

  // Nothing, unless a line near this course gains what is needed. `centre` is a time in the record.
  std::optional<Interval> run(const Record& record, double centre, Course course, double needed);
  // Learns the tones of the last run.
  void keep_tones();
  // Goes on to the next interval.
  void advance();

  [[nodiscard]] Course course() const { return course_; }  // that the last run found
  // True if a known tone lies too near to this course to be fitted beside it.
  [[nodiscard]] bool is_taken(Course course) const;

 private:
  [[nodiscard]] bool is_near(const SteadyTone& tone, Course course) const;
  void take_points();
  void begin_model();
  struct Shape {
    Complex value;                                // of the line, at the point in the middle
    ComponentFit::Sum level, phase, slope, bend;  // their changes there
  };
  Shape shape();
  std::pair<double, double> turning();
  void follow_chirp();
  [[nodiscard]] bool is_interrupted() const;
  bool explain_rest();
  bool beats();
  Interval conclude(const Shape& line, double variance);
  [[nodiscard]] Noise noise() const;

  const Plan& plan_;
  double interval_, centre_ = 0;
  const Record* record_ = nullptr;
  Course course_;
  Complex level_;  // what was subtracted as the offset
  Buffer<float> re_, im_;
  Baseband points_;
  ComponentFit fit_;
  ResidualScan scan_;
  SteadyTone offset_{0, 0, 0, false};
  bool offset_seen_ = false;
  bool misfit_ = false;            // the line and the known tones left more than noise
  std::vector<SteadyTone> tones_;  // in the caller's unit
};

}  // namespace fidfreq
