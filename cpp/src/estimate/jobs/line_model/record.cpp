#include "estimate/jobs/line_model/record.hpp"

#include "estimate/prepare/record.hpp"

namespace fidfreq::jobs {

Loader::Loader(Index length, bool iq)
    : iq_(iq), re_(length + kLanes<float>), im_(iq ? length + kLanes<float> : 0) {}

Record Loader::run(const Samples& samples, const Timing& timing) {
  raw_ = {samples, timing};
  const Opening opening = opening_of(samples, timing.first_usable);
  loaded_ = first_ = opening.first;
  pedestal_ = opening.pedestal;
  sum_ = power_ = 0;
  scale_ = 1;
  finite_ = true;
  load(samples.length);
  return finish();
}

void Loader::read(Span span) {
  raw_.samples.read(span, &re_[span.start], iq_ ? &im_[span.start] : nullptr, pedestal_, scale_);
}

bool Loader::load(Index stop) {
  constexpr Index kChunk = 2048;  // summed while still in the cache
  stop = std::min(stop, raw_.samples.length);
  while (finite_ && loaded_ < stop) {
    const Span span{loaded_, std::min(loaded_ + kChunk, stop)};
    read(span);
    for (int c = 0; c < channels(); ++c) {
      const Summary summary = kernels().single.summarize(channel(c) + span.start, span.size());
      sum_ += c == 0 ? Complex(summary.sum, 0) : Complex(0, summary.sum);
      power_ = std::max(power_, summary.squares / static_cast<double>(span.size()));
    }
    loaded_ = span.stop;
    if (!std::isfinite(sum_.real() + sum_.imag())) finite_ = rescale(stop);
  }
  return finite_;
}

// For sizes beyond single precision: finds a scale, and starts again. False if there is none.
bool Loader::rescale(Index stop) {
  const double range = range_about(raw_.samples, {first_, stop}, pedestal_);
  if (std::isnan(range)) return false;
  if (range > 1e-300) scale_ = std::ldexp(1.0, -std::ilogb(range));
  loaded_ = first_;
  sum_ = power_ = 0;
  return true;
}

void Loader::drop_zero_filling() {
  constexpr Index kShortestFill = 4;  // fewer zeros than this happen by chance
  const Complex zero = -pedestal_ * scale_;
  const auto is_zero = [&](Index i) {
    return re_[i] == static_cast<float>(zero.real()) &&
           (!iq_ || im_[i] == static_cast<float>(zero.imag()));
  };
  Index stop = loaded_;
  while (stop > first_ && is_zero(stop - 1)) --stop;
  if (loaded_ - stop < kShortestFill || stop == first_) return;
  sum_ -= static_cast<double>(loaded_ - stop) * signal()[stop];
  loaded_ = stop;
}

Span Loader::read_prelude() {
  constexpr Index kUsual = 1024;  // samples, or a sixteenth of the record: more tell little more
  const Index stop = raw_.timing.first_after_pulse;
  const Span span{std::max<Index>(stop - std::max(kUsual, raw_.samples.length / 16), 0), stop};
  if (span.size() == 0) return {first_, first_};
  read(span);
  double squares = 0;
  for (int c = 0; c < channels(); ++c) {
    const float* x = channel(c) + span.start;
    squares += kernels().single.dot(x, x, span.size());
    std::fill(channel(c) + stop, channel(c) + first_, 0.0F);
  }
  return std::isfinite(squares) ? span : Span{first_, first_};
}

Record Loader::finish() {
  constexpr double kOrdinary = 1e16;  // single precision holds the spectrum of a power within this
  constexpr Index kFewest = 8;
  Record record;
  record.timing = raw_.timing;
  record.first = first_;
  record.whole = loaded_ == raw_.samples.length;
  record.notes.add(Note::kHeaderWords, first_ > raw_.timing.first_usable);
  if (finite_ && (power_ > kOrdinary || power_ < 1 / kOrdinary)) {
    const Index stop = loaded_;
    finite_ = rescale(stop) && load(stop);
    record.notes.add(Note::kConstant, finite_ && !(power_ > 0));
  }
  record.finite = finite_;
  if (!record.usable()) return record;
  drop_zero_filling();
  record.notes.add(Note::kConstant, loaded_ < first_ + kFewest);

  record.prelude = read_prelude();
  const Complex mean = sum_ / static_cast<double>(loaded_ - first_);
  for (int c = 0; c < channels(); ++c) {
    kernels().single.shift_and_scale(channel(c) + record.prelude.start,
                                     loaded_ - record.prelude.start,
                                     c == 0 ? mean.real() : mean.imag(), 1);
    std::fill_n(channel(c) + loaded_, kLanes<float>, 0.0F);
  }
  record.signal = signal();
  record.scale = scale_;
  record.zero = -pedestal_ * scale_ - mean;
  return record;
}

}  // namespace fidfreq::jobs
