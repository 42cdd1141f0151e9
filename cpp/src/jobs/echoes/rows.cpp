#include "jobs/echoes/rows.hpp"

#include "signal/fourier.hpp"
#include "signal/interruption.hpp"

namespace fidfreq {
namespace {

Wave of_unit_length(Wave wave) {
  const double length = std::sqrt(energy_of(wave)) + 1e-300;
  for (Complex& value : wave) value /= length;
  return wave;
}

}  // namespace

double turning_of(const Wave& wave) {
  Complex sum = 0;
  for (std::size_t i = 1; i < wave.size(); ++i) sum += std::conj(wave[i - 1]) * wave[i];
  return std::arg(sum);
}

// A move this small is a turn of the carrier, and a step along the envelope's slope.
Rows::Rows(const Wave& signal, const std::vector<double>& centres, Index reach) {
  allow_interruption();
  const double turning = turning_of(signal);
  const Complex step = std::polar(1.0, turning);
  const auto at = [&](Index i) {
    return i >= 0 && i < static_cast<Index>(signal.size()) ? signal[i] : 0;
  };
  for (const double centre : centres) {
    const Index first = nearest(centre) - reach;
    const double shift = centre - static_cast<double>(nearest(centre));
    const Complex turned = std::polar(1.0, turning * shift),
                  ahead = turned * std::conj(step) * (shift / 2),
                  behind = turned * step * (shift / 2);
    Wave& row = each.emplace_back(2 * reach + 1);
    for (Index i = 0; i <= 2 * reach; ++i)
      row[i] = turned * at(first + i) + ahead * at(first + i + 1) - behind * at(first + i - 1);
  }
}

std::vector<double> Rows::mean_power() const {
  std::vector<double> power(width());
  const double share = 1 / static_cast<double>(count());
  for (const Wave& row : each) {
    for (std::size_t i = 0; i < row.size(); ++i) power[i] += share * std::norm(row[i]);
  }
  return power;
}

Wave Rows::sum(const Wave& weights) const {
  Wave total(width());
  for (Index k = 0; k < count(); ++k) {
    for (std::size_t i = 0; i < total.size(); ++i) total[i] += std::conj(weights[k]) * each[k][i];
  }
  return total;
}

Wave Rows::shares(const Wave& shape) const {
  Wave own;
  for (const Wave& row : each) own.push_back(inner(shape, row));
  return own;
}

Wave Rows::best_phases() const {
  constexpr Index kMostColumns = 256;
  const Index size = fast_length(4 * count());
  const Fourier fourier(size);
  std::vector<double> power(size);
  for (Index i = 0; i < width(); i += width() / kMostColumns + 1) {
    Wave column(size);
    for (Index k = 0; k < count(); ++k) column[k] = each[k][i];
    fourier.forward(column.data());
    for (Index k = 0; k < size; ++k) power[k] += std::norm(column[k]);
  }
  const Index best = std::max_element(power.begin(), power.end()) - power.begin();
  const double before = power[(best + size - 1) % size], after = power[(best + 1) % size];
  const double bin = static_cast<double>(best) +
                     (before - after) / (2 * (before - 2 * power[best] + after) - 1e-300);
  Wave phases;
  for (Index k = 0; k < count(); ++k)
    phases.push_back(turn(bin * static_cast<double>(k) / static_cast<double>(size)));
  return phases;
}

double Rows::noise_beside(const Wave& shape) const {
  double all = 0;
  Index values = -count() - width();
  for (const Wave& row : each)
    all += energy_of(row), values += width() - std::count(row.begin(), row.end(), 0.0);
  const double rounding = 1e-14 * all / static_cast<double>(count() * width()) + 1e-300;
  return std::max(
      (all - energy_of(shares(shape))) / static_cast<double>(std::max<Index>(values, 1)), rounding);
}

Factors::Factors(const Rows& rows, bool is_real) : phases(rows.best_phases()) {
  constexpr int kPowerSteps = 4;
  constexpr double kScattered = 1.5;  // variances across the even phases, which noise stays under
  const Wave total = rows.sum(phases);
  shape = of_unit_length(total);
  // If each echo shows by itself, it can have its own weight and phase.
  const bool is_strong =
      energy_of(total) >
      rows.noise_beside(shape) * static_cast<double>(30 * rows.width() + 10 * rows.count());
  for (int step = 0; is_strong && step < kPowerSteps; ++step)
    shape = of_unit_length(rows.sum(rows.shares(shape)));
  weights = rows.shares(shape), variance = rows.noise_beside(shape);
  // A real record's noise lies in half of the band, where it is twice as dense.
  error = std::sqrt(variance * (is_real ? 1 : 0.5));
  // With known phases the sizes keep their signs, and noise does not raise the small ones.
  Complex common = 0;
  for (Index k = 0; k < rows.count(); ++k)
    common += weights[k] * std::conj(phases[k]) * std::abs(weights[k]);
  double across = 0;
  for (Index k = 0; k < rows.count(); ++k) {
    const Complex turned = weights[k] * std::conj(phases[k]) * std::polar(1.0, -std::arg(common));
    sizes.push_back(turned.real()), across += square(turned.imag());
  }
  if (across < kScattered * square(error) * static_cast<double>(rows.count())) return;
  for (Index k = 0; k < rows.count(); ++k)
    sizes[k] = std::sqrt(std::max(std::norm(weights[k]) - square(error), 0.0));
}

}  // namespace fidfreq
