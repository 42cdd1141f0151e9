#include "estimate/jobs/line_model/matched_filter.hpp"

namespace fidfreq::jobs {

Complex sum_at(Signal signal, Index count, double frequency, double rate) {
  const Moments sums = kernels().moments(signal.re, signal.im, count, -rate, -frequency);
  return {sums.re[0], sums.im[0]};
}

void match_exponential(Signal signal, Peak& peak) {
  constexpr int kSteps = 3;
  constexpr double kLives = 5, kSlowest = 0.05;  // nepers over the record, to keep the sums finite
  const auto length = static_cast<double>(signal.length);
  double frequency = peak.frequency,
         rate = 1 / (peak.length == signal.length ? 2 * peak.life : peak.life);
  for (int step = 0; step < kSteps; ++step) {
    const Index count = std::min(nearest(kLives / rate), signal.length);
    const Moments sums = kernels().moments(signal.re, signal.im, count, -rate, -frequency);
    const Complex total(sums.re[0], sums.im[0]);
    // The sum, mean and variance of the squared weights.
    const auto n = static_cast<double>(count);
    const double g = 2 * rate, lost = std::expm1(g * n);
    const double squares = lost / (g * (lost + 1)), mean = 1 / g - n / lost;
    const double variance = 1 / square(g) - square(n / lost) * (lost + 1);
    const double significance = std::norm(total) / (squares * peak.floor);
    if (significance > peak.significance) {
      peak.significance = significance;
      peak.frequency = frequency;
      peak.life = std::min(1 / rate, length);
    }
    const Complex change = (Complex(sums.re[1], sums.im[1]) / total - mean) / variance;
    if (!(std::norm(change) * variance < 4)) return;
    frequency += change.imag() / kTwoPi;
    rate = std::clamp(rate - change.real(), std::max(rate / 3, kSlowest / length), 3 * rate);
  }
}

double life_of(Signal signal, const Peak& peak) {
  if (peak.at_zero()) return peak.life;
  Peak matched = peak;
  matched.significance = 0;
  match_exponential(signal, matched);
  return std::clamp(matched.life, peak.life / 2, 4 * peak.life);
}

Signal taper(Signal signal, float* re, float* im) {
  constexpr Index kChunk = 256;
  const auto n = static_cast<double>(signal.length);
  const double arc[] = {0, 0, 0, kPi / n};
  double cosine[kChunk], sine[kChunk];
  for (Index first = 0; first < signal.length; first += kChunk) {
    const Index count = std::min(kChunk, signal.length - first);
    kernels().exponential(arc, 1, static_cast<double>(first) + 0.5, 1, count, cosine, sine);
    for (Index i = 0; i < count; ++i)
      re[first + i] = static_cast<float>(square(square(sine[i]))) * signal.re[first + i];
    for (Index i = 0; i < count && signal.im; ++i)
      im[first + i] = static_cast<float>(square(square(sine[i]))) * signal.im[first + i];
  }
  return {re, signal.im ? im : nullptr, signal.length};
}

// The first moment about the middle gives the detuning and the decay.
void measure_fall(Signal tapered, Peak& peak) {
  constexpr double kMean = 3.0 / 8, kMainLobe = 3;              // of the taper; in bins
  constexpr double kVariance = 1.0 / 12 - 5 / (8 * kPi * kPi);  // over the length squared
  constexpr double kFallError = 3.74;                           // at a significance of 1
  const auto n = static_cast<double>(tapered.length);
  double frequency = peak.frequency;
  if ((tapered.im ? std::abs(frequency) : std::min(frequency, 0.5 - frequency)) * n < kMainLobe)
    return;
  Complex total, rate;
  for (int step = 0; step < 3; ++step) {
    frequency += rate.imag() / (kTwoPi * n);
    const Moments sums = kernels().moments(tapered.re, tapered.im, tapered.length, 0, -frequency);
    total = {sums.re[0], sums.im[0]};
    rate = (Complex(sums.re[1], sums.im[1]) / total - (n - 1) / 2) / (kVariance * n);
    if (!(std::abs(rate.imag()) < kTwoPi) || std::abs(rate.imag()) < 0.02) break;
  }
  if (!(std::abs(rate.imag()) < 0.5)) return;
  peak.fall = -rate.real();
  peak.fall_error = kFallError * std::sqrt(peak.floor * kTaperSquares * n / std::norm(total));
  if (!peak.steady()) return;
  peak.frequency = frequency + rate.imag() / (kTwoPi * n);
  peak.amplitude = total * std::polar((tapered.im ? 1 : 2) / (kMean * n), -rate.imag() / 2);
}

double late_share(Signal signal, const Peak& line) {
  constexpr Index kBlocks = 8;
  const Index half = signal.length / 2;
  const Index size =
      std::clamp<Index>(nearest(line.life / 6), 1, std::max<Index>(half / (2 * kBlocks), 1));
  const auto power = [&](Index first, Index spacing) {
    double sum = 0;
    for (Index k = 0, at = first; k < kBlocks; ++k, at += spacing)
      sum += std::norm(sum_at(signal.part({at, at + size}), size, line.frequency));
    return sum / static_cast<double>(kBlocks * size) - line.floor;
  };
  return half < kBlocks ? 0 : power(half, half / kBlocks) / std::max(power(0, size), line.floor);
}

}  // namespace fidfreq::jobs
