#include "jobs/run/run.hpp"

#include "estimate/flags.hpp"
#include "estimate/plan/tuning.hpp"
#include "fitting/statistics.hpp"
#include "jobs/run/shape_changes.hpp"

namespace fidfreq {
namespace {

using Member = AlignedShots::Member;

constexpr std::size_t kFewestShots = 10;  // with fewer, the gain is under a third

// Which of the default's flags the shots of a block have.
class UsualFlags {
 public:
  explicit UsualFlags(const std::vector<Shot>& shots) {
    constexpr double kRare = 0.05;  // chance gives under 2% of the shots either flag of a misfit
    for (std::uint32_t flag = 1; flag < FIDFREQ_FLAG_REPEATED; flag *= 2) {
      const auto has = [&](const Shot& shot) { return shot.estimate->has(flag); };
      const double share = static_cast<double>(std::count_if(shots.begin(), shots.end(), has)) /
                           static_cast<double>(shots.size());
      if (share > 0.5) common_ |= flag;
      if (share < kRare) rare_ |= flag & (FIDFREQ_FLAG_POOR_FIT | FIDFREQ_FLAG_INTERFERENCE);
    }
  }
  [[nodiscard]] bool admit(const Shot& shot) const {
    return !shot.estimate->has(~(common_ | rare_ | FIDFREQ_FLAG_POOR_FIT));
  }
  // Those that a good fit to the run's own shape overrules. The others stay, since the default's
  // fit is still the run's zero.
  [[nodiscard]] std::uint32_t by_chance() const { return rare_; }

 private:
  std::uint32_t common_ = 0, rare_ = 0;
};

template <class Test>
std::vector<Shot> those_of(const std::vector<Shot>& shots, Test holds) {
  std::vector<Shot> kept;
  std::copy_if(shots.begin(), shots.end(), std::back_inserter(kept), holds);
  return kept;
}

// Among so many records of noise, one now and then passes for a weak line. It is known by the
// empty records around it, none of which has a line there.
void refuse_strays(const std::vector<Shot>& shots, double rate) {
  constexpr Index kNear = 16;  // shots on each side
  // The gain in the likelihood's logarithm that noise reaches in none of 10^12 records.
  constexpr double kSurely = 40;
  const auto count = static_cast<Index>(shots.size());
  for (Index i = 0; i < count; ++i) {
    const fidfreq_result& r = shots[i].estimate->result;
    const double life = std::min(r.t2_star * rate, static_cast<double>(shots[i].samples.length));
    if (!r.ok || square(r.snr) * life / (shots[i].samples.im ? 4 : 8) > kSurely) continue;
    Index empty = 0, agreeing = 0;
    const Span near{std::max<Index>(i - kNear, 0), std::min(i + kNear + 1, count)};
    for (Index j = near.start; j < near.stop; ++j) {
      const fidfreq_result& other = shots[j].estimate->result;
      empty += !other.ok;
      agreeing += j != i && std::abs(other.frequency - r.frequency) < rate / life;
    }
    if (agreeing > 0 || 4 * empty < near.size()) continue;
    Estimate none{in_units({}, r.t0 * rate, rate, 1), {}};
    none.result.flags = FIDFREQ_FLAG_NO_SIGNAL;
    none.notes.add(Note::kLikeNoise);
    *shots[i].estimate = none;
  }
}

// One regression of the default's frequencies on the changes of shape. Variances are those of a
// shot of unit weight, in cycles a sample.
class Comparison {
 public:
  Comparison(const AlignedShots& aligned, double rate)
      : members_(aligned.members()),
        rate_(rate),
        changes_(aligned.differences(), each([](const Member& m) { return m.weight; })),
        stated_(quantile(each([&](auto& m) { return variance_of(m) * m.weight; }), 0.5)),
        shift_(robust_fit(each([&](const Member& m) {
          return wrap_turns(m.shot.estimate->result.frequency / rate - m.frequency);
        }))),
        own_(changes_.noise() * (aligned.frequency_variance() + shift_.noise_gain)) {
    weigh_the_default();
    own_ += unexplained();
  }

  // True for the shots that the changes of shape do not explain.
  [[nodiscard]] std::vector<bool> misfits() const {
    std::vector<bool> found(members_.size());
    for (std::size_t i = 0; i < found.size(); ++i) found[i] = !(p_value(i) >= tuning::kPoorFit);
    return found;
  }

  // True unless the misfits are as few and as mild as chance makes them.
  [[nodiscard]] bool is_spoilt(const std::vector<bool>& misfits) const {
    const double expected = tuning::kPoorFit * static_cast<double>(misfits.size());
    double count = 0;
    for (std::size_t i = 0; i < misfits.size(); ++i) {
      if (!misfits[i]) continue;
      if (!(p_value(i) > square(tuning::kPoorFit))) return true;
      ++count;
    }
    return count > expected + 3 * std::sqrt(expected) + 1;
  }

  [[nodiscard]] bool gains() const { return own_ < default_; }

  void write(const std::vector<bool>& misfits, std::uint32_t by_chance, Index samples) const {
    constexpr double kOwnShape = 0.2;  // a shot with more leverage is in part fitted to itself
    const auto turn = robust_fit(
        each([](const Member& m) { return wrap_angle(m.shot.estimate->result.phase - m.phase); }));
    for (std::size_t i = 0; i < members_.size(); ++i) {
      if (misfits[i]) continue;
      const Member& m = members_[i];
      fidfreq_result& r = m.shot.estimate->result;
      r.frequency = frequency(i) * rate_;
      r.error = rate_ * std::sqrt((own_ + changes_.leverage(i) * default_) / m.weight + common_);
      r.phase = wrap_angle(m.phase + turn.fitted[i]);
      r.window_start = static_cast<double>(m.start) / rate_ - r.t0;
      r.window_stop = r.window_start + static_cast<double>(samples - 1) / rate_;
      r.order = 0;
      if (changes_.leverage(i) < kOwnShape) r.flags &= ~by_chance;
      if (r.flags & FIDFREQ_FLAG_POOR_FIT) continue;
      r.chi2 = changes_.chi2(i), r.p_value = p_value(i);
      r.ndf = static_cast<std::int32_t>(changes_.ndf());
    }
  }

