#include "estimate/prepare/rails.hpp"

namespace fidfreq {
namespace {

constexpr Index kFewestAtRail = 5;

// With `sign` x as the samples, whose largest value is `rail`.
bool piles_up(const float* x, Index n, double sign, double rail, double tolerance) {
  Index at_rail = 0, at_next = 0;
  double next = -kInfinity;
  for (Index i = 0; i < n; ++i) {
    const double value = sign * x[i];
    if (value >= rail - tolerance) {
      ++at_rail;
    } else if (value > next + tolerance) {
      next = value;
      at_next = 1;
    } else if (value >= next - tolerance) {
      ++at_next;
    }
  }
  // The crests of a rounded sinusoid fill the top code up to 2.4 times as often as the next.
  const auto expected = 2.5 * static_cast<double>(at_next);
  return static_cast<double>(at_rail) > expected + 1.5 * std::sqrt(expected);
}

// The extremes, and the number of samples after which neither comes again.
std::pair<Extremes, Index> range_of(const float* x, Index n) {
  constexpr Index kPart = 512;
  Extremes range{kInfinity, -kInfinity};
  Index reached = 0;
  for (Index first = 0; first < n; first += kPart) {
    const Index stop = std::min(first + kPart, n);
    const Extremes own = kernels().single.extremes(x + first, stop - first);
    if (own.min <= range.min || own.max >= range.max) reached = stop;
    range = {std::min(range.min, own.min), std::max(range.max, own.max)};
  }
  return {range, reached};
}

// Calls at(x, rail) for each extreme of each channel at which samples pile up.
template <class At>
void for_rails(Signal signal, At at) {
  const Index n = signal.length;
  for (const float* x : {signal.re, signal.im}) {
    if (!x || n < kFewestAtRail) continue;
    const auto [range, reached] = range_of(x, n);
    const double tolerance = 1e-9 * (range.max - range.min);
    if (!(tolerance > 0) ||
        kernels().count_outside(x, reached, range.min, range.max) < kFewestAtRail)
      continue;
    if (piles_up(x, n, 1, range.max, tolerance)) at(x, range.max);
    if (piles_up(x, n, -1, -range.min, tolerance)) at(x, range.min);
  }
}

}  // namespace

double nearest_rail(Signal signal, Complex level) {
  double nearest = kInfinity;
  for_rails(signal, [&](const float* x, double rail) {
    nearest = std::min(nearest, std::abs(rail - (x == signal.re ? level.real() : level.imag())));
  });
  return nearest;
}

Index end_of_saturation(Signal signal) {
  constexpr Index kRise = 4, kShortest = 3;
  Index end = 0;
  for (const float* x : {signal.re, signal.im}) {
    for (Index first = 0; x && first < kRise && 4 * first + 16 < signal.length; ++first) {
      Index stop = first + 1;
      while (4 * stop < signal.length && x[stop] == x[first]) ++stop;
      if (stop - first < kShortest) continue;
      const Extremes range = kernels().single.extremes(x, signal.length);
      if (x[first] == range.min || x[first] == range.max) end = std::max(end, stop);
    }
  }
  return end;
}

}  // namespace fidfreq
