#include "jobs/cycles/cycles.hpp"

#include <array>
#include <stdexcept>

#include "signal/fourier.hpp"

namespace fidfreq {
namespace {

// The stream's start is tried after a second, and then at twice the length, between these.
constexpr Index kFirstTry = 1 << 15, kLatestFirstTry = 1 << 19, kLastTry = 1 << 23;
constexpr Index kLearnt = 32;     // cycles: their mean shows an edge of the size of the noise
constexpr double kShortest = 64;  // samples in a cycle
constexpr Index kFewestCycles = 3;

// Of the tallest peak in the spectrum of the samples' differences, in which a pulse's level is
// flat.
double oscillation_of(const Wave& stream) {
  const auto n = std::min(static_cast<Index>(stream.size()) - 1, 2 * kLatestFirstTry);
  Wave steps(fast_length(n));
  const Complex* last = &stream[stream.size() - 1 - n];
  for (Index i = 0; i < n; ++i) steps[i] = last[i + 1] - last[i];
  Fourier(static_cast<Index>(steps.size())).forward(steps.data());
  const auto bin = static_cast<double>(std::max<Index>(tallest_sample(steps), 1));
  return std::min(std::abs(wrap_turns(bin / static_cast<double>(steps.size()))), 0.499);
}

// The stream's size, every `hop` samples.
struct Envelope {
  Envelope(const Wave& stream, const Gauge& gauge) {
    constexpr Index kMostValues = 1 << 17;
    const auto n = static_cast<Index>(stream.size());
    hop = std::max({gauge.window(0) / 4, n / kMostValues, Index{1}});
    Levels levels;
    levels.take(stream, {0, n}, gauge);
    const Index window = gauge.window(static_cast<double>(hop));
    for (Index i = 0; i < n; i += hop) sizes.push_back(levels.at(i, window).first);
  }
  // The covariance of some sizes with later ones, times their count.
  [[nodiscard]] double product(Index first, Index count, Index lag) const {
    const double *a = &sizes[first], *b = a + lag;
    return kernels().dot(a, b, count) - kernels().summarize(a, count).sum *
                                            kernels().summarize(b, count).sum /
                                            static_cast<double>(count);
  }

  // A period that is given is that of the pump's own clock, so the stream's may differ a little.
  [[nodiscard]] double period_near(double given) const {
    constexpr double kRoom = 0.03;
    const double lags = given / static_cast<double>(hop);
    const Index low = nearest((1 - kRoom) * lags) - 2, high = nearest((1 + kRoom) * lags) + 2;
    const Index count = static_cast<Index>(sizes.size()) - high;
    if (low < 1 || count < high) return kNaN;
    std::vector<double> sums;
    for (Index lag = low; lag <= high; ++lag) sums.push_back(product(0, count, lag));
    const auto top = std::max_element(sums.begin(), sums.end());
    if (top == sums.begin() || top + 1 == sums.end()) return kNaN;
    const double part = (top[-1] - top[1]) / (2 * (top[-1] - 2 * top[0] + top[1]));
    return (static_cast<double>(low + (top - sums.begin())) + part) * static_cast<double>(hop);
  }

  // The starts of the few consecutive cycles that are most alike, so that no gap lies among them.
  [[nodiscard]] std::vector<Index> steadiest(double period, Index samples) const {
    const Index lag = nearest(period / static_cast<double>(hop));
    const Index whole = static_cast<Index>(static_cast<double>(samples) /
                                           (period + static_cast<double>(hop))),
                count = std::min<Index>(whole, 8);
    Index best = 0;
    double most = -kInfinity;
    for (Index first = 0; count > 1 && first + count <= whole; ++first) {
      double least = kInfinity;
      for (Index k = first; k + 1 < first + count; ++k)
        least = std::min(least, product(k * lag, lag, lag));
      if (least > most) most = least, best = first;
    }
    std::vector<Index> starts;
    for (Index k = 0; k < count; ++k)
      starts.push_back(best * lag * hop + nearest(static_cast<double>(k) * period));
    return starts;
  }

