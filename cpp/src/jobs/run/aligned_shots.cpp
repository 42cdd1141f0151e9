#include "jobs/run/aligned_shots.hpp"

#include "estimate/baseband/baseband.hpp"
#include "estimate/plan/tuning.hpp"
#include "signal/interruption.hpp"

namespace fidfreq {
namespace {

// The points span so many lives. Later ones add little precision, and change with the gradient in
// ever more ways: with 8 lives, the miss of a steep probe was up to five times as large.
constexpr double kLives = 3;
constexpr double kPoints = 96;
constexpr Index kFewestPoints = 12;
constexpr Index kCosines = 14;  // 12 to 20 give the same miss
// A real shot's period may differ by this share from the others', since its average follows it.
constexpr double kRoom = 0.15;

template <class Value>
double quantile_of(const std::vector<Shot>& shots, double share, Value value_of) {
  std::vector<double> values;
  values.reserve(shots.size());
  for (const Shot& shot : shots) values.push_back(value_of(shot.estimate->result));
  return quantile(std::move(values), share);
}

Complex inner(const double* a, const double* b, Index pitch) {
  const Products p = kernels().products(a, b, pitch, pitch);
  return {p.rr + p.ii, p.ri - p.ir};
}

}  // namespace

AlignedShots::AlignedShots(const std::vector<Shot>& shots, double sample_rate, bool timed)
    : rate_(sample_rate) {
  constexpr double kUsualNoise = 1.4;  // a shot's own estimate lies within this factor by chance
  using Result = const fidfreq_result&;
  const Samples& any = shots.front().samples;
  const double frequency = quantile_of(shots, 0.5, [](Result r) { return r.frequency; }) / rate_;
  const double life = quantile_of(shots, 0.5, [](Result r) { return r.t2_star; }) * rate_;
  const double pulse = quantile_of(shots, 0.5, [](Result r) { return r.t0; }) * rate_;
  const double noise = quantile_of(shots, 0.5, [](Result r) { return r.amplitude / r.snr; });
  const auto pulse_of = [&](Result r) { return timed ? r.t0 * rate_ : pulse; };
  const double wait = 2 + quantile_of(shots, 0.8, [&](Result r) {
                        return (r.t0 + r.window_start) * rate_ - pulse_of(r);
                      });
  const double last = quantile_of(shots, 0.95, pulse_of);
  const double span = std::min(kLives * life, static_cast<double>(any.length) - last - wait - 1);
  if (!(span > kFewestPoints)) return;

  // An I/Q line needs no whole periods, but they remove its offset and its image.
  const double period = ripple_period(frequency), fine = std::max(span / kPoints, 1.0);
  const bool is_whole = !any.im || period < 2 * fine;
  const double width =
      is_whole ? whole_periods(any.im ? fine : std::max(fine, tuning::kCleanWidth), frequency)
               : std::ceil(fine);
  smoothing_ = {width * (is_whole ? 1 + kRoom : 1), 3, std::max<Index>(nearest(width), 1)};
  count_ = smoothing_.points_in(nearest(span));
  if (count_ < kFewestPoints) return;
  pitch_ = padded(count_);
  points_.reserve(2 * pitch_ * static_cast<Index>(shots.size())), mean_.reserve(4 * pitch_);
  re_.resize(samples_used() + kLanes<float>), im_.resize(any.im ? re_.size() : 0);
  for (const Shot& shot : shots) {
    allow_interruption();
    Result r = shot.estimate->result;
    if (take(shot, pulse_of(r), nearest(pulse_of(r) + wait),
             is_whole ? nearest(width / period) : 0))
      members_.back().weight =
          square(r.amplitude / std::max(noise, r.amplitude / r.snr / kUsualNoise));
  }
}

bool AlignedShots::take(const Shot& shot, double pulse, Index start, Index periods) {
  const fidfreq_result& r = shot.estimate->result;
  const double frequency = r.frequency / rate_, widest = smoothing_.width;
  const Span span{start, start + samples_used()};
  double width = periods > 0 ? static_cast<double>(periods) * ripple_period(frequency) : widest;
  const double usable = std::clamp(width, widest / square(1 + kRoom), widest);
  if ((usable != width && !shot.samples.im) || span.start < 0 || span.stop > shot.samples.length)
    return false;
  Complex pedestal = 0;  // it goes first, so that single precision holds the rest
  if (periods > 0 && usable == width) pedestal = opening_of(shot.samples, start).pedestal;
  width = usable;
  float* im = im_.empty() ? nullptr : im_.data();
  shot.samples.read(span, re_.data(), im, pedestal, 1 / r.amplitude);
  double* z = points(members_.size());
  std::fill_n(z, 2 * pitch_, 0.0);
  demodulator_.tune(frequency, {width, 3, smoothing_.stride});
  demodulator_.run({re_.data(), im, span.size()}, {0, span.size()}, smoothing_.reach(), count_, z,
                   z + pitch_);
  const double turns = r.phase / kTwoPi + frequency * (static_cast<double>(start) - r.t0 * rate_);
  kernels().rotate(z, z + pitch_, count_, -turns, 0, 1);
  if (!std::isfinite(inner(z, z, pitch_).real())) return false;
  members_.push_back({shot, 1, frequency, r.phase, pulse, start});
  return true;
}

void AlignedShots::align() {
  constexpr int kRounds = 3;  // each leaves the square of the error that it found
  const auto stride = static_cast<double>(smoothing_.stride);
  double *mean = mean_.data(), *lever = mean + 2 * pitch_;
  for (int round = 0;; ++round) {
    double weights = 0, moment = 0;
    for (const Member& member : members_) weights += member.weight;
    std::fill_n(mean, 4 * pitch_, 0.0);
    for (std::size_t i = 0; i < members_.size(); ++i)
      kernels().add_scaled(mean, members_[i].weight / weights, points(i), 2 * pitch_);
    if (round == kRounds) return;
    const double power = inner(mean, mean, pitch_).real();
    for (Index k = 0; k < count_; ++k)
      moment += static_cast<double>(k) * (square(mean[k]) + square(mean[pitch_ + k]));
    const double centre = moment / power;
    for (Index k = 0; k < count_; ++k) {
      for (const Index at : {k, pitch_ + k})
        lever[at] = (static_cast<double>(k) - centre) * mean[at];
    }
    const double information = inner(lever, lever, pitch_).real();
    frequency_variance_ = 1 / (information * square(kTwoPi * stride));
    for (std::size_t i = 0; i < members_.size(); ++i) {
      Member& member = members_[i];
      double* z = points(i);
      const Complex gain = inner(mean, z, pitch_) / power;
      if (!(std::norm(gain) > 0)) continue;
      const double step = (inner(lever, z, pitch_) / gain).imag() / information / kTwoPi;
      const double first = std::arg(gain) / kTwoPi - step * centre;
      kernels().rotate(z, z + pitch_, count_, -first, -step, 1 / std::abs(gain));
      const double waited = static_cast<double>(member.start + smoothing_.reach()) -
                            member.shot.estimate->result.t0 * rate_;
      member.weight *= std::norm(gain);
      member.frequency += step / stride;
      member.phase += kTwoPi * (first - step / stride * waited);
    }
  }
}

void AlignedShots::drop(const std::vector<bool>& unwanted) {
  std::size_t kept = 0;
  for (std::size_t i = 0; i < members_.size(); ++i) {
    if (unwanted[i]) continue;
    if (kept < i) std::copy_n(points(i), 2 * pitch_, points(kept)), members_[kept] = members_[i];
    ++kept;
  }
  members_.resize(kept);
}

std::vector<std::vector<double>> AlignedShots::differences() const {
  const Index cosines = std::min(kCosines, count_ / 6 * 2);
  const auto n = static_cast<double>(count_);
  // Neighbouring points share their noise, which leaves less of it in the quicker cosines.
  const auto density = [&](double angle) {
    double sum = demodulator_.overlap(0);
    for (const Index lag : {1, 2, 3})
      sum += 2 * demodulator_.overlap(lag * smoothing_.stride) *
             std::cos(static_cast<double>(lag) * angle);
    return sum;
  };
  Buffer<double> basis(cosines * pitch_);
  std::fill_n(basis.data(), cosines * pitch_, 0.0);
  for (Index j = 0; j < cosines; ++j) {
    const double angle = kPi * static_cast<double>(j) / n;
    const double size = std::sqrt((j > 0 ? 2 : 1) / n * density(0) / density(angle));
    for (Index k = 0; k < count_; ++k)
      basis[j * pitch_ + k] = size * std::cos(angle * (static_cast<double>(k) + 0.5));
  }
  std::vector<std::vector<double>> rows(2 * cosines, std::vector<double>(members_.size()));
  std::array<double, 2 * kCosines> usual{}, own{};
  kernels().project_on(basis.data(), cosines, mean_.data(), pitch_, pitch_, usual.data());
  for (std::size_t i = 0; i < members_.size(); ++i) {
    const double* z = &points_[static_cast<Index>(i) * 2 * pitch_];
    kernels().project_on(basis.data(), cosines, z, pitch_, pitch_, own.data());
    for (std::size_t j = 0; j < rows.size(); ++j) rows[j][i] = own[j] - usual[j];
  }
  return rows;
}

}  // namespace fidfreq
