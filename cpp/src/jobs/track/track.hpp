// One line's frequency, phase and amplitude in each interval of a stream of samples.
#pragma once

#include <functional>

#include "jobs/track/interval_fit.hpp"

namespace fidfreq {

// Its memory does not grow with the stream, and its results do not depend on how that is cut.
class Tracker {
 public:
  static constexpr Index kLongestInterval = Index{1} << 21;

  // `interval` is in seconds, and the options' length is not used. Throws std::invalid_argument,
  // naming the option and the fix.
  Tracker(const fidfreq_options& options, const Density& density, double interval);

  // Each calls emit(point) for every interval that is then final, in order. An interval is final
  // once PhaseCounter::kAhead more have come, or the stream has ended.
  using Emit = std::function<void(const fidfreq_track_point&)>;
  void add(const Samples& samples, const Emit& emit);
  void finish(const Emit& emit);

  // How many add() would emit for so many samples.
  [[nodiscard]] std::int64_t points_after(std::int64_t samples) const;
  [[nodiscard]] std::int64_t waiting() const { return measured_ - emitted_; }
  [[nodiscard]] bool iq() const { return plan_.settings.iq; }

 private:
  // The first sample of an interval.
  [[nodiscard]] std::int64_t edge(std::int64_t k) const {
    return std::llround(static_cast<double>(k) * interval_);
  }
  Interval measure();
  std::optional<Interval> search(double centre);
  std::pair<double, double> tallest_in(Span span);
  void emit_next(const Emit& emit);

  double interval_;  // in samples
  Plan plan_;
  std::int64_t measured_ = 0, emitted_ = 0;
  Index held_ = 0;  // samples of the interval that is not yet whole
  Buffer<double> samples_;
  Record record_;
  Buffer<float> tapered_;
  RecordSpectrum spectrum_;
  IntervalFit fit_;
  std::optional<Course> course_;  // that the line is expected to take
  PhaseCounter counter_;
};

}  // namespace fidfreq
