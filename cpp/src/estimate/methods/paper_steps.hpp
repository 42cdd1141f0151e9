// The phase fit with the steps that the options ask for: the paper's own order of smoothing and
// taking the angle (Hong et al., Sec. III), another average, other points or other weights.
#pragma once

#include <optional>

#include "estimate/methods/cleaned_samples.hpp"
#include "estimate/methods/odd_polynomial.hpp"
#include "signal/fourier.hpp"

namespace fidfreq {

class PaperSteps {
 public:
  explicit PaperSteps(const Plan& plan);

  // `usual` is the default fit. Its window, noise and verdicts are kept.
  Measurement run(const Subject& subject, const Measurement& usual, CleanedSamples& cleaned,
                  Trace* trace);

 private:
  Signal analytic_signal(Signal signal, Index onset, Span span);
  void smooth_phase(Signal signal, Span span);

  const Settings& settings_;
  Index most_points_;
  Baseband points_;
  OddPolynomial polynomial_;
  std::optional<RecordSpectrum> spectrum_;
  Buffer<double> amplitude_, phase_, scaled_phase_, scratch_;
  Buffer<float> hilbert_;
};

}  // namespace fidfreq
