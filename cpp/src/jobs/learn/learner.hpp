// Learns a template from the shots of one probe, as they come.
#pragma once

#include <functional>
#include <unordered_set>

#include "estimate/extract.hpp"

namespace fidfreq {

// The first good shots give the points' places and a rough template. Every shot is then fitted to
// that, and those that fit are averaged, in their order.
class Learner {
 public:
  // Calls measure(thread, i) for each i below a count, on any threads below `threads`.
  using Spread = std::function<void(Index count, const std::function<void(int, Index)>& measure)>;

  // Throws std::invalid_argument, naming the option and the fix.
  Learner(const fidfreq_options& options, const Density& density);

  void add(const Stack& shots, int threads, const Spread& spread);
  // Throws std::invalid_argument if too few shots were good.
  Template finish();

 private:
  struct Kept {
    std::vector<Complex> samples;
    Estimate estimate;
  };
  struct Shot {
    Estimate estimate;
    Trace trace;
  };
  Shot measure(int thread, const Samples& samples);
  Estimator& estimator(int thread);
  void keep(const Samples& samples, const Estimate& estimate);
  [[nodiscard]] Samples samples_of(const Kept& kept) const;
  void begin();
  void place_points();
  void take_median();
  void average_in(const Shot& shot);
  void set_zero(Template& shape) const;

  fidfreq_options options_;
  Density density_;
  std::shared_ptr<const Plan> plan_;
  std::vector<std::unique_ptr<Estimator>> estimators_;
  std::vector<Kept> kept_;
  Template rough_{};
  std::optional<LineTemplate> prepared_;  // of the rough one, once its points are placed
  std::vector<Complex> sum_;
  std::unordered_set<double> counted_;  // the shots' frequencies, which only copies share
  Index seen_ = 0, used_ = 0;
  double cleaning_error_ = 0;  // in hertz
  double weights_ = 0, frequencies_ = 0;
};

}  // namespace fidfreq
