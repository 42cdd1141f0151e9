// Planned Fourier and Hilbert transforms.
#pragma once

#include <memory>

#include "signal/basics.hpp"

namespace fidfreq {

// The shortest length from n up that pocketfft transforms quickly.
Index fast_length(Index n);

// The discrete Fourier transform of any length, in place and unnormalised.
class Fourier {
 public:
  explicit Fourier(Index length);
  ~Fourier();
  void forward(Complex* values) const;
  void backward(Complex* values) const;

 private:
  struct Plan;
  std::unique_ptr<Plan> plan_;
};

// The discrete Hilbert transform of any length (Hong et al., Eq. 8).
class Hilbert {
 public:
  explicit Hilbert(Index length);
  ~Hilbert();
  void operator()(const double* x, double* out);

 private:
  struct Plan;
  Index length_;
  std::unique_ptr<LaneFft<double>> lanes_;
  std::unique_ptr<Plan> plan_;
};

// A record's power spectrum and Hilbert transform, for the estimators.
//
// It fills the record with zeros to a fast length that is the same on every CPU.
class RecordSpectrum {
 public:
  RecordSpectrum(Index length, bool iq);

  void transform(Signal signal);
  // Bins of rising frequency: from 0 for a real record, from -0.5 for I/Q.
  [[nodiscard]] const float* power() const { return power_.data(); }
  float* power() { return power_.data(); }
  [[nodiscard]] bool iq() const { return iq_; }
  [[nodiscard]] Index bins() const { return bins_; }
  [[nodiscard]] double frequency(double bin) const { return bin / size_ - (iq_ ? 0.5 : 0.0); }
  [[nodiscard]] double bin(double frequency) const { return (frequency + (iq_ ? 0.5 : 0)) * size_; }

  // Writes the span of the last real record's Hilbert transform to the same span of `out`.
  void hilbert(Span span, float* out);

 private:
  bool iq_, inverted_ = false;
  Index bins_;
  double size_;
  std::unique_ptr<LaneFft<float>> fft_;
  Buffer<float> power_;
};

}  // namespace fidfreq
