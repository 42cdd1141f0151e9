// The frequency of each spin echo in a record, their mean, and T2.
#pragma once

#include <vector>

#include "estimate/estimate.hpp"
#include "jobs/common/period.hpp"

namespace fidfreq {

// In seconds and hertz.
struct Echoes {
  // Fits T2 to these sizes, which share one error. Returns false if one exponential does not fit.
  bool fit_t2(const std::vector<double>& times, const std::vector<double>& sizes,
              double size_error);
  // Widens the error and sets a flag, if the echoes' frequencies differ by more than their errors.
  // Those are known to so many degrees of freedom.
  void check_agreement(const std::vector<fidfreq_result>& used, double freedom);

  std::vector<Estimate> each;  // whose t0 is the centre
  double frequency = kNaN, error = kNaN, t2 = kNaN, t2_error = kNaN, spacing = kNaN;
  std::uint32_t flags = 0;
  std::vector<Complex> summed;  // of an even train; its centre is its middle sample
};

// `centres` are in seconds and rising, or empty if they are to be found. `spacing` is in seconds,
// or NaN. Throws std::invalid_argument if either does not suit the record, and for too many echoes.
Echoes measure_echoes(const Plan& plan, const Samples& samples, std::vector<double> centres,
                      double spacing);

// The same without looking for a train, and with centres in samples.
Echoes measure_single_echoes(const Plan& plan, const Samples& samples,
                             const std::vector<double>& centres);

}  // namespace fidfreq
