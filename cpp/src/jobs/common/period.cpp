#include "jobs/common/period.hpp"

#include <map>

#include "signal/fourier.hpp"

namespace fidfreq {
namespace {

class Autocorrelation {
 public:
  // It averages the envelope over blocks of so many samples, in which the lags are then counted.
  Autocorrelation(const Wave& signal, Index block)
      : length_(static_cast<Index>(signal.size()) / block),
        size_(fast_length(3 * length_ / 2)),
        fourier_(size_),
        power_(size_) {
    constexpr double kUnclipped = 0.995;  // a tall pulse would outweigh the echoes
    std::vector<double> some;
    for (Index i = 0; i < length_; i += length_ / 8192 * 2 + 1)
      some.push_back(std::norm(signal[i * block]));
    const double limit = quantile(some, kUnclipped);
    Complex mean = 0;
    for (Index i = 0; i < length_; ++i) {
      for (Index k = i * block; k < (i + 1) * block; ++k)
        power_[i] += std::sqrt(std::min(std::norm(signal[k]), limit));
      mean += power_[i];
    }
    for (Index i = 0; i < length_; ++i) power_[i] -= mean / static_cast<double>(length_);
    fourier_.forward(power_.data());
    for (Complex& value : power_) value = std::norm(value);
  }

  // Of what changes more quickly than in so many samples. Returns the most prominent lag.
  Index take(Index slowest) {
    Wave values = power_;
    for (Index k = 0; k <= size_ / slowest; ++k) values[k] = values[(size_ - k) % size_] = 0;
    fourier_.backward(values.data());
    lags.resize(length_ / 2), prominence.resize(std::min(length_ / kFewestEchoes + 2, length_ / 2));
    for (std::size_t k = 0; k < lags.size(); ++k) lags[k] = values[k].real();
    double lowest = kInfinity;
    for (std::size_t k = 0; k < prominence.size(); ++k)
      prominence[k] = lags[k] - (lowest = std::min(lowest, lags[k]));
    return std::max_element(prominence.begin(), prominence.end()) - prominence.begin();
  }

  std::vector<double> lags, prominence;  // the second is over the lowest at any shorter lag

 private:
  Index length_, size_;
  Fourier fourier_;
  Wave power_;
};

// The spectrum of a train is a comb of at least three teeth.
bool is_beat(const Wave& signal, double period) {
  constexpr double kPeriods = 16, kWeak = 1e-3, kClear = 20;
  const Index start = std::max<Index>(tallest_sample(signal) - nearest(kPeriods / 2 * period), 0);
  const Index n = std::min(nearest(kPeriods * period), static_cast<Index>(signal.size()) - start);
  const Index size = fast_length(n);
  Wave part(size);
  for (Index i = 0; i < n; ++i)
    part[i] =
        signal[start + i] * square(std::sin(kPi * static_cast<double>(i) / static_cast<double>(n)));
  Fourier(size).forward(part.data());
  const Index top = tallest_sample(part);
  std::map<Index, double> teeth;
  for (Index k = 0; k < size; ++k)
    teeth[nearest(period * wrap_turns(static_cast<double>(k - top) / static_cast<double>(size)))] +=
        std::norm(part[k]);
  std::vector<double> sums;
  sums.reserve(teeth.size());
  for (const auto& tooth : teeth) sums.push_back(tooth.second);
  std::sort(sums.rbegin(), sums.rend());
  const double noise = sums[(sums.size() - 1) / 4];
  return sums[2] - 3 * noise < kWeak * sums[1] && sums[1] > kClear * noise;
}

// Follows the peak to twice the period, four times and so on. It must stand out at the first two.
double refined(const std::vector<double>& lags, double period, double least_rise) {
  for (double times = 1; (times + 0.25) * period + 2 < static_cast<double>(lags.size());
       times *= 2) {
    const Index reach = std::max<Index>(nearest(period / 8), 2), expected = nearest(times * period);
    const double *first = &lags[expected - reach],
                 *top = std::max_element(first, first + 2 * reach + 1);
    const double rise = *top - *std::min_element(&lags[nearest((times - 0.5) * period)], first + 1);
    if (top == first || top == first + 2 * reach || rise < least_rise)
      return times > 2 ? period : kNaN;
    period = (static_cast<double>(top - lags.data()) +
              (top[-1] - top[1]) / (2 * (top[-1] - 2 * top[0] + top[1]))) /
             times;
  }
  return period;
}

}  // namespace

double period_of(const Wave& signal) {
  constexpr double kLeastProminence = 0.5;  // of the envelope's smooth power
  constexpr double kErrors = 8, kNearly = 0.8;
  // No train has more than so many echoes, so those of a long record lie far apart.
  const auto length = static_cast<Index>(signal.size());
  const Index block = std::max<Index>(length / (kMostEchoes * (kShortestPeriod + 2)), 1),
              n = length / block;
  if (n / kFewestEchoes <= kShortestPeriod) return kNaN;
  Autocorrelation correlation(signal, block);
  Index best = correlation.take(4 * n);
  // The train's own decay would tilt the peaks, so what is slower than the period is taken out.
  if (best >= kShortestPeriod) best = correlation.take(2 * best);
  if (best < kShortestPeriod) return kNaN;
  const std::vector<double>&lags = correlation.lags, &prominence = correlation.prominence;
  // Bartlett's variance, for noise that is as smooth as this envelope.
  const double variance =
      (2 * kernels().dot(lags.data(), lags.data(), best / 4) - square(lags[0])) /
      static_cast<double>(n);
  const double chance = kErrors * std::sqrt(variance);
  if (!(prominence[best] >
        std::max(kLeastProminence * lags[std::max<Index>(best / 50, 2)], chance)))
    return kNaN;
  // Echoes that alternate in size repeat best after two periods.
  for (Index parts = std::min<Index>(best / kShortestPeriod, 8); parts > 1; --parts) {
    const Index lag = (best + parts / 2) / parts;
    if (*std::max_element(&prominence[lag - 1], &prominence[lag + 2]) > kNearly * prominence[best])
      best = lag, parts = 1;
  }
  const double period =
      refined(lags, static_cast<double>(best), std::max(prominence[best] / 5, chance / 2));
  const double samples = period * static_cast<double>(block);
  return period >= kShortestPeriod - 1 && !is_beat(signal, samples) ? samples : kNaN;
}

}  // namespace fidfreq
