#include "jobs/relaxation/sizes.hpp"

#include <numeric>

#include "signal/fourier.hpp"
#include "signal/interruption.hpp"

namespace fidfreq {
namespace {

// Either way, and keeping the energy.
std::vector<Wave> transformed(std::vector<Wave> rows, bool forward) {
  const Fourier fourier(static_cast<Index>(rows.front().size()));
  for (Wave& row : rows) {
    allow_interruption();
    forward ? fourier.forward(row.data()) : fourier.backward(row.data());
    for (Complex& value : row) value /= std::sqrt(static_cast<double>(row.size()));
  }
  return rows;
}

Matrix transposed(const Matrix& rows) {
  Matrix columns(rows.front().size(), Values(rows.size()));
  for (std::size_t i = 0; i < rows.size(); ++i) {
    for (std::size_t j = 0; j < columns.size(); ++j) columns[j][i] = rows[i][j];
  }
  return columns;
}

// What one shape explains of the spectra's changes.
struct OneShape {
  OneShape(const std::vector<Wave>& spectra, const std::vector<Index>& bins)
      : shape(spectra.front().size()) {
    constexpr double kRounding = 1e-24;
    Matrix values;
    for (const Wave& spectrum : spectra) {
      Values& row = values.emplace_back();
      for (const Index k : bins) row.insert(row.end(), {spectrum[k].real(), spectrum[k].imag()});
    }
    rows = static_cast<double>(values.size()) - 1;
    Matrix changes = transposed(values);
    columns = static_cast<double>(
        std::count_if(changes.begin(), changes.end(), [](auto& c) { return dot(c, c) > 0; }));
    for (Values& column : changes)
      kernels().shift_and_scale(column.data(), static_cast<Index>(column.size()),
                                std::accumulate(column.begin(), column.end(), 0.0) / (rows + 1), 1);
    const bool is_wide = columns > rows;
    Principal principal(is_wide ? transposed(changes) : changes);
    Principal::Component component = principal.strongest();
    Values direction = is_wide ? component.course : component.loads;
    normalise(direction);
    for (std::size_t j = 0; j < bins.size(); ++j)
      shape[bins[j]] = {direction[2 * j], direction[2 * j + 1]};
    for (const Values& row : values) sizes.push_back(dot(row, direction));
    power = component.power;
    // Further shapes are taken out too, until the noise alone is left.
    for (double taken = 1;; ++taken) {
      principal.remove(component);
      const double left = principal.power_left(), others = (rows - taken) * (columns - taken);
      if (taken == 1) variance = noise = std::max(left / others, kRounding);
      if (2 * taken >= std::min(rows, columns)) return;
      component = principal.strongest();
      const double rest = std::max(
          (left - component.power) / ((rows - taken - 1) * (columns - taken - 1)), kRounding);
      if (!(component.power > rest * edge_of_noise(rows, columns, kSurely))) return;
      noise = rest;
    }
  }

