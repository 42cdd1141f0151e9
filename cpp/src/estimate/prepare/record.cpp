#include "estimate/prepare/record.hpp"

#include <array>

#include "estimate/plan/tuning.hpp"

namespace fidfreq {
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

Level level_from(Complex sum, double squares, Index count) {
  const double share = 1 / static_cast<double>(std::max<Index>(count, 1));
  return {sum * share, std::max(squares * share - std::norm(sum * share), 0.0)};
}

}  // namespace

// The middle one of three early samples stands in for the pedestal.
Opening opening_of(const Samples& samples, Index first_usable) {
  std::array<double, kProbed> re, im;  // NOLINT(*-member-init): read() fills them
  const Index n = std::min(kProbed, samples.length - first_usable);
  samples.read({first_usable, first_usable + n}, re.data(), im.data());
  const Complex pedestal(middle(re[n - 1], re[n - 3], re[n - 5]),
                         samples.im ? middle(im[n - 1], im[n - 3], im[n - 5]) : 0);
  if (n < kProbed || first_usable > 0) return {first_usable, pedestal};
  return {std::max(header_words(re.data(), n, pedestal.real()),
                   samples.im ? header_words(im.data(), n, pedestal.imag()) : 0),
          pedestal};
}

double range_about(const Samples& samples, Span span, Complex pedestal) {
  std::array<double, 64> re{}, im{};
  double range = 0;
  for (Index first = span.start; first < span.stop; first += re.size()) {
    const Index n = std::min<Index>(re.size(), span.stop - first);
    samples.read({first, first + n}, re.data(), im.data(), pedestal);
    for (Index i = 0; i < n; ++i) {
      if (!(std::abs(re[i]) + std::abs(im[i]) < 1e300)) return kNaN;
      range = std::max({range, std::abs(re[i]), std::abs(im[i])});
    }
  }
  return range;
}

Level level_of(Signal signal) {
  const Summary re = kernels().summarize_exactly(signal.re, signal.length);
  const Summary im = signal.im ? kernels().summarize_exactly(signal.im, signal.length) : Summary{};
  return level_from({re.sum, im.sum}, re.squares + im.squares, signal.length);
}

Record::Record(Index length, bool iq)
    : iq_(iq),
      pitch_(padded<float>(length / kSummed + 1) + kLanes<float>),
      re_(length + kLanes<float>),
      im_(iq ? length + kLanes<float> : 0),
      sums_(2 * pitch_),
      squares_(2 * pitch_) {}

void Record::open(const Raw& raw) {
  raw_ = raw;
  first_ = raw.timing.first_usable;
  length_ = raw.samples.length;
  scale_ = 1, squares_sum_ = 0;
  finite_ = true;
  notes_ = {};
  const Opening opening = opening_of(raw.samples, first_);
  notes_.add(Note::kHeaderWords, opening.first > first_);
  first_ = opening.first, pedestal_ = opening.pedestal;
  read_ = first_, prefetched_ = 0;
}

void Record::prefetch_next() {
  constexpr Index kLine = 64, kAtOnce = 32 * kLine, kWidestSample = 16;
  const Index stride = raw_.samples.stride;
  if (!raw_.next || stride > kWidestSample) return;
  const Index stop = std::min(prefetched_ + kAtOnce, read_ * stride);
  for (; prefetched_ < stop; prefetched_ += kLine) prefetch(raw_.next + prefetched_);
}

bool Record::read_to(Index stop) {
  constexpr Index kLeast = kSummed * kLanes<float>;  // fills a vector of block sums
  constexpr Index kChunk = 16 * kLeast;              // summed while it is still in the cache
  if (stop <= read_) return finite_;
  stop =
      std::min(read_ + (std::min(stop, length_) - read_ + kLeast - 1) / kLeast * kLeast, length_);
  const Kernels& vector = kernels();
  while (finite_ && read_ < stop) {
    const Span span{read_, std::min(read_ + kChunk, stop)};
    raw_.samples.read(span, &re_[read_], iq_ ? &im_[read_] : nullptr, pedestal_, scale_);
    read_ = span.stop;
    std::fill_n(&re_[read_], kLanes<float>, 0.0F);
    const Index block = block_of(span.start), count = (span.size() + kSummed - 1) / kSummed;
    vector.block_sums(&re_[span.start], count, &sums_[block], &squares_[block]);
    if (iq_) {
      std::fill_n(&im_[read_], kLanes<float>, 0.0F);
      vector.block_sums(&im_[span.start], count, &sums_[pitch_ + block], &squares_[pitch_ + block]);
      for (Index k = block; k < block + count; ++k) squares_[k] += squares_[pitch_ + k];
    }
    squares_sum_ += vector.single.summarize(&squares_[block], count).sum;
    finite_ = std::isfinite(squares_sum_);
  }
  return finite_;
}

