// Spectra, phase ramps and low-pass filters, for stacks of records. Outputs are row by row.
#pragma once

#include "batch/parallel.hpp"
#include "signal/samples.hpp"

namespace fidfreq {

struct SpectrumShape {
  Index size;          // bins, at least the records' length
  double decay;        // of the exponential apodisation, per sample
  double first_point;  // the first sample's weight
  double scale;
};

// Bins of rising frequency, with zero at size / 2.
void spectra(const Stack& stack, const SpectrumShape& shape, const Workers& workers, Complex* out);

// Multiplies value k of row r by exp(2 pi i (start[r] + step[r] k)).
void apply_ramps(const Stack& stack, const double* start, const double* step,
                 const Workers& workers, Complex* out);

// A filter with no delay that passes half the amplitude at `cutoff`, all of it below 0.75 cutoff,
// and under 1e-5 above 1.25 cutoff. It reaches 8 / cutoff samples to each side.
void low_pass(const Stack& stack, double cutoff, const Workers& workers, Complex* out);

}  // namespace fidfreq
