#include "jobs/relaxation/signal_part.hpp"

#include <numeric>

#include "signal/fourier.hpp"
#include "signal/interruption.hpp"

namespace fidfreq {
namespace {

// A record of fewer samples is all signal, and cannot show an offset of its own.
constexpr Index kShortestToCut = 32;

// A moving average, which is shorter at the ends.
Values smoothed(const Values& values, Index width) {
  const auto n = static_cast<Index>(values.size());
  Values sums(n + 1), means(n);
  std::partial_sum(values.begin(), values.end(), sums.begin() + 1);
  for (Index i = 0; i < n; ++i) {
    const Index low = std::max<Index>(i - width / 2, 0), high = std::min(i + width / 2 + 1, n);
    means[i] = (sums[high] - sums[low]) / static_cast<double>(high - low);
  }
  return means;
}

Complex mean_of(const Wave& x, Span span) {
  return std::accumulate(x.begin() + span.start, x.begin() + span.stop, Complex()) /
         static_cast<double>(std::max<Index>(span.size(), 1));
}

// The mean square, at each place, of how the rows differ from their mean.
Values spread_of(const std::vector<Wave>& rows) {
  const auto count = static_cast<double>(rows.size());
  Wave mean(rows.front().size());
  Values power(mean.size());
  for (const Wave& row : rows) {
    for (std::size_t i = 0; i < row.size(); ++i) mean[i] += row[i] / count;
  }
  for (const Wave& row : rows) {
    for (std::size_t i = 0; i < row.size(); ++i) power[i] += std::norm(row[i] - mean[i]) / count;
  }
  return power;
}

// The samples that hold 99% of the signal's energy; or all, if it is too weak to show where.
Span span_of(std::vector<Wave> rows) {
  const auto n = static_cast<Index>(rows.front().size());
  const auto length = static_cast<double>(n);
  for (Wave& row : rows) {
    const Complex mean = mean_of(row, {0, n});
    for (Complex& value : row) value -= mean;
  }
  const Values power = spread_of(rows);
  const double floor = quantile(smoothed(power, n / 8), 0.2);
  const double excess = std::accumulate(power.begin(), power.end(), 0.0) - length * floor;
  if (!(excess > 10 * floor * std::sqrt(2 * length / static_cast<double>(rows.size()))))
    return {0, n};
  // The sum is taken to where the signal sinks into the noise.
  Values sums{0};
  for (const double value : power)
    sums.push_back(sums.back() + value - 1.02 * floor - 0.002 * excess / length);
  const auto top = std::max_element(sums.begin() + 1, sums.end());
  const Index stop = top - sums.begin() - 1,
              start = std::min_element(sums.begin(), top) - sums.begin();
  const Index margin = std::max<Index>((stop - start) / 8, 16);
  return {std::max<Index>(start - margin, 0), std::min(stop + margin, n)};
}

// Those within the band near which the records' power stands out of the noise.
std::vector<Index> bins_of(const Series& series, const std::vector<Wave>& spectra, bool takes_all) {
  const Values spread = spread_of(spectra);
  const auto n = static_cast<Index>(spread.size()), rows = static_cast<Index>(spectra.size()) - 1;
  Values power, inside, stands_out;
  std::vector<Index> rising, kept;
  for (Index k = series.iq ? -(n / 2) : 0; k <= (series.iq ? (n - 1) / 2 : n / 2); ++k) {
    const double frequency = static_cast<double>(k) / static_cast<double>(n);
    rising.push_back((k + n) % n), power.push_back(spread[rising.back()]);
    inside.push_back(!(frequency < series.band_low || frequency > series.band_high));
  }
  const double floor = quantile(smoothed(power, 5), 0.5);
  stands_out = takes_all ? inside : Values(power.size());
  for (const Index width : {1, 5, 25}) {
    const double error = kSurely / std::sqrt(static_cast<double>(rows * width));
    const Values means = smoothed(power, width);
    for (std::size_t k = 0; k < power.size(); ++k)
      stands_out[k] += means[k] > floor * (1 + error + square(error) / 3) ? inside[k] : 0;
  }
  // A margin keeps a line's wings, and gives enough values to measure the noise by.
  stands_out = smoothed(stands_out, 2 * std::max<Index>(64 / rows, 8));
  for (std::size_t k = 0; k < power.size(); ++k) {
    if (inside[k] * stands_out[k] > 0) kept.push_back(rising[k]);
  }
  return kept;
}

}  // namespace

SignalPart::SignalPart(const Series& series) {
  const auto length = static_cast<Index>(series.records.front().size());
  const bool is_short = length < kShortestToCut;
  span = is_short ? Span{0, length} : span_of(series.records);
  const Index n = span.size();
  outside = length - n > n ? length - n : 0;
  const Fourier fourier(n);
  for (std::size_t r = 0; r < series.records.size(); allow_interruption(), ++r) {
    const Wave& record = series.records[r];
    Complex offset = is_short ? 0 : mean_of(record, {0, length});
    if (outside > 0)
      offset +=
          (offset - mean_of(record, span)) * static_cast<double>(n) / static_cast<double>(outside);
    Wave& spectrum = spectra.emplace_back(record.begin() + span.start, record.begin() + span.stop);
    for (Complex& value : spectrum) value = (value - offset) / std::sqrt(static_cast<double>(n));
    fourier.forward(spectrum.data());
    for (Index k = 0; series.lags[r] != series.lags[0] && k < n; ++k)
      spectrum[k] *= turn((series.lags[0] - series.lags[r]) *
                          wrap_turns(static_cast<double>(k) / static_cast<double>(n)));
  }
  bins = bins_of(series, spectra, is_short);
  for (Wave& spectrum : spectra) {
    Wave own(n);
    for (const Index k : bins) own[k] = spectrum[k];
    // At 0 Hz and at half of the rate, a real record's noise lies wholly in the real part.
    for (Index k = 0; !series.iq && 2 * k <= n; k += n % 2 ? n : n / 2)
      own[k] = own[k].real() / std::sqrt(2.0);
    spectrum = std::move(own);
  }
}

}  // namespace fidfreq
