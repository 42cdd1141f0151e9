#include "estimate/search/events.hpp"

#include <array>

#include "estimate/search/onset.hpp"

namespace fidfreq {
namespace {

constexpr Index kSide = 3;  // points on each side of a step, beyond those that it blurs

}  // namespace

Events::Cut Events::first_decay(const Record& record, Span span, const Match& line,
                                Demodulator& demodulator) {
  constexpr double kPointsInLife = 32, kFewestPoints = 16, kDroop = 0.1, kFaint = 100;
  const double frequency = line.fit.frequency(),
               wanted = std::max(line.life() / kPointsInLife, 1.0);
  const double periods = whole_periods(wanted, frequency);
  // The image of a real line of few cycles would pass for steps.
  const bool nulled = periods < line.life() / 4, iq = record.signal().im != nullptr;
  const Smoothing smoothing = smoothing_of(nulled ? periods : std::round(wanted));
  if (line.sets_in && line.span.start > span.start) return {{line.span.start, span.stop}};
  const Index first = std::max(span.start, line.span.start - kMostPoints / 2 * smoothing.stride);
  const Index count = std::min(smoothing.points_in(span.stop - first), kMostPoints);
  if (count < kFewestPoints) return {span};
  demodulator.tune(frequency, smoothing);
  demodulator.run(record.signal(), span, first + smoothing.reach(), count, points_);
  double *re = points_.re.data(), *im = points_.im.data();
  const Complex offset = nulled ? 0 : line.offset * (iq ? 1.0 : 2.0) * demodulator.gain(frequency);
  for (Index k = 0; k < count && !nulled; ++k) {
    const Complex value = offset * turn(-frequency * points_.time(static_cast<double>(k)));
    re[k] -= value.real(), im[k] -= value.imag();
  }
  kernels().magnitude(re, im, count, points_.envelope.data());
  noise_ = std::min(std::sqrt(line.noise * demodulator.noise_gain(iq)), measure_roughness());
  const auto sample = [&](Index k) { return nearest(points_.time(static_cast<double>(k))); };

  const Index step = nulled || iq ? first_step() : count;
  const double rate = line.fit.rate() * static_cast<double>(smoothing.stride);
  if (step < count) {
    const Index side = std::max<Index>((step - 2) / 3, 1);
    const double early = mean_size(0, side), late = mean_size(step - 2 - side, side);
    const double error = 2 * noise_ / std::sqrt(static_cast<double>(side));
    const double least = kDroop * early * std::min(rate * static_cast<double>(step), 1.0);
    const bool falls = early - late > std::max(tuning::kSeenDecay * error, least);
    if (!falls) {
      const Span near{sample(step - 2), sample(step) + smoothing.reach()};
      const bool driven = early > std::max(mean_size(step + 2, kSide) / 20, 4 * noise_);
      return {{sharpest_change(record.signal(), near, frequency), span.stop}, driven};
    }
    span.stop = sample(step) - smoothing.reach();
  }
  const Index stop = std::min(step - 2, count);
  // A resonator first rings up to its plateau.
  const double* size = points_.envelope.data();
  const double top = kernels().extremes(size, stop).max;
  const Index risen =
      std::find_if(size, size + stop, [&](double value) { return value > 0.95 * top; }) - size;
  for (const Index from : {Index{0}, risen}) {
    const Index end = nulled || iq ? end_of_plateau(from, stop) : 0;
    if (end > 0)
      return {{sharpest_change(record.signal(), {sample(end - 3), sample(end + 2)}, frequency),
               span.stop},
              true};
    if (risen < kSide) break;
  }
  return {{first, span.stop}, false, (nulled || iq) && top < kFaint * noise_ && is_box(stop, rate)};
}

// A weak pulse shows no step. It is there if a level that ends abruptly takes more of the points'
// energy than any exponential or Gaussian.
bool Events::is_box(Index stop, double rate) {
  constexpr double kAfter = 0.75, kLives = 2;
  const Index n = std::min(stop, nearest(kLives / rate));
  double box = 0;
  Span best;
  for (Index first = 0; 2 * first < n; ++first) {
    Complex sum = 0;
    for (Index k = first; k < n; ++k) {
      sum += points_[k];
      const auto count = static_cast<double>(k + 1 - first);
      if (std::norm(sum) > box * count) box = std::norm(sum) / count, best = {first, k + 1};
    }
  }
  // Interference goes on after it.
  const Index size = best.size(), rest = std::min(stop - best.start, 4 * size);
  const double level = size > 0 ? mean_size(best.start, size) : 0;
  if (size < 2 * kSide || rest < 2 * size || mean_size(best.stop, size) > kAfter * level)
    return false;
  double *weights = roughness_.data(), *spare = weights + kMostPoints;
  for (const double life : {0.55, 0.8, 1.15}) {
    for (const int power : {2, 1}) {
      std::array<double, 6> exponent{};
      exponent[2 * static_cast<std::size_t>(power)] = -1;
      kernels().exponential(exponent.data(), power, 0, 1 / (life * static_cast<double>(size)), rest,
                            weights, spare);
      const auto dot = [&](const double* x) { return kernels().dot(weights, x, rest); };
      if (square(dot(&points_.re[best.start])) + square(dot(&points_.im[best.start])) >
          box * dot(weights))
        return false;
    }
  }
  return true;
}

double Events::mean_size(Index first, Index count) const {
  return kernels().summarize(&points_.envelope[first], count).sum / static_cast<double>(count);
}

// Takes the power of the points' third difference. Returns the noise that would give its median.
double Events::measure_roughness() {
  constexpr double kMedian = 11.6;  // in variances of either part of a point
  const Index n = points_.count;
  for (Index i = 0; i < n; ++i) {
    const Index k = std::clamp<Index>(i, 1, n - 3);
    roughness_[i] = roughness_[n + i] =
        std::norm(points_[k + 2] - 3.0 * (points_[k + 1] - points_[k]) - points_[k - 1]);
  }
  return std::sqrt(median(&roughness_[n], n) / kMedian);
}

// A step is a lone peak of the third difference, across which the envelope changes for good. A
// spike leaves the envelope as it was, and beats are as rough everywhere. Returns the count if
// there is none.
Index Events::first_step() const {
  constexpr Index kAround = 12, kBlur = 2;
  constexpr double kStandsOut = 25;  // in power
  const Index n = points_.count;
  const double top = kernels().extremes(points_.envelope.data(), n).max;
  for (Index k = kBlur + kSide; k + kBlur + kSide + 1 < n; ++k) {
    const double own = roughness_[k];
    if (own < square(0.02 * top) ||
        own < kernels().extremes(&roughness_[k - kBlur], 2 * kBlur + 1).max)
      continue;
    std::array<double, 2 * kAround + 1> around{};
    const Index from = std::max<Index>(k - kAround, 0), count = std::min(k + kAround + 1, n) - from;
    std::copy_n(&roughness_[from], count, around.begin());
    if (own < kStandsOut * median(around.data(), count)) continue;
    // Each side is carried to the middle along its own slope.
    const double* size = &points_.envelope[k];
    const auto side = [&](Index near, Index direction) {
      const double mean = (size[near] + size[near + direction] + size[near + 2 * direction]) / 3;
      const double slope = (size[near] - size[near + 2 * direction]) / 2;
      return mean + (std::abs(slope) > 4 * noise_ ? 3.5 * slope : 0);
    };
    const double before = side(-kBlur, -1), after = side(kBlur + 1, 1);
    if (std::abs(after - before) >
        std::max({tuning::kStep * std::max(before, after), 0.1 * top, 6 * noise_}))
      return k + 1;
  }
  return n;
}

// A drive may end with no step, in a mere kink. It is there if a level and then a straight fall fit
// the envelope's logarithm far better than a smooth curve does. Returns the first point after it,
// or 0.
Index Events::end_of_plateau(Index first, Index stop) {
  constexpr Index kShortest = 4;
  constexpr int kSmoothTerms = 4;
  constexpr double kClean = 150;                  // times the noise of a point
  constexpr double kSurely = 40, kFarBetter = 4;  // variances, and times
  // A jump of the phase leaves a narrow dip, which is filled in.
  double* size = roughness_.data();
  for (Index k = first; k < stop; ++k) {
    const double* at = &points_.envelope[k];
    size[k - first] = k < 2 || k + 2 >= stop ? *at : std::max(*at, std::min(at[-2], at[2]));
  }
  const Index top = std::max_element(size, size + stop - first) - size;
  const Index n = top + kernels().run_above(size + top, stop - first - top, size[top] / 2.5);
  if (n < 2 * kShortest || kernels().extremes(size, n).min < 6 * noise_) return 0;
  double* y = size + kMostPoints;
  kernels().logarithm(size, n, y);
  // The points that the kink blurs are left out, as the phase may jump there. In much noise they
  // are needed.
  const Index blurred = n < 8 * kShortest || size[top] < kClean * noise_ ? 0 : 2;
  Summary before = kernels().summarize(y, n - blurred);
  double least = kInfinity, sum = 0, squares = 0, timed = 0;
  Index kink = 0;
  for (Index k = n - 1; k >= kShortest + blurred; --k) {
    sum += y[k], squares += square(y[k]), timed += static_cast<double>(k) * y[k];
    before.sum -= y[k - blurred], before.squares -= square(y[k - blurred]);
    const auto count = static_cast<double>(n - k);
    const double slope = timed - sum * static_cast<double>(k + n - 1) / 2,
                 spread = count * (square(count) - 1) / 12;
    const double left = before.squares - square(before.sum) / static_cast<double>(k - blurred) +
                        squares - square(sum) / count - square(slope) / spread;
    if (n - k >= kShortest && slope < 0 && left < least) least = left, kink = k;
  }
  smooth_.reset(n, kSmoothTerms);
  std::copy_n(y, n, smooth_.target());
  kernels().chebyshev(n, smooth_.pitch(), kSmoothTerms, smooth_.column(0));
  smooth_.solve();
  const double variance = square(1.5 * noise_ / size[top]),
               chance = variance * static_cast<double>(n);
  return smooth_.chi2() > std::max(least + kSurely * variance, kFarBetter * (least - chance)) &&
                 kink > 0
             ? first + kink
             : 0;
}

}  // namespace fidfreq
