#include "estimate/methods/ring_down.hpp"

#include "estimate/plan/tuning.hpp"

namespace fidfreq {
namespace {

constexpr Index kMostPoints = 32, kFewestPoints = 8;

// The test and the fit also serve a ring-down that is twice as quick or as slow as this one.
constexpr std::array<double, kMostPoints> kRinging = [] {
  constexpr double kRatio = 0.62;
  std::array<double, kMostPoints> values{1};
  for (Index k = 1; k < kMostPoints; ++k) values[k] = kRatio * values[k - 1];
  return values;
}();

// The amplitude times powers of the time t, then the ring-down and the two targets.
enum Column { kT0, kT1, kT2, kT3, kT4, kT5, kT6, kRing, kPhase, kLevel, kColumns };
using Gram = std::array<std::array<double, kColumns>, kColumns>;

// Falls of the sum of squares, or of chi^2.
struct Gains {
  double ringing = 0;
  double smooth = 0;  // of a term that a line of parts with their own decay rates would have
};

// What the two columns before the last, which is the target, gain after all earlier ones.
template <std::size_t kCount>
Gains gains_of(const Gram& gram, const std::array<Column, kCount>& order, std::size_t left_out) {
  constexpr double kDependent = 1e-13;  // the share of a column's square that is only rounding
  constexpr std::size_t kOthers = kCount - 3;
  std::array<std::array<double, kCount>, kCount> m;  // NOLINT(*-member-init): its lower half is set
  for (std::size_t i = 0; i < kCount; ++i) {
    for (std::size_t j = 0; j <= i; ++j)
      m[i][j] = gram[std::max(order[i], order[j])][std::min(order[i], order[j])];
  }
  const auto inverse = [&](std::size_t j) {
    return m[j][j] > kDependent * gram[order[j]][order[j]] ? 1 / m[j][j] : 0;
  };
  FIDFREQ_UNROLL(8)
  for (std::size_t j = 0; j < kOthers; ++j) {
    const double scale = j == left_out ? 0 : inverse(j);
    FIDFREQ_UNROLL(8)
    for (std::size_t i = j + 1; i < kCount; ++i) {
      for (std::size_t k = j + 1; k <= i; ++k) m[i][k] -= scale * m[i][j] * m[k][j];
    }
  }
  const auto gain = [&](std::size_t j) { return square(m[kCount - 1][j]) * inverse(j); };
  return {gain(kOthers + 1), gain(kOthers)};
}

// In the phase and the level together, for the points from `start` on.
Gains significance(const Subject& subject, Index start) {
  constexpr double kLowest = 0.35;  // of the envelope: the series converge badly towards a zero
  const Kernels& vector = kernels();
  const Model& model = subject.model;
  const Baseband& points = subject.points();
  const double* size = model.size + start;
  const Index n =
      vector.run_above(size, std::min(points.count() - start, kMostPoints), kLowest * size[0]);
  if (n < kFewestPoints) return {};
  const double unit = subject.grid().time(static_cast<double>(start + n - 1)) - subject.line.t0;
  const double step = static_cast<double>(subject.grid().smoothing.stride) / unit,
               first = 1 - step * static_cast<double>(n - 1);

  // Powers of t^2 less its middle span the same curves as those of t^2, and are less alike.
  // Their rows from n on do not count.
  alignas(64) std::array<std::array<double, kMostPoints>, kColumns>
      columns;  // NOLINT(*-member-init)
  const auto column = [&](int j) { return columns[j].data(); };
  const Index rows = padded(n);
  double *time = column(kPhase), *even = column(kRing);
  const double middle = (1 + square(first)) / 2;
  for (int k = 0; k < static_cast<int>(rows); ++k)
    time[k] = first + step * k, even[k] = square(time[k]) - middle;
  std::fill(std::copy_n(subject.polar.phase_weight() + start, n, column(kT0)), column(kT0) + rows,
            0.0);
  vector.product(column(kT0), time, rows, column(kT1));
  for (int j = kT2; j <= kT6; ++j) vector.product(column(j - 2), even, rows, column(j));
  vector.combine(1, subject.polar.scaled_phase() + start, -subject.polar.angle()[start],
                 column(kT0), n, column(kPhase));
  std::fill(std::copy_n(size, n, column(kLevel)), column(kLevel) + rows, size[0]);
  vector.shift_and_scale(column(kLevel), rows, 0, 1 / size[0]);
  vector.logarithm(column(kLevel), rows, column(kLevel));
  vector.product(column(kLevel), column(kT0), rows, column(kLevel));
  const double* noise = model.deviation + start;
  if (points.weights()) {
    vector.product(noise, points.weights() + start, n, column(kRing));
    noise = column(kRing);
  }
  vector.add_scaled(column(kLevel), 1, noise, n);
  columns[kRing] = kRinging;
  Gram gram;  // NOLINT(*-member-init): products() sets its lower half
  points.whitener().products(column(0), kMostPoints, kColumns, n, gram[0].data(), kColumns);

  // A line that hardly falls gets one term fewer.
  const std::size_t spare = size[n - 1] > 0.9 * size[0] ? 0 : 2;
  const Gains phase = gains_of<7>(gram, {kT0, kT1, kT3, kT5, kT2, kRing, kPhase}, 3 + spare),
              level = gains_of<8>(gram, {kT0, kT1, kT2, kT4, kT6, kT3, kRing, kLevel}, 4 + spare);
  const double variance = std::max(
      model.noise.variance, square(tuning::kRounding * size[0]) / points.whitener().variance());
  // The same chance has a larger gain if the noise is known from few points.
  const auto judged = [&](double squares) {
    const double gain = squares / variance;
    return gain > 3 * tuning::kRingDown ? gain : gain / (1 + gain / (2 * model.noise.freedom));
  };
  return {judged(phase.ringing + level.ringing), judged(phase.smooth + level.smooth)};
}

}  // namespace

void fill_ring_down(double* column, Index n) {
  std::fill_n(column, n, 0.0);
  std::copy_n(kRinging.data(), std::min(n, kMostPoints), column);
}

RingDown find_ring_down(const Subject& subject) {
  constexpr Index kMostSkipped = 12;
  constexpr double kLowest = 0.8;  // of the envelope: a later start would lose most of the window
  const Model& model = subject.model;
  Index start = model.start;
  // A start that was given is moved only for a ring-down that no chance could give. The same holds
  // if the cleaning adds errors that this test knows nothing of.
  constexpr double kCautious = 5.5, kStillThere = 0.7, kFarBetter = 1.4;
  const double least =
      tuning::kRingDown * (subject.settings().has_window() || model.fit ? kCautious : 1);
  // A beat is no smooth series, and would pass for a ring-down.
  const Gains gains =
      subject.points().real() || model.beats ? Gains{} : significance(subject, start);
  if (!(gains.ringing > least) || gains.smooth > gains.ringing + kFarBetter * tuning::kRingDown)
    return {start, false, false};
  while (start < model.start + kMostSkipped &&
         model.size[start + 1] > kLowest * model.size[model.start] &&
         significance(subject, ++start).ringing > kStillThere * tuning::kRingDown) {
  }
  return {start, true, gains.ringing > gains.smooth};
}

}  // namespace fidfreq