  Wave shape;  // as a spectrum of unit length
  Values sizes;
  double rows, columns, power;
  double variance = 0, noise = 0;  // of a value: beside this shape, and beside all that there are
};

// Turns each record to the frequency and phase of the strongest, if it surely differs. A permanent
// magnet drifts by a line width during a long series, which would shrink the sizes.
std::vector<Wave> without_drift(std::vector<Wave> records, std::size_t bins) {
  constexpr int kShifts = 48;  // on each side, over three widths of the line
  constexpr Index kMostBlocks = 512;
  Values energies;
  for (const Wave& record : records) energies.push_back(energy_of(record));
  const auto most = std::max_element(energies.begin(), energies.end());
  const Wave strongest = records[most - energies.begin()];
  const Index n = static_cast<Index>(strongest.size()), top = tallest_sample(strongest);
  const Index block = std::max<Index>(n / kMostBlocks, 1);
  double spread = 0;
  for (Index i = 0; i < n; ++i)
    spread += std::norm(strongest[i]) * square(static_cast<double>(i - top));
  const double step = 3 / (kTwoPi * kShifts * std::max(std::sqrt(spread / (*most + 1e-300)), 1.0));
  Values shifts, gains, unexplained;
  Wave matches;
  for (std::size_t r = 0; r < records.size(); allow_interruption(), ++r) {
    Wave sums((n + block - 1) / block);
    for (Index i = 0; i < n; ++i)
      sums[i / block] += records[r][i] * std::conj(strongest[i]) / std::sqrt(*most + 1e-300);
    std::pair<Complex, double> best;
    for (int k = -kShifts; k <= kShifts; ++k) {
      const Complex advance = turn(-k * step * static_cast<double>(block));
      Complex match = 0,
              phase =
                  turn(-k * step * (static_cast<double>(block - 1) / 2 - static_cast<double>(top)));
      for (const Complex sum : sums) match += sum * phase, phase *= advance;
      if (std::norm(match) > std::norm(best.first)) best = {match, k * step};
    }
    matches.push_back(best.first), shifts.push_back(best.second);
    gains.push_back(std::norm(best.first) -
                    square(std::accumulate(sums.begin(), sums.end(), Complex()).real()));
    unexplained.push_back(energies[r] - std::norm(best.first));
  }
  const double noise = quantile(unexplained, 0.5) / static_cast<double>(bins);
  for (std::size_t r = 0; r < records.size(); ++r) {
    const double turns = std::arg(matches[r].real() < 0 ? -matches[r] : matches[r]) / kTwoPi;
    for (Index i = 0; gains[r] > square(kSurely) * noise && i < n; ++i)
      records[r][i] *= turn(-turns - shifts[r] * static_cast<double>(i - top));
  }
  return records;
}

// A change of the shim alters how a signal decays, but not its top. So the weights are narrowed for
// as long as that changes the sizes by more than noise would.
Sizes near_the_top(const std::vector<Wave>& records, const Wave& shape, double noise) {
  constexpr double kShortest = 6;  // samples
  const auto within = [&, top = tallest_sample(shape)](double width) {
    Wave weights = shape;
    for (std::size_t i = 0; i < shape.size(); ++i)
      weights[i] *= std::exp(-square(static_cast<double>(static_cast<Index>(i) - top) / width));
    const double gain = inner(weights, shape).real();
    Sizes found{{}, std::sqrt(noise * energy_of(weights)) / gain, {}};
    for (const Wave& record : records) found.each.push_back(inner(weights, record).real() / gain);
    return found;
  };
  double width = 2 * static_cast<double>(shape.size());
  Sizes sizes = within(width);
  while ((width /= 2) > kShortest) {
    const Sizes narrower = within(width);
    Values moves = narrower.each;
    add_scaled(moves, -1, sizes.each);
    const auto count = static_cast<double>(moves.size());
    const double moved = dot(moves, moves) / count -
                         square(std::accumulate(moves.begin(), moves.end(), 0.0) / count);
    if (!(moved > 4 * std::max(square(narrower.error) - square(sizes.error), 0.0))) break;
    sizes = narrower;
  }
  return sizes;
}

}  // namespace

std::optional<Sizes> sizes_of(const Series& series) {
  constexpr double kSteadier = 1.5;  // times less variance, which fitting the noise does not give
  const SignalPart part(series);
  if (part.bins.size() < 2) return {};
  std::vector<Wave> records = transformed(part.spectra, false);
  OneShape fit(part.spectra, part.bins);
  std::vector<Wave> steadied = without_drift(records, part.bins.size());
  if (OneShape other(transformed(steadied, true), part.bins);
      kSteadier * other.variance < fit.variance)
    fit = std::move(other), records = std::move(steadied);
  if (!(fit.power > fit.variance * edge_of_noise(fit.rows, fit.columns, kSurely))) return {};

  // The noise in the shape adds to that of each size.
  const double energy = fit.power - (fit.rows + fit.columns) * fit.variance;
  Sizes sizes{fit.sizes, std::sqrt(fit.variance * (1 + fit.columns * fit.variance / energy)), {}};
  Wave shape = transformed({fit.shape}, false).front();
  if (fit.noise < fit.variance) sizes = near_the_top(records, shape, fit.noise);
  const double half = std::norm(shape[tallest_sample(shape)]) / 4;
  const auto is_strong = [&](Complex value) { return std::norm(value) > half; };
  sizes.strong = {
      part.span.start + (std::find_if(shape.begin(), shape.end(), is_strong) - shape.begin()),
      part.span.stop - (std::find_if(shape.rbegin(), shape.rend(), is_strong) - shape.rbegin())};
  for (Complex& value : shape) value = series.iq ? value : 2 * value.real();
  if (part.outside > 0)  // the offset's own error counts for a line near 0 Hz
    sizes.error *= std::sqrt(1 + std::norm(std::accumulate(shape.begin(), shape.end(), Complex())) /
                                     energy_of(shape) / static_cast<double>(part.outside));
  const double top = std::abs(shape[tallest_sample(shape)]);
  for (double& size : sizes.each) size *= top;
  sizes.error *= top;
  return sizes;
}

}  // namespace fidfreq
