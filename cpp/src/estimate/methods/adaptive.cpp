#include "estimate/methods/adaptive.hpp"

#include "estimate/plan/tuning.hpp"

namespace fidfreq {
namespace {

constexpr int kPowers = Series::kHighestPower + 1;
constexpr Index kFewestPoints = 6;

// From the level's fall at a place, which goes as a power of the time.
void set_decay(const Belief& belief, const Series& series, double straight, double place,
               double unit, Measurement& result) {
  const double fall = belief.fall + straight * place;
  double bend = straight * place;
  for (int j = 0; j < series.count; ++j)
    bend += series.columns[j].power * series.fall[j] * series.mean[j];
  if (!(fall < 0)) return;
  const double power = std::clamp(bend / fall, 0.5, 3.0);
  result.t2 = place * unit * std::pow(-fall, -1 / power);
  result.t2_error = result.t2 * std::sqrt(belief.fall_variance) / (-fall * power);
}

}  // namespace

AdaptiveFit::AdaptiveFit(Index pitch)
    : phase_(2 * kPowers), columns_((2 * kPowers + 1) * pitch), weights_(pitch) {}

bool AdaptiveFit::Trial::is_good() const {
  return result.ok() && !(result.p_value < tuning::kPoorFit);
}

// The window ends at 30% of the envelope. It goes on if no zero of the envelope can be near, and is
// cut back if not even the widest hypothesis holds.
Measurement AdaptiveFit::run(const Subject& subject, const Measurement& usual, const Window& window,
                             Trace* trace) {
  constexpr Index kRingingPoints = 6;  // in which the end of a ring-down falls to a twentieth
  const Index start =
      window.surely_ringing ? window.points.start + kRingingPoints : subject.model.start;
  if (start + kFewestPoints > subject.grid().count) return usual;
  constexpr double kUsualEnd = 0.3, kLongEnd = 0.04, kSafeReach = 0.9, kDisagrees = 2;
  const auto stop_at = [&](double share) {
    return choose_window(subject, start, share, kFewestPoints).points.stop;
  };
  const auto fit_to = [&](Index stop) { return fit(subject, {start, stop}, nullptr); };
  Trial best = fit_to(stop_at(kUsualEnd));
  const double reach = best.belief.reach;
  if (best.is_good() &&
      (reach * std::log(kLongEnd) / std::log(kUsualEnd) < kSafeReach || reach <= kSafeReach / 2)) {
    if (const Index stop = stop_at(kLongEnd); stop > best.stop + 2) {
      const Trial trial = fit_to(stop);
      if (trial.is_good() && trial.result.error < best.result.error) best = trial;
    }
  }
  for (const double shorter : {0.5, 0.7}) {
    if (best.is_good() && best.belief.reach < kSafeReach) break;
    const Trial trial = fit_to(stop_at(shorter));
    // A series near its limit may fit and still miss the slope. A shorter window then disagrees.
    if (best.is_good() && !(std::abs(trial.result.frequency - best.result.frequency) >
                            kDisagrees * trial.result.error))
      break;
    if (trial.is_good() || !best.result.ok()) best = trial;
  }
  if (!best.result.ok()) return usual;
  if (trace) fit(subject, {start, best.stop}, trace);
  Measurement& result = best.result;
  if (window.surely_ringing && result.error > usual.error) return usual;
  // If the start may hold a ring-down or a part of the line, the error grows with what it decides.
  if (window.ringing && !window.surely_ringing) {
    const Trial later = fit(subject, {window.points.start + kRingingPoints, best.stop}, nullptr);
    if (later.result.ok())
      result.error = std::hypot(result.error, (later.result.frequency - result.frequency) / 5);
  }
  // The default assumes less of the line. If it disagrees, and no even terms explain why, the error
  // grows until three of them reach what the default allows.
  constexpr double kAllowed = 2.5;  // of its errors: chance exceeds them in one record of 80
  const double excess = square(result.frequency - usual.frequency) - square(kAllowed * usual.error);
  if (excess > 0 && !best.belief.even_phase)
    result.error = std::sqrt(square(result.error) + excess / 9);
  result.amplitude = usual.amplitude, result.disturbed = usual.disturbed;
  result.notes.add(Note::kTransient, window.surely_ringing);
  // The default has no even terms in its phase. Unless those are the cause, its misfit stands.
  result.poor = usual.poor || (usual.p_value < tuning::kPoorFit && !best.belief.even_phase);
  if (!subject.line.decays) result.t2 = result.t2_error = kNaN;
  return result;
}

// The columns are the powers of u, times the amplitude. Complex points give the phase and the level
// a series each, with the same columns. Real points give one series for both. Returns the number of
// columns, and leaves u in the weights.
int AdaptiveFit::fill_columns(const Subject& subject, Span window, double unit) {
  const Index n = window.size(), pitch = padded(n);
  const int count = subject.points().real() ? 2 * kPowers : kPowers;
  const double first = subject.grid().time(static_cast<double>(window.start)) - subject.line.t0,
               step = static_cast<double>(subject.grid().smoothing.stride) / unit;
  double* u = weights_.data();
  for (int k = 0; k < static_cast<int>(pitch); ++k) u[k] = first / unit + step * k;
  for (int j = 0; j < count; ++j) {
    double* column = &columns_[j * pitch];
    if (j % kPowers > 0) {
      kernels().product(column - pitch, u, pitch, column);
    } else {
      const PolarForm& polar = subject.polar;
      std::copy_n((j == 0 ? polar.phase_weight() : polar.level_weight()) + window.start, n, column);
      std::fill(column + n, column + pitch, 0.0);
    }
  }
  return count;
}

// The chord, which is a straight line through the logarithm of the line, is taken off the targets
// to keep the sums small.
void AdaptiveFit::fill_series(const Subject& subject, Span window, double unit, Complex chord) {
  constexpr Index kPitch = kMostGramColumns;
  const Model& model = subject.model;
  const Baseband& points = subject.points();
  const PolarForm& polar = subject.polar;
  const Index n = window.size(), pitch = padded(n), first = window.start;
  const bool real = points.real();
  const int count = fill_columns(subject, window, unit), targets = real ? 1 : 2;
  double *phase = &columns_[count * pitch], *level = phase + (real ? 0 : pitch);
  const double *u = weights_.data(), *size = model.size + first;
  std::fill_n(phase, targets * pitch, 0.0);
  kernels().combine(1 / size[0], size, 0, size, n, level);
  kernels().logarithm(level, n, level);
  for (Index k = 0; k < n; ++k) {
    level[k] = polar.level_weight()[first + k] * (level[k] - chord.real() * (u[k] - u[0]));
    if (!real) level[k] += model.deviation[first + k] * points.weight(first + k);
    phase[k] +=
        polar.scaled_phase()[first + k] -
        polar.phase_weight()[first + k] * (polar.angle()[first] + chord.imag() * (u[k] - u[0]));
  }
  points.whitener().products(columns_.data(), pitch, count + targets, n, gram_.data(), kPitch);
  for (int s = 0; s < targets; ++s) {
    const double* with_target = &gram_[(count + s) * kPitch];
    series_[s] = {gram_.data(), with_target, with_target[count + s], count};
    for (int j = 0; j < count; ++j) series_[s].columns[j] = {j % kPowers, s == 0 && j < kPowers};
  }
}

AdaptiveFit::Trial AdaptiveFit::fit(const Subject& subject, Span window, Trace* trace) {
  const Model& model = subject.model;
  const Baseband& points = subject.points();
  const Grid& grid = subject.grid();
  const Index n = window.size();
  if (n < kFewestPoints) return {};
  const double t0 = subject.line.t0, unit = grid.time(static_cast<double>(window.stop - 1)) - t0;
  const double first = (grid.time(static_cast<double>(window.start)) - t0) / unit;
  const double* size = model.size + window.start;
  const double* angle = subject.polar.angle() + window.start;
  const Complex chord =
      Complex(std::log(size[n - 1] / size[0]), angle[n - 1] - angle[0]) / (1 - first);
  fill_series(subject, window, unit, chord);

  // Smoothing with variance v turns t^3 into t^3 + 3 v t, and so on; the slope undoes it. The
  // level's fall is asked for at the line's life, or at the window's end if that is sooner.
  Series &phase = series_[0], &level = series_[points.real() ? 0 : 1];
  const double v = points.demodulator().spread() / square(unit),
               place = std::min(subject.line.envelope.life / unit + first / 2, 1.0);
  phase.slope[1] = 1;
  for (int k = 3; k < kPowers; k += 2) phase.slope[k] = -k * v * phase.slope[k - 2];
  double power = 1;
  for (int k = 1; k < kPowers; ++k) level.fall[(points.real() ? kPowers : 0) + k] = power *= place;
  const double variance =
      std::max(model.noise.error_variance(),
               square(tuning::kRounding * size[0]) / points.whitener().variance());
  const Belief belief = hypotheses_.weigh(series_.data(), points.real() ? 1 : 2, variance);

  Measurement result;
  result.frequency = grid.carrier + (chord.imag() + belief.slope) / (kTwoPi * unit);
  result.error = std::sqrt(belief.slope_variance +
                           variance * cleaning_variance(subject, belief, window, unit)) /
                 (kTwoPi * unit);
  const double phase_at_pulse = angle[0] - chord.imag() * first;
  result.phase =
      wrap_angle(phase_at_pulse + phase.mean[0] + kTwoPi * wrap_turns(grid.carrier * t0));
  result.sigma = std::sqrt(variance);
  result.window = grid.samples(window);
  result.notes.add(Note::kDirect, points.real());
  test_residuals(subject, belief.chi2 * variance,
                 std::max<Index>((points.real() ? n : 2 * n) - nearest(belief.terms), 1), result);
  set_decay(belief, level, chord.real(), place, unit, result);

  if (trace) *trace = {grid.carrier};
  const double noise = std::sqrt(variance * points.whitener().variance() * (points.real() ? 2 : 1));
  for (Index k = 0; trace && k < n; ++k) {
    const double time = grid.time(static_cast<double>(window.start + k)), u = (time - t0) / unit;
    const double deviation =
        model.deviation[points.pitch() + window.start + k] * (points.real() ? 2 : 1);
    double fitted = 0;
    for (int j = kPowers; j-- > 0;) fitted = fitted * u + phase.mean[j];
    trace->add(time, size[k], angle[k] + deviation / size[k],
               fitted + phase_at_pulse + chord.imag() * u, noise / size[k]);
  }
  return {result, belief, window.stop};
}

// The best hypothesis makes the slope a weighted sum of the rows, which the cleaning's errors
// enter.
double AdaptiveFit::cleaning_variance(const Subject& subject, const Belief& belief, Span window,
                                      double unit) {
  if (!subject.model.fit) return 0;
  const Series& phase = series_[0];
  const Index rows = window.size();
  phase_.reset(phase.count);
  for (int i = 0; i < phase.count; ++i) {
    for (int j = 0; j <= i; ++j) phase_.set(i, j, phase.gram[i * kMostGramColumns + j]);
    if (std::isfinite(belief.ridges[i])) phase_.take(i, belief.ridges[i]);
  }
  Series::Values response{};
  phase_.covariance_times(phase.slope.data(), response.data());
  fill_columns(subject, window, unit);
  double* weights = weights_.data();
  std::fill_n(weights, padded(rows), 0.0);
  for (int j = 0; j < phase.count; ++j)
    kernels().add_scaled(weights, response[j], &columns_[j * padded(rows)], rows);
  subject.points().whitener().apply(weights, 0, 1, rows);
  subject.points().whitener().apply_transposed(weights, rows);
  return std::max(subject.polar.cleaning_variance(window, weights), 0.0);
}

}  // namespace fidfreq