 private:
  template <class Value>
  [[nodiscard]] std::vector<double> each(Value value_of) const {
    std::vector<double> values(members_.size());
    std::transform(members_.begin(), members_.end(), values.begin(), value_of);
    return values;
  }
  [[nodiscard]] double frequency(std::size_t i) const {
    return members_[i].frequency + shift_.fitted[i];
  }
  [[nodiscard]] double p_value(std::size_t i) const {
    return chi2_tail(changes_.chi2(i), changes_.ndf(), kInfinity);
  }

  [[nodiscard]] double variance_of(const Member& m) const {
    return square(m.shot.estimate->result.error / rate_);
  }

  // Now and then the default has a much larger error, as when it passes over a seeming ring-down,
  // or is far off. Such a value is drawn towards the fit, so that it counts only for its worth.
  [[nodiscard]] ShapeChanges::Regression robust_fit(const std::vector<double>& values) const {
    constexpr int kRounds = 2;
    constexpr double kByChance = 2;  // a stated variance differs from the usual one by this factor
    constexpr double kFarOff = 44;   // times the median of the squared misses: 4.5 errors
    ShapeChanges::Regression fit = changes_.regress(values);
    std::vector<double> drawn = values, squares(values.size());
    for (int round = 0; round < kRounds; ++round) {
      for (std::size_t i = 0; i < values.size(); ++i) squares[i] = square(fit.misses[i]);
      const double limit = kFarOff * quantile(squares, 0.5);
      for (std::size_t i = 0; i < values.size(); ++i) {
        const double weight = members_[i].weight;
        const double fitted = drawn[i] - fit.misses[i] / std::sqrt(weight),
                     miss = values[i] - fitted;
        const double worth = kByChance * stated_ / (variance_of(members_[i]) * weight);
        drawn[i] = fitted + (square(miss) * weight > limit ? 0 : std::min(worth, 1.0) * miss);
      }
      fit = changes_.regress(drawn);
    }
    return fit;
  }

  // The default's scatter is known from its errors, and better from many shots. If it is far less
  // than its errors say, the rest is a bias that the shots share, and that no run can remove.
  void weigh_the_default() {
    constexpr double kStatedShots = 20;  // the stated errors are as good as so many shots' scatter
    const double freedom = changes_.freedom(), seen = shift_.variance;
    default_ = (seen * freedom + stated_ * kStatedShots) / (freedom + kStatedShots);
    if (seen < stated_ / 2 &&
        1 - chi2_tail(freedom * seen / stated_, freedom, kInfinity) < tuning::kPoorFit) {
      common_ = (1 - seen / stated_) * quantile(each([&](auto& m) { return variance_of(m); }), 0.5);
      default_ = std::max(seen, stated_ * tuning::kRounding);
    }
  }

  // Noise that moves the result, but not the default fit, shows in how the result follows the two
  // fits' difference from shot to shot. It counts only where it is clearly there.
  [[nodiscard]] double unexplained() const {
    constexpr double kClearly = 4;  // errors
    double sum = 0, squares = 0;
    for (std::size_t i = 1; i + 1 < members_.size(); ++i) {
      const double bend = frequency(i) - (frequency(i - 1) + frequency(i + 1)) / 2;
      const double product = -bend * shift_.misses[i] * std::sqrt(members_[i].weight);
      sum += product, squares += square(product);
    }
    return sum > kClearly * std::sqrt(squares) ? sum / changes_.freedom() : 0;
  }

  const std::vector<Member>& members_;
  double rate_;
  ShapeChanges changes_;
  double stated_;  // by the default
  ShapeChanges::Regression shift_;
  double own_, default_ = 0, common_ = 0;
};

}  // namespace

void measure_together(const std::vector<Shot>& shots, double sample_rate, bool timed) {
  constexpr int kRounds = 4;
  for (std::size_t i = 1; i < shots.size(); ++i) {
    fidfreq_result& result = shots[i].estimate->result;
    if (is_copy(result.frequency, shots[i - 1].estimate->result.frequency))
      result.flags |= FIDFREQ_FLAG_REPEATED;
  }
  if (shots.size() >= kFewestShots) refuse_strays(shots, sample_rate);
  const std::vector<Shot> measured = those_of(shots, [](const Shot& shot) {
    return shot.estimate->ok() && !shot.estimate->has(FIDFREQ_FLAG_REPEATED);
  });
  const UsualFlags usual(measured);
  const std::vector<Shot> alike = those_of(measured, [&](auto& shot) { return usual.admit(shot); });
  if (alike.size() < kFewestShots) return;
  AlignedShots aligned(alike, sample_rate, timed);
  for (int round = 1; aligned.members().size() >= kFewestShots; ++round) {
    aligned.align();
    const Comparison comparison(aligned, sample_rate);
    const std::vector<bool> misfits = comparison.misfits();
    if (round < kRounds && comparison.is_spoilt(misfits)) {
      aligned.drop(misfits);
      continue;
    }
    if (comparison.gains()) comparison.write(misfits, usual.by_chance(), aligned.samples_used());
    return;
  }
}

}  // namespace fidfreq
