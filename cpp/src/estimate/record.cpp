#include "estimate/record.hpp"

namespace fidfreq {

Record::Record(Index length, bool iq)
    : iq_(iq), re_(length + kLanes), im_(iq ? length + kLanes : 0) {}

void Record::open(const Samples& samples) {
  samples_ = samples;
  loaded_ = 0;
  sum_ = range_ = 0;
  scale_ = 1;
  finite_ = true;
  // The first sample stands in for the pedestal until the mean is known.
  double re = 0, im = 0;
  samples.read({0, 1}, &re, &im);
  zero_ = {-re, -im};
}

bool Record::load(Index stop) {
  constexpr Index kChunk = 1024;  // summed while still in the cache
  stop = std::min(stop, samples_.length);
  const auto count = static_cast<double>(std::max<Index>(stop - loaded_, 1));
  const Complex earlier = sum_;
  double squares = 0;
  while (finite_ && loaded_ < stop) {
    const Span span{loaded_, std::min(loaded_ + kChunk, stop)};
    samples_.read(span, &re_[span.start], iq_ ? &im_[span.start] : nullptr, -zero_);
    for (int c = 0; c < channels(); ++c) {
      const Summary summary = kernels().summarize(channel(c) + span.start, span.size());
      sum_ += c == 0 ? Complex(summary.sum, 0) : Complex(0, summary.sum);
      squares += summary.squares;
range_ = std::max({range_, summary.max, -summary.min});
    }
    finite_ = std::isfinite(sum_.real()) && std::isfinite(sum_.imag());
    loaded_ = span.stop;
  }
  variance_ = squares / count - std::norm((sum_ - earlier) / count);
  return finite_;
}

bool Record::centre() {
  constexpr Index kShortestFill = 4;  // fewer zeros than this happen by chance
  constexpr double kOrdinary = 1e8;   // single precision holds the power of sizes within this
  if (!(range_ > 1e-300 && range_ < 1e300)) return false;
  Index stop = loaded_;
  while (stop > 0 && signal()[stop - 1] == zero_) --stop;
  if (loaded_ - stop >= kShortestFill && stop > 0) {
    sum_ -= static_cast<double>(loaded_ - stop) * zero_;
    loaded_ = stop;
  }
  if (range_ > kOrdinary || range_ < 1 / kOrdinary) scale_ = std::ldexp(1.0, -std::ilogb(range_));
  const Complex mean = sum_ / static_cast<double>(loaded_);
  kernels().shift_and_scale(re_.data(), loaded_, mean.real(), scale_);
  if (iq_) kernels().shift_and_scale(im_.data(), loaded_, mean.imag(), scale_);
  zero_ = (zero_ - mean) * scale_;
  pad();
  return true;
}

void Record::subtract(Complex offset) {
  kernels().shift_and_scale(re_.data(), loaded_, offset.real(), 1);
  if (iq_) kernels().shift_and_scale(im_.data(), loaded_, offset.imag(), 1);
  zero_ -= offset;
}

void Record::pad() {
  for (int c = 0; c < channels(); ++c) std::fill_n(channel(c) + loaded_, kLanes, 0.0);
}

}  // namespace fidfreq
