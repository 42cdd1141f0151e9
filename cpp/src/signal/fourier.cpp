#include "signal/fourier.hpp"

#include "signal/interruption.hpp"

// Keeps these plans apart from any pocketfft in the program that embeds the library.
#define pocketfft fidfreq_pocketfft
#include <pocketfft_choice.hpp>

namespace fidfreq {

namespace plans = pocketfft::detail;

Index fast_length(Index n) { return static_cast<Index>(plans::util::good_size_real(n)); }

struct Fourier::Plan : plans::pocketfft_c<double> {
  using pocketfft_c::pocketfft_c;
};

Fourier::Fourier(Index length) : plan_(std::make_unique<Plan>(length)) {}
Fourier::~Fourier() = default;

void Fourier::forward(Complex* values) const {
  allow_interruption();
  plan_->exec(reinterpret_cast<plans::cmplx<double>*>(values), 1.0, true);
}

void Fourier::backward(Complex* values) const {
  allow_interruption();
  plan_->exec(reinterpret_cast<plans::cmplx<double>*>(values), 1.0, false);
}

struct Hilbert::Plan : plans::pocketfft_r<double> {
  using pocketfft_r::pocketfft_r;
};

Hilbert::Hilbert(Index length) : length_(length) {
  if (length % 4 == 0) lanes_.reset(kernels().new_fft(length / 2));
  if (!lanes_) plan_ = std::make_unique<Plan>(length);
}

Hilbert::~Hilbert() = default;

void Hilbert::operator()(const double* x, double* out) {
  if (lanes_) {
    lanes_->forward(x, nullptr, length_);
    lanes_->hilbert();
    lanes_->read_hilbert(0, length_, out);
    return;
  }
  // pocketfft's real spectrum is r0, r1, i1, r2, i2, ..., and Nyquist last for an even length.
  std::copy_n(x, length_, out);
  plan_->exec(out, 1.0, true);
  out[0] = 0;
  for (Index k = 1; k + 1 < length_; k += 2) {
    const double re = out[k];
    out[k] = out[k + 1];
    out[k + 1] = -re;
  }
  if (length_ % 2 == 0) out[length_ - 1] = 0;
  plan_->exec(out, 1.0 / static_cast<double>(length_), false);
}

RecordSpectrum::RecordSpectrum(Index length, bool iq) : iq_(iq) {
  constexpr Index kBlock = 256;  // the square of the most lanes that any table has
  bins_ = kBlock * fast_length(((iq ? length : (length + 1) / 2) + kBlock - 1) / kBlock);
  size_ = static_cast<double>(iq ? bins_ : 2 * bins_);
  fft_.reset(kernels().single.new_fft(bins_));
  power_.reserve(bins_);
}

void RecordSpectrum::transform(Signal signal) {
  fft_->forward(signal.re, signal.im, signal.length);
  fft_->power(power_.data());
  if (iq_) std::swap_ranges(&power_[0], &power_[bins_ / 2], &power_[bins_ / 2]);
  inverted_ = false;
}

void RecordSpectrum::hilbert(Span span, float* out) {
  if (!inverted_) fft_->hilbert();
  inverted_ = true;
  fft_->read_hilbert(span.start, span.stop, out);
}

}  // namespace fidfreq
