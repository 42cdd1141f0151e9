// The method `adaptive`: the phase and the level as power series, whose higher terms count as far
// as the record makes them likely.
#pragma once

#include "estimate/methods/evidence.hpp"
#include "estimate/methods/phase_fit.hpp"

namespace fidfreq {

class AdaptiveFit {
 public:
  explicit AdaptiveFit(Index pitch);

  // `usual` is the default fit, and `window` its window.
  Measurement run(const Subject& subject, const Measurement& usual, const Window& window,
                  Trace* trace);

 private:
  struct Trial {
    [[nodiscard]] bool is_good() const;
    Measurement result;
    Belief belief;
    Index stop = 0;
  };
  Trial fit(const Subject& subject, Span window, Trace* trace);
  void fill_series(const Subject& subject, Span window, double unit, Complex chord);
  double cleaning_variance(const Subject& subject, const Belief& belief, Index rows);

  PolarForm polar_;
  Hypotheses hypotheses_;
  NormalEquations all_, phase_, level_;
  LeastSquares design_;
  std::array<Series, 2> series_;
  Buffer<double> weights_;
};

}  // namespace fidfreq
