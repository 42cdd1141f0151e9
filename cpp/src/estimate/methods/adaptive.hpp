// The method `adaptive`: the phase and the level as power series, whose higher terms count as far
// as the record makes them likely.
#pragma once

#include "estimate/methods/evidence.hpp"
#include "estimate/methods/phase_fit.hpp"
#include "fitting/normal_equations.hpp"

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
  int fill_columns(const Subject& subject, Span window, double unit);
  double cleaning_variance(const Subject& subject, const Belief& belief, Span window, double unit);

  Hypotheses hypotheses_;
  NormalEquations phase_;
  Buffer<double> columns_;
  std::array<double, std::size_t{kMostGramColumns} * kMostGramColumns> gram_{};
  std::array<Series, 2> series_;
  Buffer<double> weights_;
};

}  // namespace fidfreq