  Index hop;
  std::vector<double> sizes;
};

// A few cycles at even steps give a rough pattern, with which more are found for a better one.
std::optional<Pattern> pattern_of(const Wave& stream, const Gauge& gauge, double given) {
  const Envelope envelope(stream, gauge);
  const bool is_given = !std::isnan(given);
  double period = is_given ? envelope.period_near(given)
                           : period_of({envelope.sizes.begin(), envelope.sizes.end()}) *
                                 static_cast<double>(envelope.hop);
  if (!(period >= std::max(kShortest, 3 * gauge.period))) return {};
  const Index usable = static_cast<Index>(stream.size()) - 3 * gauge.lag - 2;
  std::vector<Index> starts = envelope.steadiest(period, usable);
  if (static_cast<Index>(starts.size()) < kFewestCycles) return {};
  auto rough = Pattern::of(stream, starts, period, gauge, is_given);
  if (!rough) return {};
  std::vector<Cycle> cycles;
  CycleFollower(*rough).follow(stream, 0, true, cycles);
  double samples = 0, steps = 0;
  starts.clear();
  for (std::size_t k = 0; k < cycles.size() && static_cast<Index>(starts.size()) < kLearnt; ++k) {
    const auto start = static_cast<Index>(cycles[k].start) - rough->pulse / 2;
    if (start + nearest(period) + rough->step < usable) starts.push_back(start);
    const double step = k > 0 ? static_cast<double>(cycles[k].start - cycles[k - 1].start) : 0;
    if (std::abs(step - period) < static_cast<double>(rough->step)) samples += step, ++steps;
  }
  if (steps == 0) return {};
  if (static_cast<Index>(starts.size()) < kFewestCycles) return rough;
  return Pattern::of(stream, starts, samples / steps, gauge, is_given);
}

}  // namespace

CycleFinder::CycleFinder(double sample_rate, double period)
    : given_(period * sample_rate),
      to_learn_from_(std::clamp(nearest(sample_rate), kFirstTry, kLatestFirstTry)) {
  if (!(sample_rate > 0 && sample_rate < kInfinity))
    throw std::invalid_argument("sample_rate is not positive; give it in hertz");
  if (given_ < kShortest || given_ > kLastTry / (kFewestCycles + 1.0))
    throw std::invalid_argument(
        "period is not between 64 and 2 million samples; give it in seconds, or leave it out");
}

std::vector<Cycle> CycleFinder::add(const Samples& samples) {
  constexpr Index kPiece = 1024, kAtOnce = 64 * kPiece;
  iq_ = samples.im != nullptr;
  std::vector<Cycle> cycles;
  std::array<double, kPiece> re{}, im{};
  for (Index done = 0; done < samples.length;) {
    const Index room = follower_ ? kAtOnce : to_learn_from_ - static_cast<Index>(stream_.size());
    for (const Index stop = std::min(done + room, samples.length); done < stop;) {
      const Index n = std::min(kPiece, stop - done);
      samples.read({done, done + n}, re.data(), im.data());
      stream_.resize(stream_.size() + n);
      Complex* added = &stream_[stream_.size() - n];
      // A sample that is not finite, or whose square would not be, counts as zero here.
      for (Index i = 0; i < n; ++i)
        added[i] = std::abs(re[i]) + std::abs(im[i]) < 1e100 ? Complex(re[i], im[i]) : 0;
      done += n;
    }
    if (!follower_ && static_cast<Index>(stream_.size()) == to_learn_from_)
      learn(to_learn_from_ >= kLastTry);
    if (!follower_) continue;
    follower_->follow(stream_, origin_, false, cycles);
    const auto spent = static_cast<Index>(follower_->needed() - origin_);
    if (2 * spent < static_cast<Index>(stream_.size())) continue;
    stream_.erase(stream_.begin(), stream_.begin() + spent), origin_ += spent;
  }
  return cycles;
}

std::vector<Cycle> CycleFinder::finish() {
  if (!follower_) learn(true);
  std::vector<Cycle> cycles;
  if (follower_) follower_->follow(stream_, origin_, true, cycles);
  return cycles;
}

void CycleFinder::learn(bool is_last) {
  std::optional<Pattern> pattern;
  if (static_cast<double>(stream_.size()) > kFewestCycles * kShortest) {
    const double frequency = oscillation_of(stream_);
    pattern = pattern_of(stream_, {frequency, iq_, false}, given_);
    if (!pattern && iq_) pattern = pattern_of(stream_, {frequency, true, true}, given_);
  }
  if (pattern && (is_last || static_cast<double>(stream_.size()) > kLearnt * pattern->period))
    follower_.emplace(std::move(*pattern));
  else if (is_last)
    throw std::invalid_argument(
        std::isnan(given_)
            ? "the record does not repeat as pulses that are each followed by a free decay; check "
              "the channel, or give the period if it has under five cycles"
            : "the record does not repeat with this period, as three or more pulses that are each "
              "followed by a free decay; check the period, or leave it out");
  to_learn_from_ = std::min(2 * to_learn_from_, kLastTry);
}

}  // namespace fidfreq
