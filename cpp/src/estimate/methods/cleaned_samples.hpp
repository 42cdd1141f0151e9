// The samples less what the model found beside the line, for the methods that work on samples.
#pragma once

#include "estimate/methods/measurement.hpp"

namespace fidfreq {

class CleanedSamples {
 public:
  // With `preallocate`, it allocates nothing later.
  CleanedSamples(const Settings& settings, bool preallocate);

  // Valid from the line's onset to `stop`, which must have been read. It has no offset, and spikes
  // are replaced by the line. Whatever lies outside the baseband is still there.
  Signal of(const Subject& subject, Index stop);
  // A span of those, less a further offset.
  Signal less(Complex offset, Span span);

  // Adds a damped sinusoid to a span of them, with its time counted from the span's start.
  void add(Complex size, Complex pole, Span span);

 private:
  // Calls use(i, value) for samples of a span, with the signal that gave component j of the points.
  template <class Use>
  void for_samples(const Subject& subject, int j, Span span, Use use);

  Index length_;
  bool iq_;
  Buffer<float> re_, im_;
};

}  // namespace fidfreq
