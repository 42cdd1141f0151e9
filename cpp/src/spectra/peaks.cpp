#include "spectra/peaks.hpp"

#include <numeric>

#include "fitting/least_squares.hpp"
#include "signal/fourier.hpp"

namespace fidfreq {
namespace {

// residue / (bin - pole). The pole's imaginary part is the half width.
struct Line {
  Span bins;
  Complex pole, residue;
  double error = kInfinity;  // of the phase
  [[nodiscard]] Complex at(Index bin) const { return residue / (static_cast<double>(bin) - pole); }
};

// A decay that is cut short is no Lorentzian, so this damps it until its end is negligible.
// Returns the noise of one part of a bin, which is measured before damping correlates the bins.
double apodise(std::vector<Complex>& values) {
  constexpr double kNegligible = 0.003;
  const auto n = static_cast<Index>(values.size());
  const Fourier fourier(n);
  fourier.backward(values.data());
  std::vector<double> power(n), energy(n + 1);
  for (Index i = 0; i < n; ++i) power[i] = std::norm(values[i]);
  const bool reversed = std::accumulate(power.end() - n / 4, power.end() - n / 16, 0.0) >
                        2 * std::accumulate(power.begin() + n / 16, power.begin() + n / 4, 0.0);
  if (reversed) std::reverse(power.begin() + 1, power.end());
  std::partial_sum(power.begin(), power.end(), energy.begin() + 1);
  // Zero filling ends the data early.
  const Index usable = n - n / 16;
  const Index end = std::max<Index>(
      std::lower_bound(energy.begin(), energy.begin() + usable, (1 - 1e-5) * energy[usable]) -
          energy.begin(),
      8);
  const Index part = end / 8;
  const double left = std::sqrt((energy[end] - energy[end - part]) / (energy[part] + 1e-300));
  const double decay =
      std::clamp(std::log(left / kNegligible + 1e-300), 0.0, 6.0) / static_cast<double>(end);
  double kept = 0;
  for (Index t = 0; t < n; ++t) {
    const double weight = std::exp(-decay * static_cast<double>(t)) / static_cast<double>(n);
    values[reversed ? (n - t) % n : t] *= weight;
    if (t < end) kept += square(weight);
  }

  // The noise: the floor of the tail's own spectrum, in which lines are few.
  std::vector<Complex> tail(values.begin(), values.end());
  const Index from = end / 2;
  for (Index t = 0; t < n; ++t) {
    const double taper =
        square(std::sin(kPi * static_cast<double>(t - from) / static_cast<double>(end - from)));
    tail[reversed ? (n - t) % n : t] *=
        t >= from && t < end
            ? taper * std::exp(decay * static_cast<double>(t)) * static_cast<double>(n)
            : 0;
  }
  fourier.forward(tail.data());
  fourier.forward(values.data());
  for (Index k = 0; k < n; ++k) power[k] = std::norm(tail[k]);
  return std::sqrt(kept * median(power.data(), n) /
                   (2 * std::log(2.0) * 0.375 * static_cast<double>(end - from)));
}

std::vector<Line> find_lines(const std::vector<Complex>& values, double noise) {
  constexpr std::size_t kMostLines = 64;
  const auto n = static_cast<Index>(values.size());
  std::vector<double> size(n);
  for (Index k = 0; k < n; ++k) size[k] = std::abs(values[k]);
  constexpr double kBaseline = 0.002;  // of the tallest line: what a faint one may be sitting on
  const double tallest = *std::max_element(size.begin(), size.end());
  const double least = std::max(6.5 * noise, 5 * kBaseline * tallest);
  std::vector<Line> lines;
  for (Index k = 2; k + 2 < n; ++k) {
    if (size[k] <= least || size[k] <= size[k - 1] || size[k] < size[k + 1]) continue;
    // A line falls well below its top on both sides before anything rises above it.
    const double dip = std::min(0.75 * size[k], size[k] - 4 * noise);
    Index left = k - 1, right = k + 1;
    while (left > 0 && size[left] > dip && size[left] < size[k]) --left;
    while (right + 1 < n && size[right] > dip && size[right] <= size[k]) ++right;
    if (size[left] > dip || size[right] > dip) continue;
    const Index half = std::min(k - left, right - k), reach = std::max<Index>(3 * half, 3);
    Line line{{std::max<Index>(k - reach, 0), std::min(k + reach + 1, n)},
              {static_cast<double>(k), 0.8 * static_cast<double>(half)},
              0};
    // The phase falls through a line, unless the axis is reversed.
    if ((values[right] * std::conj(values[left])).imag() > 0) line.pole = std::conj(line.pole);
    line.error = (noise + kBaseline * (tallest - size[k])) / size[k];
    lines.push_back(line);
  }
  std::stable_sort(lines.begin(), lines.end(),
                   [](const Line& a, const Line& b) { return a.error < b.error; });
  lines.resize(std::min(lines.size(), kMostLines));
  return lines;
}

// One Gauss-Newton step, with a free baseline, on what the other lines leave.
void refine(Line& line, const std::vector<Line>& lines, const std::vector<Complex>& values,
            LeastSquares& fit) {
  const Index n = line.bins.size();
  fit.reset(2 * n, 6);
  for (Index i = 0; i < n; ++i) {
    const Index k = line.bins.start + i;
    Complex rest = values[k];
    for (const Line& other : lines) rest -= &other == &line ? 0 : other.at(k);
    fit.target()[i] = rest.real();
    fit.target()[n + i] = rest.imag();
    const Complex shape = 1.0 / (static_cast<double>(k) - line.pole);
    Complex term = 1;
    for (int j = 0; j < 6; j += 2, term *= shape) {
      fit.column(j)[i] = fit.column(j + 1)[n + i] = term.real();
      fit.column(j)[n + i] = term.imag();
      fit.column(j + 1)[i] = -term.imag();
    }
  }
  if (!fit.solve()) return;
  const auto plain = fit.coefficients(4), moved = fit.coefficients(6);
  line.residue = {plain[2], plain[3]};
  const Complex step = Complex(moved[4], moved[5]) / line.residue;
  const Complex pole =
      line.pole + step * std::min(1.0, 0.5 * std::abs(line.pole.imag()) / std::abs(step));
  const bool inside = pole.real() > static_cast<double>(line.bins.start) &&
                      pole.real() < static_cast<double>(line.bins.stop);
  if (inside && std::abs(pole.imag()) < static_cast<double>(n)) line.pole = pole;
}

}  // namespace

std::vector<PeakPhase> peak_phases(std::vector<Complex> spectrum) {
  constexpr int kRounds = 20;
  const double noise = apodise(spectrum);
  std::vector<Line> lines = find_lines(spectrum, noise);
  LeastSquares fit;
  for (int round = 0; round < kRounds; ++round) {
    for (Line& line : lines) refine(line, lines, spectrum, fit);
  }
  std::vector<PeakPhase> peaks;
  for (const Line& line : lines) {
    const Complex top = line.residue * Complex(0, 1) / line.pole.imag();
    if (std::abs(top) > 0) peaks.push_back({line.pole.real(), std::arg(top), 2 * line.error});
  }
  return peaks;
}

}  // namespace fidfreq
