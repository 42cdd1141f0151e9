#include "estimate/jobs/line_model/line_noise.hpp"

#include "signal/demodulator.hpp"

namespace fidfreq::jobs {
namespace {

constexpr double kBlocksInLife = 12;  // their sums then span the frequencies that a fit responds to
constexpr Index kMostBlocks = 192, kPooled = 4;
constexpr int kLineUnknowns = 10;  // at most so many of a model's take noise from near the line

// True if two variances differ by more than so many errors of the first.
bool differs(const NoiseLevel& level, double variance, double errors) {
  return std::abs(std::log(level.variance / variance)) > errors * std::sqrt(2 / level.dof);
}

}  // namespace

NoiseLevel noise_near(Signal residuals, double frequency, double life, int unknowns) {
  const Signal x = residuals;
  const double channels = x.im ? 2 : 1, values = channels * static_cast<double>(x.length);
  const auto dot = kernels().single.dot;
  const double squares = dot(x.re, x.re, x.length) + (x.im ? dot(x.im, x.im, x.length) : 0);
  const double dof = std::max(values - unknowns, 1.0);
  NoiseLevel white{std::max(squares / dof, 1e-60), dof, std::max(squares / dof, 1e-60)};

  double width = std::min(life, static_cast<double>(x.length) / 3) / kBlocksInLife;
  if (width > ripple_period(frequency)) width = whole_periods(width, frequency);
  const Index size = std::max<Index>(nearest(width), 1),
              blocks = std::min(x.length / size, kMostBlocks);
  double fine = 0, coarse = 0, late = 0;
  Complex pool = 0, last = 0, before = 0;
  double bends = 0;
  // Short blocks share one table of the carrier.
  constexpr Index kTabled = 256;
  float cosine[kTabled], sine[kTabled];
  const Complex advance = turn(-frequency * static_cast<double>(size)), each = turn(-frequency);
  Complex phasor = 1;
  for (Index i = 0; i < size && size <= kTabled; ++i, phasor *= each)
    cosine[i] = static_cast<float>(phasor.real()), sine[i] = static_cast<float>(phasor.imag());
  const auto sum_of = [&](Signal block) {
    if (size > kTabled) {
      const Moments sums = kernels().moments(block.re, block.im, size, 0, -frequency);
      return Complex(sums.re[0], sums.im[0]);
    }
    const Complex real(dot(block.re, cosine, size), dot(block.re, sine, size));
    return block.im ? real + Complex(-dot(block.im, sine, size), dot(block.im, cosine, size))
                    : real;
  };
  phasor = 1;
  for (Index k = 0; k < blocks; ++k) {
    const Signal block = x.part({k * size, (k + 1) * size});
    const Complex sum = phasor * sum_of(block);
    phasor *= advance;
    fine += std::norm(sum);
    late += k >= blocks / 2 ? std::norm(sum) : 0;
    bends += k >= 2 ? std::norm(sum - 2.0 * last + before) / 6 : 0;
    before = last, last = sum;
    pool += sum;
    if ((k + 1) % kPooled == 0) coarse += std::norm(pool), pool = 0;
  }
  // A real block that is shorter than a cycle holds one independent value, and a longer one two.
  const auto level = [&](double sum, Index count, Index length, int fitted) {
    const double turns = kTwoPi * frequency * static_cast<double>(length);
    const double parts = x.im ? 2 : 2 / (1 + (turns == 0 ? 1 : square(std::sin(turns) / turns)));
    const double left = parts * static_cast<double>(count) - std::min(unknowns, fitted);
    return NoiseLevel{sum * parts / (channels * static_cast<double>(length) * left), left,
                      white.variance};
  };
  NoiseLevel near = level(fine, blocks, size, kLineUnknowns);
  if (!(near.dof >= 8 && near.variance > 0)) return white;
  white.rough = near.rough = bends / (channels * static_cast<double>((blocks - 2) * size));
  // Noise goes on, but what a wrong shape leaves dies with the line.
  constexpr double kMisfit = 2.5;
  NoiseLevel rest = level(late, blocks - blocks / 2, size, 2);
  if (static_cast<double>(blocks * size) > 2 * life && rest.dof >= 8 &&
      near.variance > kMisfit * rest.variance && differs(rest, near.variance, 4)) {
    rest.fading = true;
    rest.rough = near.rough;
    rest.variance = std::max(rest.variance, 1e-60);
    return rest;
  }
  const NoiseLevel nearer = level(coarse, blocks / kPooled, size * kPooled, kLineUnknowns);
  if (nearer.dof >= 6 && nearer.variance > near.variance && differs(nearer, near.variance, 3)) {
    const double rise = nearer.variance / near.variance;
    near = nearer;
    near.rough = white.rough;
    near.rise = rise;
  }
  // Where the two agree the noise is white, and all rows tell its size better than the blocks.
  return differs(near, white.variance, 2.3) ? near : white;
}

}  // namespace fidfreq::jobs
