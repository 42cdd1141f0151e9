// The working copy of one record: of ordinary size, with the pedestal taken out. No stage edits it.
#pragma once

#include "estimate/plan/notes.hpp"
#include "estimate/plan/settings.hpp"
#include "signal/samples.hpp"

namespace fidfreq::jobs {

// The caller's samples, and when their pulse was.
struct Raw {
  Samples samples;
  Timing timing;
};

struct Record {
  [[nodiscard]] bool usable() const { return finite && !notes.has(Note::kConstant); }

  Signal signal;  // ends where the reading stopped; holds nothing before `prelude`
  Timing timing{};
  Index first = 0;  // the first sample that may be fitted
  Span prelude;     // finite samples before the pulse
  bool finite = true;
  bool whole = true;  // nothing was left unread
  Complex zero;       // where the caller's zero lies in the copy
  double scale = 1;   // the copy's size over the caller's
  Notes notes;
};

// Single precision doubles the speed of every pass. The pedestal goes first, in double precision,
// so the rounding is 1e-7 of the signal: white, and below the noise of any digitiser. Samples
// before the first usable one have no say in the pedestal or the scale.
class Loader {
 public:
  Loader(Index length, bool iq);

  // The record points into this loader, until that runs again.
  Record run(const Samples& samples, const Timing& timing);

 private:
  // Reads on, up to `stop`. Returns false once a sample is not finite.
  bool load(Index stop);
  // Drops zero filling, subtracts the mean and rescales extreme sizes.
  Record finish();
  [[nodiscard]] Signal signal() const { return {re_.data(), iq_ ? im_.data() : nullptr, loaded_}; }
  void read(Span span);
  bool rescale(Index stop);
  void drop_zero_filling();
  Span read_prelude();
  float* channel(int which) { return which == 0 ? re_.data() : im_.data(); }
  [[nodiscard]] int channels() const { return iq_ ? 2 : 1; }

  bool iq_, finite_ = true;
  Raw raw_{};
  Index first_ = 0, loaded_ = 0;
  Complex pedestal_, sum_;
  double power_ = 0;  // the mean square of the loudest part
  double scale_ = 1;
  Buffer<float> re_, im_;
};

}  // namespace fidfreq::jobs
