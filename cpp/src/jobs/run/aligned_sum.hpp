// The sum of shots, each moved to one frequency and to a phase of zero at one time.
#pragma once

#include <optional>

#include "signal/fourier.hpp"
#include "signal/samples.hpp"

namespace fidfreq {

class AlignedSum {
 public:
  struct Line {
    double frequency, phase, t0;
  };

  AlignedSum(Index length, double frequency, double t0)
      : frequency_(frequency), t0_(t0), sum_(length), re_(length), im_(length) {}

  // A real shot is moved as its analytic signal, and keeps its pedestal.
  void add(const Samples& shot, const Line& line) {
    const Index n = shot.length;
    shot.read({0, n}, re_.data(), im_.data());
    double pedestal = 0;
    if (!shot.im) {
      pedestal = kernels().summarize(re_.data(), n).sum / static_cast<double>(n);
      kernels().shift_and_scale(re_.data(), n, pedestal, 1);
      if (!hilbert_) hilbert_.emplace(n);
      (*hilbert_)(re_.data(), im_.data());
    }
    const double turns = line.frequency * line.t0 - line.phase / kTwoPi - frequency_ * t0_;
    kernels().rotate(re_.data(), im_.data(), n, turns, frequency_ - line.frequency, 1);
    for (Index k = 0; k < n; ++k) sum_[k] += Complex(re_[k] + pedestal, im_[k]);
  }

  // Of real shots, only the real part counts.
  [[nodiscard]] const std::vector<Complex>& sum() const { return sum_; }

 private:
  double frequency_, t0_;
  std::vector<Complex> sum_;
  std::vector<double> re_, im_;
  std::optional<Hilbert> hilbert_;
};

}  // namespace fidfreq
