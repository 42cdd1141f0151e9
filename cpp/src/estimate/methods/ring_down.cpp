#include "estimate/methods/ring_down.hpp"

#include "estimate/methods/phase_fit.hpp"
#include "estimate/plan/tuning.hpp"

namespace fidfreq {
namespace {
constexpr Index kMostPoints = 32, kFewestPoints = 8;
constexpr int kMostColumns = 7;

}  // namespace

RingDown::RingDown() : phase_(kMostPoints, kMostColumns), level_(kMostPoints, kMostColumns) {}

RingDown::Start RingDown::find(const Subject& subject, PolarForm& polar) {
  constexpr Index kMostSkipped = 12;
  constexpr double kLowest = 0.8;  // of the envelope: a later start would lose most of the window
  const Model& model = subject.model;
  Index start = model.start;
  // A start that was given is moved only for a ring-down that no chance could give. The same holds
  // if the cleaning adds errors that this test knows nothing of.
  constexpr double kCautious = 5.5, kStillThere = 0.7, kFarBetter = 1.4;
  const double least =
      tuning::kRingDown * (subject.settings().has_window() || model.fit ? kCautious : 1);
  const double gain =
      subject.points().real() || !model.complete ? 0 : significance(subject, polar, start);
  const double rival = gain > least ? significance(subject, polar, start, true) : kInfinity;
  if (rival > gain + kFarBetter * tuning::kRingDown) return {start, false, false};
  while (start < model.start + kMostSkipped &&
         model.size[start + 1] > kLowest * model.size[model.start] &&
         significance(subject, polar, ++start) > kStillThere * tuning::kRingDown) {
  }
  return {start, true, gain > rival};
}

// The fall of chi^2 that a ring-down gives, in the phase and the level together. With `smooth`,
// that of a term which a line of parts with their own decay rates would have.
double RingDown::significance(const Subject& subject, PolarForm& polar, Index start, bool smooth) {
  constexpr double kLowest = 0.35;  // of the envelope: the series converge badly towards a zero
  const Model& model = subject.model;
  const Baseband& points = subject.points();
  const double* size = model.size + start;
  const Index n =
      kernels().run_above(size, std::min(points.count() - start, kMostPoints), kLowest * size[0]);
  if (n < kFewestPoints) return 0;
  polar.take(model, {start, start + n});
  const int odd = size[n - 1] > 0.9 * size[0] ? 2 : 3, even = odd;
  const double unit = subject.grid().time(static_cast<double>(start + n - 1)) - subject.line.t0;
  const double step = static_cast<double>(subject.grid().smoothing.stride) / unit,
               first = 1 - step * static_cast<double>(n - 1);

  // The phase has 1, t, t^3, ... The level has 1, t, t^2, t^4, ... Both end with the ring-down.
  phase_.reset(n, odd + 2), level_.reset(n, even + 3);
  const double* amplitude = polar.phase_weight();
  std::copy_n(polar.scaled_phase(), n, phase_.target());
  std::copy_n(amplitude, n, phase_.column(0)), std::copy_n(amplitude, n, level_.column(0));
  kernels().odd_powers(phase_.column(0), n, first, step, phase_.pitch(), odd, phase_.column(1));
  std::copy_n(phase_.column(1), n, level_.column(1));
  kernels().logarithm(size, n, level_.target());
  double ring = 1;
  for (Index k = 0; k < n; ++k, ring *= kRingDownRatio) {
    level_.target()[k] =
        amplitude[k] * level_.target()[k] + model.deviation[start + k] * points.weight(start + k);
    for (int j = 0; j < even; ++j)
      level_.column(2 + j)[k] = phase_.column(1 + j)[k] * (first + step * static_cast<double>(k));
    phase_.column(odd + 1)[k] = smooth ? level_.column(2)[k] : ring;
    level_.column(even + 2)[k] = smooth ? phase_.column(2)[k] : ring;
  }
  double gain = 0;
  for (auto [fit, others] : {std::pair(&phase_, odd + 1), std::pair(&level_, even + 2)}) {
    points.whitener().apply(fit->target(), fit->pitch(), others + 2, n);
    fit->solve();
    gain += fit->chi2(others) - fit->chi2();
  }
  gain /= std::max(model.noise.variance,
                   square(tuning::kRounding * size[0]) / points.whitener().variance());
  // The same chance has a larger gain if the noise is known from few points.
  return gain > 3 * tuning::kRingDown ? gain : gain / (1 + gain / (2 * model.noise.freedom));
}

}  // namespace fidfreq
