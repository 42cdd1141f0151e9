// A probe's line shape s(t), and the bytes that store it.
#pragma once

#include <array>
#include <cstdint>

#include "fidfreq/fidfreq.h"
#include "signal/basics.hpp"

namespace fidfreq {

// This struct is format version 1, in little-endian order and with no padding.
struct Template {
  static constexpr int kMostPoints = 248, kFewestPoints = 16;
  static constexpr std::uint32_t kVersion = 1;

  // Throws std::invalid_argument, naming what is wrong with the bytes.
  static Template from_bytes(const void* bytes, std::int64_t size);
  // Fills in the name, the version and the checksum.
  void seal();
  // Throws std::invalid_argument unless it was learnt from such records.
  void require(Index record_length, double rate, bool is_iq) const;

  // |s| at the first sample that the first point averages.
  [[nodiscard]] double first_size() const;

  std::array<char, 16> name;  // "fidfreq-template"
  std::uint32_t version, iq;
  std::int64_t length, shots;
  double sample_rate;
  double t0, frequency, zero_error;  // in seconds and hertz
  double noise;                      // of either part of a point
  // The points are means over about `width` samples, and the first is `first` after the pulse.
  double first, width;
  std::int64_t stride, count;
  std::uint64_t spare;
  // s is near 1 at the pulse, and has no phase or frequency there.
  std::array<double, kMostPoints> re, im;
  std::uint64_t checksum;  // FNV-1a, of all that comes before
};
static_assert(sizeof(Template) == FIDFREQ_TEMPLATE_SIZE &&
              __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);

}  // namespace fidfreq
