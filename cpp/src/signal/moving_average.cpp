#include "signal/moving_average.hpp"

namespace fidfreq {
namespace {

double end_weight(double width) { return (width + 1) / 2 - static_cast<double>(box_reach(width)); }

// Sums from both ends of blocks as long as the window: any window is then two partial sums.
// Unlike a running sum this does not drift, and a NaN stays where it is.
void average_once(double* x, Index n, double width, double* scratch) {
  const Index reach = std::min(box_reach(width), n), block = 2 * reach - 1;
  const double edge = end_weight(width);
  double *copy = scratch, *rising = scratch + n, *falling = scratch + 2 * n;
  std::copy_n(x, n, copy);
  for (Index first = 0; first < n; first += block) {
    const Index stop = std::min(first + block, n);
    double sum = 0;
    for (Index i = first; i < stop; ++i) rising[i] = sum += x[i];
    sum = 0;
    for (Index i = stop; i-- > first;) falling[i] = sum += x[i];
  }
  for (Index i = 0; i < n; ++i) {
    const Index low = std::max<Index>(i - reach + 1, 0), high = std::min(i + reach - 1, n - 1);
    double sum = falling[low] + rising[high];
    if (low / block == high / block) sum = low % block == 0 ? rising[high] : falling[low];
    auto weight = static_cast<double>(high - low + 1);
    for (const Index end : {i - reach, i + reach}) {
      if (end < 0 || end >= n) continue;
      sum += edge * copy[end];
      weight += edge;
    }
    x[i] = sum / weight;
  }
}

}  // namespace

void moving_average(double* x, Index n, double width, int passes, Buffer<double>& scratch) {
  if (box_reach(width) == 0 || n == 0) return;
  for (int pass = 0; pass < passes; ++pass) average_once(x, n, width, scratch.reserve(3 * n));
}

void average_weights(double width, int passes, double* weights, double* scratch) {
  const Index reach = box_reach(width), span = 2 * reach;
  weights[0] = 1;
  if (reach == 0) return;
  const double edge = end_weight(width), scale = 1 / width;
  std::fill_n(weights, span + 1, scale);
  weights[0] = weights[span] = edge * scale;
  for (int pass = 2; pass <= passes; ++pass) {
    // With s the running sum, blended by the end weight, a pass is a difference of two values
    // of s. The weights are symmetric, so the first half is enough.
    const Index last = pass * span, middle = last / 2;
    double sum = 0;
    for (Index i = 0; i <= middle; ++i) {
      const double weight = weights[i];
      scratch[i] = sum + (1 - edge) * weight;
      weights[i] = scale * (sum + edge * weight - (i >= span ? scratch[i - span] : 0));
      sum += weight;
    }
    for (Index i = 0; i < middle; ++i) weights[last - i] = weights[i];
  }
}

}  // namespace fidfreq
