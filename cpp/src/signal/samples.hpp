// The caller's samples, in whatever type and layout they come.
#pragma once

#include <vector>

#include "fidfreq/fidfreq.h"
#include "signal/basics.hpp"

namespace fidfreq {

// On a 32-bit machine, the buffers of a longer record would fill the address space.
constexpr Index kLongestRecord = FIDFREQ_MAX_LENGTH / (sizeof(Index) > 4 ? 1 : 8);

enum class SampleType {
  kInt16 = FIDFREQ_INT16,
  kUint16 = FIDFREQ_UINT16,
  kInt32 = FIDFREQ_INT32,
  kFloat = FIDFREQ_FLOAT,
  kDouble = FIDFREQ_DOUBLE,
  kInt8,
  kUint8,
  kUint32,
  kInt64,
  kUint64,
  kHalf,
  kLongDouble,
};

// One record. `im` is null for a real one. The stride is in bytes.
struct Samples {
  const unsigned char* re = nullptr;
  const unsigned char* im = nullptr;
  SampleType type = SampleType::kDouble;
  bool swapped = false;
  Index length = 0;
  Index stride = 0;

  [[nodiscard]] Samples part(Span span) const {
    const Index skipped = span.start * stride;
    return {re + skipped, im ? im + skipped : nullptr, type, swapped, span.size(), stride};
  }
  // Writes the span's samples, less `offset` and then times `scale`, to the start of the outputs.
  // `out_im` is left alone for a real record.
  template <class Out>
  void read(Span span, Out* out_re, Out* out_im, Complex offset = 0, double scale = 1) const;
};

// Records along any number of axes, counted with the last axis running fastest.
struct Stack {
  Samples first;
  std::vector<Index> shape, strides;

  [[nodiscard]] Index count() const;
  [[nodiscard]] Samples operator[](Index index) const;
};

}  // namespace fidfreq