bool Record::read_all() {
  constexpr double kOrdinary = 1e16;  // single precision holds the spectrum of a power within this
  constexpr Index kFewest = 8;
  read_to(length_);
  const double power = squares_sum_ / static_cast<double>(length_ - first_);
  if (!(power < kOrdinary && power > 1 / kOrdinary) && rescale()) read_to(length_);
  if (finite_) drop_zero_filling();
  notes_.add(Note::kConstant, finite_ && (!(squares_sum_ > 0) || length_ < first_ + kFewest));
  return usable();
}

// For sizes beyond single precision: finds a scale, and starts again. False if there is none.
bool Record::rescale() {
  const double range = range_about(raw_.samples, {first_, length_}, pedestal_);
  if (std::isnan(range)) return finite_ = false;
  if (range > 1e-300) scale_ = std::ldexp(1.0, -std::ilogb(range));
  read_ = first_, squares_sum_ = 0;
  return finite_ = true;
}

void Record::drop_zero_filling() {
  constexpr Index kShortestFill = 4;  // fewer zeros than this happen by chance
  const auto is_zero = [&](Index i) {
    return re_[i] == static_cast<float>(zero().real()) &&
           (!iq_ || im_[i] == static_cast<float>(zero().imag()));
  };
  Index stop = length_;
  while (stop > first_ && is_zero(stop - 1)) --stop;
  if (length_ - stop >= kShortestFill && stop > first_) read_ = length_ = stop;
}

bool Record::read_before(Span span) {
  span.stop = std::min(span.stop, first_);
  if (span.size() <= 0) return true;
  raw_.samples.read(span, &re_[span.start], iq_ ? &im_[span.start] : nullptr, pedestal_, scale_);
  // A filter reads whole vectors, and its weights of zero do not cancel a NaN.
  const Index unread = std::min(first_ - span.stop, kLanes<float>);
  std::fill_n(&re_[span.stop], unread, 0.0F);
  if (iq_) std::fill_n(&im_[span.stop], unread, 0.0F);
  const Signal x = signal().part(span);
  const auto dot = kernels().single.dot;
  return std::isfinite(dot(x.re, x.re, x.length) + (iq_ ? dot(x.im, x.im, x.length) : 0));
}

Level Record::peek(Span span) {
  if (span.stop <= read_) return level(span);
  span.start = std::max(span.start, read_ + kLanes<float>);
  if (span.size() < kSummed) return {kNaN, kNaN};
  raw_.samples.read(span, &re_[span.start], iq_ ? &im_[span.start] : nullptr, pedestal_, scale_);
  const Level found = level_of(signal().part(span));
  return std::isfinite(std::norm(found.mean)) ? found : Level{kNaN, kNaN};
}

Level Record::level_of_blocks(Span blocks) const {
  constexpr Index kFew = 12;  // are summed sooner than a kernel is called
  Complex sum = 0;
  double squares = 0;
  if (blocks.size() <= kFew) {
    double re = 0, im = 0;
    for (Index k = blocks.start; k < blocks.stop; ++k) re += sums_[k], squares += squares_[k];
    for (Index k = blocks.start; iq_ && k < blocks.stop; ++k) im += sums_[pitch_ + k];
    sum = {re, im};
  } else {
    const auto total = [&](const float* x) {
      return kernels().summarize_exactly(x + blocks.start, blocks.size()).sum;
    };
    sum = {total(sums_.data()), iq_ ? total(&sums_[pitch_]) : 0};
    squares = total(squares_.data());
  }
  return level_from(sum, squares, blocks.size() * kSummed);
}

Level Record::level(Span span) const {
  constexpr Index kMany = 8;
  return span.size() < kMany * kSummed || span.start < first_
             ? level_of(signal().part(span))
             : level_of_blocks({block_of(span.start + kSummed - 1), block_of(span.stop)});
}

}  // namespace fidfreq
