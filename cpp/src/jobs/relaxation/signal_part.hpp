// The times and frequencies in which a series' records differ. The rest would only add its noise.
#pragma once

#include "fitting/principal.hpp"
#include "jobs/common/wave.hpp"

namespace fidfreq {

constexpr double kSurely = 5.5;  // errors: noise alone reaches this in under 1 series of 1000

struct Series {
  std::vector<Wave> records;
  Values lags;  // the part of a sample by which each starts late
  bool iq;
  double band_low, band_high;  // NaN without a band
};

struct SignalPart {
  explicit SignalPart(const Series& series);

  Span span;
  Index outside = 0;          // the samples that gave the offsets, if they lie outside the span
  std::vector<Wave> spectra;  // of the span, less each record's offset; zero in the other bins
  std::vector<Index> bins;    // for a real record, only of positive frequency
};

}  // namespace fidfreq
