#include "spectra/autophase.hpp"

#include "spectra/peaks.hpp"

namespace fidfreq {
namespace {

constexpr double kShapeError = 0.015;  // radians: what overlap and odd shapes add to a line's phase

struct Candidate {
  PhaseRamp ramp;
  double chi2 = 0, misfit = 0, p1_error = 0;
};

// A straight line through the phases, each taken on the turn nearest to the slope p1. `bin` holds
// the position as a share of the spectrum.
Candidate fit_ramp(const std::vector<PeakPhase>& peaks, double p1, bool free_slope) {
  const auto weight = [](const PeakPhase& peak) {
    return 1 / (square(peak.error) + square(kShapeError));
  };
  Complex mean = 0;
  double total = 0, centre = 0;
  for (const PeakPhase& peak : peaks) {
    mean += std::polar(weight(peak), peak.phase - p1 * peak.bin);
    total += weight(peak);
    centre += weight(peak) * peak.bin;
  }
  centre /= total;
  Candidate c{{std::arg(mean), p1}};
  const auto residual = [&](const PeakPhase& peak) {
    return wrap_angle(peak.phase - c.ramp.p0 - c.ramp.p1 * peak.bin);
  };
  double shift = 0, tilt = 0, lever = 1e-300, noise = 0;
  for (const PeakPhase& peak : peaks) {
    shift += weight(peak) * residual(peak) / total;
    tilt += weight(peak) * residual(peak) * (peak.bin - centre);
    lever += weight(peak) * square(peak.bin - centre);
    noise += square(weight(peak) * (peak.bin - centre) * peak.error);
  }
  tilt = free_slope ? tilt / lever : 0;
  c.ramp = {c.ramp.p0 + shift - tilt * centre, p1 + tilt};
  c.p1_error = std::sqrt(noise) / lever;
  for (const PeakPhase& peak : peaks) c.chi2 += weight(peak) * square(residual(peak));
  c.misfit = std::sqrt(c.chi2 / total);
  return c;
}

// Phases are known only up to whole turns, so several slopes may fit: the gentlest one wins.
Candidate best_ramp(const std::vector<PeakPhase>& peaks, double steepest) {
  if (peaks.size() == 1) return fit_ramp(peaks, 0, false);
  std::vector<Candidate> candidates;
  double least = kInfinity;
  for (Index i = -nearest(2 * steepest); i <= nearest(2 * steepest); ++i) {
    candidates.push_back(fit_ramp(peaks, static_cast<double>(i) / 2, true));
    least = std::min(least, candidates.back().chi2);
  }
  const auto rank = [&](const Candidate& c) {
    return c.chi2 < 2 * least + 4 * static_cast<double>(peaks.size()) + 30 ? std::abs(c.ramp.p1)
                                                                           : kInfinity;
  };
  return *std::min_element(candidates.begin(), candidates.end(),
                           [&](const auto& a, const auto& b) { return rank(a) < rank(b); });
}

}  // namespace

std::optional<PhaseRamp> autophase(const double* re, const double* im, Index n) {
  constexpr double kSteepest = 8 * kTwoPi;  // a delay of eight samples
  constexpr double kWorstMisfit = 0.3;      // radians
  constexpr int kRounds = 12;
  const Index pivot = n / 2;
  const auto position = [&](double bin) {
    return (bin - static_cast<double>(pivot)) / static_cast<double>(n);
  };
  double largest = 0;
  for (Index k = 0; k < n; ++k) {
    if (!std::isfinite(std::abs(Complex(re[k], im[k])))) return {};
    largest = std::max(largest, std::abs(Complex(re[k], im[k])));
  }
  if (!(largest > 1e-300) || n < 16) return {};

  // A ramp skews each line a little, so correct and look again until nothing is left.
  PhaseRamp total;
  std::vector<Complex> values(n);
  for (int round = 0; round < kRounds; ++round) {
    for (Index k = 0; k < n; ++k) {
      values[k] = Complex(re[k], im[k]) / largest *
                  std::polar(1.0, -total.p0 - total.p1 * position(static_cast<double>(k)));
    }
    std::vector<PeakPhase> peaks = peak_phases(values);
    if (peaks.empty()) return {};
    for (PeakPhase& peak : peaks) peak.bin = position(peak.bin);
    Candidate next = best_ramp(peaks, round == 0 ? kSteepest : 0);
    if (next.misfit > kWorstMisfit) return {};
    const bool flat = total.p1 == 0 && std::abs(next.ramp.p1) < 2 * next.p1_error;
    if (flat) next = fit_ramp(peaks, 0, false);
    total = {wrap_angle(total.p0 + next.ramp.p0), total.p1 + next.ramp.p1};
    if (std::abs(next.ramp.p0) + std::abs(next.ramp.p1) < 1e-9) break;
  }
  return total;
}

}  // namespace fidfreq
