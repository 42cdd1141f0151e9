#include "signal/demodulator.hpp"

namespace fidfreq {

Demodulator::Demodulator(Index length)
    : weights_(2 * padded<float>(length)),
      taps_re_(padded<float>(length)),
      taps_im_(padded<float>(length)) {}

void Demodulator::tune(double frequency, Smoothing smoothing) {
  frequency_ = frequency;
  smoothing_ = smoothing;
  taps_ = 2 * smoothing.reach() + 1;
  const Index size = padded<float>(taps_);
  double* weights = weights_.reserve(2 * size);
  average_weights(smoothing.width, smoothing.passes, weights, weights + size);
  std::fill(weights + taps_, weights + size, 0.0);
  kernels().modulate(weights, size, -frequency, taps_re_.reserve(size), taps_im_.reserve(size));
}

void Demodulator::run(Signal signal, Span valid, Index first, Index count, Points& points) const {
  points.reserve(count);
  points.first = first;
  points.stride = smoothing_.stride;
  points.count = count;
  run(signal, valid, first, count, points.re.data(), points.im.data());
  kernels().magnitude(points.re.data(), points.im.data(), count, points.envelope.data());
}

void Demodulator::run(Signal signal, Span valid, Index first, Index count, double* re,
                      double* im) const {
  const Kernels& vector = kernels();
  const Index stride = smoothing_.stride, start = first - smoothing_.reach();
  const auto partial = [&](Index k) {
    const Index from = start + k * stride, skip = std::max<Index>(valid.start - from, 0);
    const Index n = std::min(taps_, valid.stop - from) - skip;
    re[k] = im[k] = 0;
    if (n <= 0) return;
    const Signal x = signal.part({from + skip, from + skip + n});
    re[k] = vector.single.dot(x.re, &taps_re_[skip], n) -
            (x.im ? vector.single.dot(x.im, &taps_im_[skip], n) : 0);
    im[k] = vector.single.dot(x.re, &taps_im_[skip], n) +
            (x.im ? vector.single.dot(x.im, &taps_re_[skip], n) : 0);
  };
  Index low = 0, high = count;
  for (; low < high && start + low * stride < valid.start; ++low) partial(low);
  while (high > low && start + (high - 1) * stride + taps_ > valid.stop) partial(--high);
  if (high > low) {
    const Signal x = signal.part({start + low * stride, valid.stop});
    vector.filter(x.re, x.im, taps_re_.data(), taps_im_.data(), taps_, stride, high - low, re + low,
                  im + low);
  }

  // Half of a real signal is at the negative frequency.
  vector.rotate(re, im, count, -frequency_ * static_cast<double>(start),
                -frequency_ * static_cast<double>(stride), signal.im ? 1 : 2);
}

double Demodulator::overlap(Index lag) const {
  return lag < taps_ ? kernels().dot(weights_.data(), &weights_[lag], taps_ - lag) : 0;
}

double Demodulator::gain(double detuning) const {
  const double x = kPi * wrap_turns(detuning), width = smoothing_.width;
  return x == 0 ? 1 : std::pow(std::sin(x * width) / (width * std::sin(x)), smoothing_.passes);
}

double Demodulator::gain_of_constant() const {
  const auto sum = [&](const Buffer<float>& taps) {
    return kernels().summarize_exactly(taps.data(), taps_).sum;
  };
  return (Complex(sum(taps_re_), sum(taps_im_)) *
          turn(frequency_ * static_cast<double>(smoothing_.reach())))
      .real();
}

double Demodulator::spread() const {
  const auto reach = static_cast<double>(box_reach(smoothing_.width));
  if (reach == 0) return 0;
  const double edge = (smoothing_.width + 1) / 2 - reach;
  const double inner = (reach - 1) * reach * (2 * reach - 1) / 3;
  return smoothing_.passes * (inner + 2 * edge * square(reach)) / smoothing_.width;
}

}  // namespace fidfreq
