#include "spectra/denoise.hpp"

#include <stdexcept>
#include <string>

namespace fidfreq {
namespace {

// Calls step(bins, scan, re, im) on pieces that stay in the cache. Threads split the bins, so
// every sum runs over the scans in order whatever their number.
template <class Step>
void for_blocks(const Stack& scans, const double* undo, const Workers& workers, Step step) {
  constexpr Index kPiece = 256, kWidest = 32 * kPiece, kSlab = 1 << 22;  // values between two polls
  const Index n = scans.first.length, count = scans.count();
  const Index width = std::min((n / workers.count / kPiece + 1) * kPiece, kWidest);
  const Index slab = std::max<Index>(kSlab / n, 1);
  for (Index first = 0; first < count; first += slab) {
    const Index stop = std::min(first + slab, count);
    parallel_for(
        (n + width - 1) / width, width * (stop - first), workers, [&](int /*thread*/, Index block) {
          Buffer<double> copy(2 * kPiece);
          double *re = copy.data(), *im = re + kPiece;
          for (Index scan = first; scan < stop; ++scan) {
            const Samples row = scans[scan];
            const Complex back = undo ? std::polar(1.0, -undo[scan]) : 1;
            for (Index at = block * width; at < std::min((block + 1) * width, n); at += kPiece) {
              const Span bins{at, std::min(at + kPiece, n)};
              row.read(bins, re, im);
              if (undo) kernels().multiply(re, im, bins.size(), back.real(), back.imag());
              step(bins, scan, re, im);
            }
          }
        });
    if (workers.poll) workers.poll();
  }
}

// Per bin, with p the scans' phases about the sum's: the means of p, p^2 and p weight.
struct PhaseMoments {
  std::vector<double> mean, square, weighted;
};

template <class Weight>
PhaseMoments phase_moments(const Stack& scans, const double* undo, const std::vector<Complex>& sum,
                           bool fold, const Workers& workers, Weight weight) {
  const Index n = scans.first.length;
  // Aligned rows that are no multiple of 4 kB apart: the CPU would take them for one address.
  const Index pitch = padded(n) + 200;
  Buffer<double> rows(5 * pitch);
  double *sums = rows.data(), *along = sums + 3 * pitch, *across = along + pitch;
  std::fill_n(sums, 3 * pitch, 0.0);
  for (Index k = 0; k < n; ++k) {
    const Complex direction = sum[k] == 0.0 ? 1 : sum[k] / std::abs(sum[k]);
    along[k] = direction.real();
    across[k] = direction.imag();
  }
  for_blocks(scans, undo, workers, [&](Span bins, Index scan, double* re, double* im) {
    kernels().add_phases(re, im, &along[bins.start], &across[bins.start], bins.size(), fold,
                         weight(scan), &sums[bins.start], pitch);
  });
  kernels().shift_and_scale(sums, 3 * pitch, 0, 1 / static_cast<double>(scans.count()));
  const auto row = [&](Index r) {
    return std::vector<double>(sums + r * pitch, sums + r * pitch + n);
  };
  return {row(0), row(1), row(2)};
}

std::vector<Complex> joined(const Stack& scans, const std::vector<double>& re,
                            const std::vector<double>& im) {
  std::vector<Complex> values(re.size());
  for (std::size_t k = 0; k < re.size(); ++k) {
    values[k] = {re[k], im[k]};
    if (std::isfinite(re[k] + im[k])) continue;
    Index scan = 0;
    for (double a = 0, b = 0; scan + 1 < scans.count(); ++scan) {
      scans[scan].read({static_cast<Index>(k), static_cast<Index>(k) + 1}, &a, &b);
      if (!std::isfinite(a + b)) break;
    }
    throw std::invalid_argument("spectra is not finite in scan " + std::to_string(scan) + ", bin " +
                                std::to_string(k) + "; leave that scan out");
  }
  return values;
}

}  // namespace

std::vector<Complex> accumulate(const Stack& scans, const double* phases, const Workers& workers) {
  std::vector<double> sum_re(scans.first.length), sum_im(scans.first.length);
  for_blocks(scans, phases, workers, [&](Span bins, Index /*scan*/, double* re, double* im) {
    kernels().add_scaled(&sum_re[bins.start], 1, re, bins.size());
    kernels().add_scaled(&sum_im[bins.start], 1, im, bins.size());
  });
  return joined(scans, sum_re, sum_im);
}

std::vector<double> phase_spread_weights(const Stack& scans, const double* phases,
                                         const std::vector<Complex>& sum, const Workers& workers) {
  PhaseMoments p = phase_moments(scans, phases, sum, false, workers, [](Index) { return 0.0; });
  for (std::size_t k = 0; k < sum.size(); ++k) {
    const double variance = std::max(p.square[k] - square(p.mean[k]), 0.0);
    p.mean[k] = sum[k] == 0.0 ? 0 : std::abs(1 - std::sqrt(3 * variance) / kPi);
  }
  return p.mean;
}

std::vector<double> phase_covariance_weights(const Stack& scans, const double* phases,
                                             const std::vector<Complex>& sum,
                                             const Workers& workers) {
  const Index count = scans.count();
  const auto size = [&](Index scan) { return std::abs(wrap_angle(phases[scan])); };
  double mean = 0, spread = 0;
  for (Index scan = 0; scan < count; ++scan) mean += size(scan) / static_cast<double>(count);
  for (Index scan = 0; scan < count; ++scan)
    spread += square(size(scan) - mean) / static_cast<double>(count);
  if (!(spread > 1e-12)) {
    throw std::invalid_argument(
        "pulse_phases do not vary in size, so nothing can correlate with them; step the phase, in "
        "radians, over a whole turn, or use psdw");
  }
  PhaseMoments p = phase_moments(scans, nullptr, sum, true, workers,
                                 [&](Index scan) { return size(scan) - mean; });
  for (std::size_t k = 0; k < sum.size(); ++k) {
    const double variance = p.square[k] - square(p.mean[k]);
    p.mean[k] = variance > 1e-12
                    ? std::min(std::abs(p.weighted[k]) / std::sqrt(variance * spread), 1.0)
                    : 0;
  }
  return p.mean;
}

std::pair<std::vector<double>, std::vector<Complex>> separate_means(const Stack& scans,
                                                                    const double* phases,
                                                                    const Workers& workers) {
  const Index n = scans.first.length;
  const double share = 1 / static_cast<double>(scans.count());
  std::vector<double> sizes(n), along(n), across(n), size(n);
  for_blocks(scans, phases, workers, [&](Span bins, Index /*scan*/, double* re, double* im) {
    kernels().magnitude(re, im, bins.size(), &size[bins.start]);
    for (Index i = 0, k = bins.start; k < bins.stop; ++i, ++k) {
      const double weight = size[k] == 0 ? 0 : share / size[k];
      sizes[k] += share * size[k];
      along[k] += weight * re[i];
      across[k] += weight * im[i];
    }
  });
  return {sizes, joined(scans, along, across)};
}

// Written with erfc, so that no large factor meets a small one.
double phase_density(double phase, double r) {
  const double along = r * std::cos(phase), across = r * std::sin(phase);
  const double value = std::exp(-square(r) / 2) / kTwoPi + along / (2 * std::sqrt(kTwoPi)) *
                                                               std::exp(-square(across) / 2) *
                                                               std::erfc(-along / std::sqrt(2.0));
  return value < 0 ? 0 : value;
}

double phase_spread(double r) {
  constexpr int kSteps = 2000;  // Simpson's rule over the 12 sigma that hold the density
  if (r > 1e4) return 1 / r;
  const double step = std::min(kPi, 12 / r) / kSteps;
  double sum = 0;
  for (int i = 1; i <= kSteps; ++i) {
    sum += (i == kSteps ? 1 : 2 + 2 * (i % 2)) * square(i * step) * phase_density(i * step, r);
  }
  return std::sqrt(2 * sum * step / 3);
}

}  // namespace fidfreq
