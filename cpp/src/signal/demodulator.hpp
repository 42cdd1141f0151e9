// Rotates a signal to zero frequency, smooths it and down-samples it, in one step.
#pragma once

#include "signal/basics.hpp"
#include "signal/moving_average.hpp"

namespace fidfreq {

struct Smoothing {
  double width = 1;
  int passes = 3;
  Index stride = 1;

  // Samples on each side of its centre that a point depends on.
  [[nodiscard]] Index reach() const { return passes * box_reach(width); }
  // Points that lie wholly within so many samples.
  [[nodiscard]] Index points_in(Index samples) const {
    return samples > 2 * reach() ? (samples - 2 * reach() - 1) / stride + 1 : 0;
  }
  [[nodiscard]] Index samples_for(Index points) const {
    return (points - 1) * stride + 2 * reach() + 1;
  }
};

// One point per width.
inline Smoothing smoothing_of(double width, int passes = 3) {
  return {width, passes, std::max<Index>(nearest(width), 1)};
}

// The shortest average that removes everything a line at this frequency brings with it: the
// pedestal, the image, harmonics, and the Hilbert transform's cuts at 0 and at Nyquist.
inline double ripple_period(double frequency) {
  const double size = std::abs(frequency);
  return 1 / std::max(size > 1.0 / 3 ? 0.5 - size : size, 1e-12);
}

// The shortest whole number of such periods that is at least about `width`.
inline double whole_periods(double width, double frequency) {
  const double period = ripple_period(frequency);
  return period * std::max(std::ceil(width / period - 0.05), 1.0);
}

// Evenly spaced values of a demodulated signal.
struct Points {
  explicit Points(Index capacity) { reserve(capacity); }
  void reserve(Index capacity) {
    for (auto* values : {&re, &im, &envelope}) values->reserve(capacity);
  }
  [[nodiscard]] Complex operator[](Index k) const { return {re[k], im[k]}; }
  [[nodiscard]] double time(double k) const {
    return static_cast<double>(first) + k * static_cast<double>(stride);
  }

  Index first = 0, stride = 1, count = 0;
  Buffer<double> re, im, envelope;
};

class Demodulator {
 public:
  // Allocates nothing later, as long as a point depends on no more than `length` samples.
  explicit Demodulator(Index length);

  void tune(double frequency, Smoothing smoothing);

  // Points centred on first, first + stride, ...: A exp(i phi) for A cos(2 pi f n + phi).
  // Samples outside `valid` count as zero.
  void run(Signal signal, Span valid, Index first, Index count, double* re, double* im) const;
  // The same, with the envelope.
  void run(Signal signal, Span valid, Index first, Index count, Points& points) const;

  [[nodiscard]] double frequency() const { return frequency_; }
  [[nodiscard]] const Smoothing& smoothing() const { return smoothing_; }
  [[nodiscard]] const double* weights() const { return weights_.data(); }
  [[nodiscard]] Index taps() const { return taps_; }

  // Sum of weights[j] weights[j + lag].
  [[nodiscard]] double overlap(Index lag) const;
  // Variance of either part of a point, for white noise of unit variance.
  [[nodiscard]] double noise_gain(bool iq) const { return (iq ? 1 : 2) * overlap(0); }
  // The share that is kept of a line so far from the tuned frequency.
  [[nodiscard]] double gain(double detuning) const;
  // The same of an I/Q record's constant, exactly.
  [[nodiscard]] double gain_of_constant() const;
  // Sum of weights[j] (j - centre)^2.
  [[nodiscard]] double spread() const;

 private:
  double frequency_ = 0;
  Smoothing smoothing_;
  Index taps_ = 0;
  Buffer<double> weights_;
  Buffer<float> taps_re_, taps_im_;
};

}  // namespace fidfreq
