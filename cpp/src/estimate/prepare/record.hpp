// The working copy of one record: in single precision, of ordinary size, and less its pedestal.
//
// Single precision doubles the speed of every pass. The pedestal goes first, in double precision,
// so the rounding is 1e-7 of the signal, which is below the noise of any digitiser.
#pragma once

#include "estimate/plan/notes.hpp"
#include "estimate/plan/settings.hpp"
#include "signal/samples.hpp"

namespace fidfreq {

struct LineTemplate;

// The caller's samples, when their pulse was, and their probe's template if there is one.
struct Raw {
  Samples samples;
  Timing timing;
  const LineTemplate* shape = nullptr;
  const unsigned char* next = nullptr;  // the first sample of the record that will follow, if known
};

// The mean of some samples, and their mean square about it. For I/Q, that is of both channels.
struct Level {
  Complex mean;
  double power = 0;
};

class Record {
 public:
  Record(Index length, bool iq);

  // Reads nothing yet. Samples before the first usable one have no say in pedestal or scale.
  void open(const Raw& raw);
  // Reads on to `stop`, or to the end. Returns false once a sample is not finite.
  bool read_to(Index stop);
  // Reads the rest, rescales extreme sizes and drops zero filling. Returns usable().
  bool read_all();
  // Reads these samples before the first usable one. Returns false if one is not finite.
  bool read_before(Span span);

  // Asks for a little more of the next record to be brought into the cache, as far as this one was
  // read. A processor keeps only a few such requests open, so each stage makes one call.
  void prefetch_next();

  [[nodiscard]] bool finite() const { return finite_; }
  [[nodiscard]] bool usable() const { return finite_ && !notes_.has(Note::kConstant); }
  // It ends where the reading has got to.
  [[nodiscard]] Signal signal() const { return {re_.data(), iq_ ? im_.data() : nullptr, read_}; }
  [[nodiscard]] const Timing& timing() const { return raw_.timing; }
  [[nodiscard]] Index first() const { return first_; }    // the first sample that may be fitted
  [[nodiscard]] Index length() const { return length_; }  // less any zero filling
  [[nodiscard]] double scale() const { return scale_; }   // the copy's size over the caller's
  [[nodiscard]] Complex zero() const { return -pedestal_ * scale_; }  // the caller's, in the copy
  [[nodiscard]] Notes notes() const { return notes_; }

  // The sums of blocks of kSummed samples are kept, counted from first().
  [[nodiscard]] Index blocks() const { return (read_ - first_) / kSummed; }
  [[nodiscard]] Index block_of(Index sample) const { return (sample - first_) / kSummed; }
  [[nodiscard]] Index start_of(Index block) const { return first_ + block * kSummed; }
  [[nodiscard]] Complex block_sum(Index k) const { return {sums_[k], iq_ ? sums_[pitch_ + k] : 0}; }
  [[nodiscard]] const float* block_squares() const { return squares_.data(); }
  // Of a span of blocks that has been read.
  [[nodiscard]] Level level_of_blocks(Span blocks) const;
  // Of any samples that have been read. A span of many blocks is rounded to whole ones.
  [[nodiscard]] Level level(Span span) const;
  // Of a few samples beyond those, which are read for this alone. NaN if one is not finite.
  Level peek(Span span);

 private:
  bool rescale();
  void drop_zero_filling();

  bool iq_, finite_ = true;
  Raw raw_{};
  Index pitch_, first_ = 0, read_ = 0, length_ = 0, prefetched_ = 0;
  Complex pedestal_;
  double scale_ = 1, squares_sum_ = 0;
  Notes notes_;
  Buffer<float> re_, im_, sums_, squares_;
};

// The first sample after any header words, and a stand-in for the pedestal.
struct Opening {
  Index first;
  Complex pedestal;
};
Opening opening_of(const Samples& samples, Index first_usable);

// The furthest that a span of samples lies from the pedestal. NaN if one is not finite.
double range_about(const Samples& samples, Span span, Complex pedestal);

// The level of any signal, from its samples.
Level level_of(Signal signal);

}  // namespace fidfreq
