#include "spectra/transforms.hpp"

#include "batch/rows.hpp"
#include "signal/fourier.hpp"

namespace fidfreq {
namespace {

// A sinc under the four-term Blackman-Harris window, from its centre outwards.
std::vector<double> low_pass_taps(double cutoff, Index reach) {
  std::vector<double> taps(reach + 1, 1.0);
  for (Index j = 1; j <= reach; ++j) {
    const double x = kTwoPi * cutoff * static_cast<double>(j);
    const double angle = kPi * static_cast<double>(j) / static_cast<double>(reach + 1);
    taps[j] = std::sin(x) / x *
              (0.35875 + 0.48829 * std::cos(angle) + 0.14128 * std::cos(2 * angle) +
               0.01168 * std::cos(3 * angle));
  }
  return taps;
}

}  // namespace

void spectra(const Stack& stack, const SpectrumShape& shape, const Workers& workers, Complex* out) {
  const Index n = stack.first.length, size = shape.size;
  std::vector<double> weights(n);
  for (Index i = 0; i < n; ++i)
    weights[i] = shape.scale * std::exp(-shape.decay * static_cast<double>(i));
  weights[0] *= shape.first_point;
  const Fourier fourier(size);
  for_rows(stack, workers, [&](int /*thread*/, Index row, double* re, double* im) {
    Complex* values = out + row * size;
    for (Index i = 0; i < size; ++i) values[i] = i < n ? weights[i] * Complex(re[i], im[i]) : 0;
    fourier.forward(values);
    std::rotate(values, values + (size + 1) / 2, values + size);
  });
}

void apply_ramps(const Stack& stack, const double* start, const double* step,
                 const Workers& workers, Complex* out) {
  const Index n = stack.first.length;
  for_rows(stack, workers, [&](int /*thread*/, Index row, double* re, double* im) {
    kernels().rotate(re, im, n, start[row], step[row], 1);
    for (Index i = 0; i < n; ++i) out[row * n + i] = {re[i], im[i]};
  });
}

void low_pass(const Stack& stack, double cutoff, const Workers& workers, Complex* out) {
  const Index n = stack.first.length, reach = std::min(nearest(8 / cutoff), n);
  const Index size = fast_length(n + reach + 1);
  const std::vector<double> taps = low_pass_taps(cutoff, reach);
  const Fourier fourier(size);
  std::vector<Complex> response(size);
  for (Index j = 0; j <= reach; ++j) response[j] = response[(size - j) % size] = taps[j];
  fourier.forward(response.data());
  // Near the ends, the taps that lie on samples are scaled to sum to 1.
  std::vector<double> sums(taps);
  for (Index j = 1; j <= reach; ++j) sums[j] += sums[j - 1];
  for_rows(stack, workers, [&](int /*thread*/, Index row, double* re, double* im) {
    std::vector<Complex> values(size);
    for (Index i = 0; i < n; ++i) values[i] = {re[i], im[i]};
    fourier.forward(values.data());
    for (Index k = 0; k < size; ++k) values[k] *= response[k].real();
    fourier.backward(values.data());
    for (Index i = 0; i < n; ++i) {
      const double weight = sums[std::min(i, reach)] + sums[std::min(n - 1 - i, reach)] - 1;
      out[row * n + i] = values[i] / (weight * static_cast<double>(size));
    }
  });
}

}  // namespace fidfreq
