#include "jobs/cycles/decay_span.hpp"

namespace fidfreq {
namespace {

class Periodic {
 public:
  explicit Periodic(const std::vector<double>& values)
      : values_(values), n_(static_cast<Index>(values.size())) {}
  double operator[](Index i) const { return values_[(i % n_ + n_) % n_]; }
  // The first place of a span with the largest value, or the least.
  [[nodiscard]] Index extreme(Span span, double sign) const {
    Index best = span.start;
    for (Index i = span.start; i < span.stop; ++i)
      best = sign * (*this)[i] > sign * (*this)[best] ? i : best;
    return best;
  }

 private:
  const std::vector<double>& values_;
  Index n_;
};

// The roughness over that of its surroundings, which noise and the line's own decay give.
std::vector<double> contrast_of(const MeanCycle& cycle) {
  const auto n = static_cast<Index>(cycle.roughness.size());
  const Periodic roughness(cycle.roughness), size(cycle.size);
  const Index part = std::min(std::max(n / 32, 4 * cycle.reach), n / 2);
  // A noiseless stream is rough too, by its rounding.
  const double least = square(1e-5 * size[size.extreme({0, n}, 1)]);
  std::vector<double> floors, contrast(n), some(part);
  for (Index first = -part; first < n + part; first += part) {
    for (Index i = 0; i < part; ++i) some[i] = roughness[first + i];
    floors.push_back(std::max(median(some.data(), part), least));
  }
  // A blank is smoother than noise, so the higher of the neighbouring floors counts.
  for (Index i = 0; i < n; ++i) {
    const double* near = &floors[i / part];
    contrast[i] = roughness[i] / std::max({near[0], near[1], near[2]});
  }
  return contrast;
}

// The sizes of the second differences, whose median tells the noise.
std::vector<double> bends_of(const Periodic& values, Span span, Index step) {
  std::vector<double> bends;
  for (Index i = span.start; i < span.stop; ++i)
    bends.push_back(std::abs(values[i - step] - 2 * values[i] + values[i + step]));
  return bends;
}
constexpr double kClearBend = 10;  // times their median: 6.7 errors

struct Fall {
  Span stretch;
  Index top = 0, bottom = 0;
  double height = 0;
};

Fall fall_in(const Periodic& size, Span stretch, Index window) {
  Fall fall{stretch};
  for (Index i = stretch.start + window / 2, top = i; i < stretch.stop - window / 2; ++i) {
    if (size[i] > size[top]) top = i;
    if (size[top] - size[i] > fall.height) fall = {stretch, top, i, size[top] - size[i]};
  }
  return fall;
}

// A drive may pass into the decay with no sharp change. The decay then starts where the logarithm
// of the size has its corner.
Index start_of(const Periodic& size, const Fall& fall, Index window) {
  const auto last_above = [&](double share) {
    Index i = fall.bottom;
    while (size[i] < size[fall.top] - share * fall.height) --i;
    return i;
  };
  const Index early = last_above(0.05), later = std::max(last_above(0.2), early + 1);
  // An exponential needs a third as long for the first of these falls, and a Gaussian as long.
  if (early - fall.stretch.start < 3 * (later - early) / 2 + window) return fall.stretch.start;
  const auto slope = [&](Index a, Index b) {
    return std::log(size[b] / size[a]) / static_cast<double>(b - a);
  };
  const double falling = slope(early, later);
  const Index before = early + nearest(std::log(size[fall.top] / size[early]) / falling) - window;
  if (!(before - window > fall.stretch.start && before < early)) return fall.top;
  const double rising = std::max(slope(before - window, before), 0.0);
  const double gap =
      std::log(size[early] / size[before]) - falling * static_cast<double>(early - before);
  return std::clamp(before + nearest(gap / (rising - falling)), before, early);
}

// A step that is too low for single samples to show still bends the size or the level.
Index stop_of(const MeanCycle& cycle, Span decay) {
  constexpr double kOfSize = 0.1;  // a decay bends less, if it lives for three windows
  const Index w = cycle.window;
  const Span inner{decay.start + 2 * w + decay.size() / 8, decay.stop - 3 * w / 2};
  const Periodic size(cycle.size);
  for (const Periodic& values : {size, Periodic(cycle.level)}) {
    const std::vector<double> bends = bends_of(values, inner, w);
    const double usual = bends.empty() ? 0 : quantile(bends, 0.5);
    for (Index i = inner.start; i < std::min(inner.stop, decay.stop); ++i) {
      if (bends[i - inner.start] > kClearBend * usual + kOfSize * size[i]) decay.stop = i;
    }
  }
  return decay.stop;
}

}  // namespace

std::optional<DecaySpan> decay_in(const MeanCycle& cycle) {
  constexpr double kClear = 30;    // times the floor: one cycle then shows the change
  constexpr double kTail = 0.05;   // of a change's roughness; the estimator passes over the rest
  constexpr double kRising = 0.1;  // of the fall
  const auto n = static_cast<Index>(cycle.size.size());
  // Noise reaches this contrast in about 1 sample of 10^7 for three cycles, and more rarely for
  // more.
  const double limit = 3 + 120 / cycle.count;
  const std::vector<double> contrasts = contrast_of(cycle);
  const Periodic contrast(contrasts), size(cycle.size), roughness(cycle.roughness);
  const Index tallest = contrast.extreme({0, n}, 1);
  const Index origin = contrast[tallest] > limit ? tallest : size.extreme({0, n}, -1);
  Fall fall;
  for (Index i = origin + 1, start = i; i <= origin + n; ++i) {
    if (i < origin + n && !(contrast[i] > limit)) continue;
    if (const Fall own = fall_in(size, {start, i}, cycle.window); own.height > fall.height)
      fall = own;
    start = i + 1;
  }
  if (fall.bottom - fall.top < 2 * cycle.window ||
      !(fall.height > kClearBend * quantile(bends_of(size, fall.stretch, cycle.window), 0.5)))
    return {};

  DecaySpan found{{start_of(size, fall, cycle.window), fall.stretch.stop}, {}, 0, false, false};
  if (size[size.extreme({fall.bottom, fall.stretch.stop - cycle.window / 2}, 1)] >
      size[fall.bottom] + kRising * fall.height)
    found.decay.stop = fall.bottom - cycle.window / 2;
  found.decay.stop = stop_of(cycle, found.decay);
  const bool starts_sharply =
      found.decay.start == fall.stretch.start && contrast[fall.stretch.start - 1] > limit;
  const Index rise = found.decay.start - fall.stretch.start;
  found.swells = !(contrast[tallest] > limit) && 3 * rise > 2 * (fall.bottom - found.decay.start);
  const Index inside = starts_sharply ? fall.stretch.start - 1 : fall.stretch.stop;
  if (!(contrast[inside] > limit)) return found;
  Span around{inside, inside + 1};
  for (Index i = inside; i > std::max(around.start - 2 * cycle.reach, inside - n / 8); --i)
    around.start = contrast[i] > limit ? i : around.start;
  for (Index i = inside; !starts_sharply && i < std::min(around.stop + cycle.reach, inside + n / 8);
       ++i)
    around.stop = contrast[i] > limit ? i + 1 : around.stop;
  // A pulse may be so brief that its two edges merge. The later one then counts.
  const Index peak = roughness.extreme(around, 1);
  while (roughness[around.stop - 1] < kTail * roughness[peak]) --around.stop;
  if (starts_sharply) found.decay.start = around.stop;
  found.sharp = {std::max(around.start, around.stop - 4 * cycle.reach), around.stop};
  found.height = roughness[peak], found.is_clear = contrast[peak] > kClear;
  return found;
}

}  // namespace fidfreq
