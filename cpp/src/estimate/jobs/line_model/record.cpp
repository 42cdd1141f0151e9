#include "estimate/jobs/line_model/record.hpp"

#include <array>

#include "estimate/jobs/line_model/tuning.hpp"

namespace fidfreq::jobs {
namespace {

constexpr Index kHeaderWords = 8, kProbed = 40;

double middle(double a, double b, double c) {
  return std::max(std::min(a, b), std::min(std::max(a, b), c));
}

// The samples up to the last leading one that is wildly outside the range of the next ones.
Index header_words(const double* x, Index n, double level) {
  const Extremes rest = kernels().extremes(x + kHeaderWords, n - kHeaderWords);
  const double limit = tuning::kWildSample * (rest.max - rest.min);
  Index words = limit > 0 ? kHeaderWords : 0;
  while (words > 0 && !(std::abs(x[words - 1] - level) > limit)) --words;
  return words;
}

}  // namespace

Loader::Loader(Index length, bool iq)
    : iq_(iq), re_(length + kLanes<float>), im_(iq ? length + kLanes<float> : 0) {}

void Loader::open(const Raw& raw) {
  raw_ = raw;
  first_ = raw.timing.first_usable;
  sum_ = power_ = 0;
  scale_ = 1;
  finite_ = true;
  // The middle one of three early samples stands in for the pedestal until the mean is known.
  std::array<double, kProbed> re{}, im{};
  const Index n = std::min(kProbed, raw.samples.length - first_);
  raw.samples.read({first_, first_ + n}, re.data(), im.data());
  pedestal_ = {middle(re[n - 1], re[n - 3], re[n - 5]), middle(im[n - 1], im[n - 3], im[n - 5])};
  if (n == kProbed && first_ == 0) {
    first_ = std::max(header_words(re.data(), n, pedestal_.real()),
                      iq_ ? header_words(im.data(), n, pedestal_.imag()) : 0);
  }
  loaded_ = first_;
}

void Loader::read(Span span) {
  raw_.samples.read(span, &re_[span.start], iq_ ? &im_[span.start] : nullptr, pedestal_, scale_);
}

bool Loader::load(Index stop) {
  constexpr Index kChunk = 2048;  // summed while still in the cache
  stop = std::min(stop, raw_.samples.length);
  const double share = 1 / static_cast<double>(std::max<Index>(stop - loaded_, 1));
  const Complex earlier = sum_;
  double squares = 0;
  while (finite_ && loaded_ < stop) {
    const Span span{loaded_, std::min(loaded_ + kChunk, stop)};
    read(span);
    for (int c = 0; c < channels(); ++c) {
      const Summary summary = kernels().single.summarize(channel(c) + span.start, span.size());
      sum_ += c == 0 ? Complex(summary.sum, 0) : Complex(0, summary.sum);
      squares += summary.squares;
      power_ = std::max(power_, summary.squares / static_cast<double>(span.size()));
    }
    loaded_ = span.stop;
    if (!std::isfinite(sum_.real() + sum_.imag())) finite_ = rescale(stop);
  }
  variance_ = (squares - std::norm(sum_ - earlier) * share) * share;
  return finite_;
}

// For sizes beyond single precision: finds a scale, and starts again. False if there is none.
bool Loader::rescale(Index stop) {
  std::array<double, 64> re{}, im{};
  double range = 0;
  for (Index first = first_; first < stop; first += re.size()) {
    const Index n = std::min<Index>(re.size(), stop - first);
    raw_.samples.read({first, first + n}, re.data(), im.data(), pedestal_);
    for (Index i = 0; i < n; ++i) {
      if (!(std::abs(re[i]) + std::abs(im[i]) < 1e300)) return false;
      range = std::max({range, std::abs(re[i]), std::abs(im[i])});
    }
  }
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
