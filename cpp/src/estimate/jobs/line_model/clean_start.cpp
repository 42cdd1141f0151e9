#include "estimate/jobs/line_model/clean_start.hpp"

namespace fidfreq::jobs {

Index end_of_misfit(Signal residuals, Index limit, double floor) {
  constexpr Index kFewest = 64;
  constexpr double kSurely = 25, kStill = 9;  // variances: to begin a run of misfit, and to go on
  const Signal x = residuals;
  limit = std::min(limit, x.length / 2);
  const Index later = std::min(std::max(2 * limit, kFewest), x.length - limit);
  if (limit < 1) return 0;
  const Signal rest = x.part({limit, limit + later});
  const auto dot = kernels().single.dot;
  const double mean = (dot(rest.re, rest.re, later) + (x.im ? dot(rest.im, rest.im, later) : 0)) /
                      static_cast<double>(later * (x.im ? 2 : 1));
  const double variance = std::max(mean, square(floor));
  const auto largest = [&](const float* part) {
    const Extremes range = part ? kernels().single.extremes(part, limit) : Extremes{};
    return square(std::max(range.max, -range.min));
  };
  if (largest(x.re) + largest(x.im) <= kSurely * variance) return 0;
  Index end = 0;
  for (Index i = 0; i < limit; ++i) {
    const bool goes_on = end > 0 && i <= end + 2 + end / 8;
    if (std::norm(x[i]) > (goes_on ? kStill : kSurely + (x.im ? 4 : 0)) * variance) end = i + 1;
  }
  return end;
}

Index end_of_roughness(Signal residuals, Index limit, double floor, float* scratch) {
  const Index n = std::min(residuals.length - 2, 3 * limit + 64);
  if (n < 4) return 0;
  for (int c = 0; c < (residuals.im ? 2 : 1); ++c) {
    const float* x = c == 0 ? residuals.re : residuals.im;
    for (Index i = 0; i < n; ++i) scratch[c * n + i] = x[i] - 2 * x[i + 1] + x[i + 2];
  }
  return end_of_misfit({scratch, residuals.im ? scratch + n : nullptr, n}, limit, floor);
}

bool has_pulse(Signal residuals, Index limit, double height) {
  constexpr Index kGlitch = 2;
  Index above = 0;
  for (Index i = 0; i < std::min(limit, residuals.length); ++i)
    above += std::norm(residuals[i]) > square(height) ? 1 : 0;
  return above > kGlitch;
}

Index onset_of_line(Signal line, Signal residuals, double variance) {
  constexpr double kSurely = 16;  // variances
  double power = 0, loss = 0, worst = kSurely * variance;
  Index onset = 0;
  for (Index i = 0; i < 9 * line.length / 10; ++i) {
    loss += std::norm(residuals[i]) - std::norm(line[i]);
    power += std::norm(line[i]);
    // A model that is merely wrong misses a record that is not quiet.
    if (loss > worst && power < loss + 4 * variance * static_cast<double>(i))
      worst = loss, onset = i + 1;
  }
  return onset;
}

}  // namespace fidfreq::jobs
