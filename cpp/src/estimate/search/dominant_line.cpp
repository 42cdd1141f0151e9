#include "estimate/search/dominant_line.hpp"

#include "estimate/plan/tuning.hpp"
#include "estimate/search/onset.hpp"
#include "signal/demodulator.hpp"

namespace fidfreq {
namespace {

constexpr Index kLead = 64;       // samples after the onset, which are left to the pulse
constexpr Index kCompared = 192;  // samples in a sum of the autocorrelation
constexpr Index kLagFactor = 6;  // the phase at a longer lag is still known to a fraction of a turn

// The autocorrelation of kCompared samples, which gives a line's phase advance over a lag.
class Autocorrelation {
 public:
  Autocorrelation(Signal signal, Complex mean) : x_(signal), mean_(mean) {}

  // Improves a frequency that is good to a quarter of a turn over the lag.
  [[nodiscard]] double refine(double frequency, Index lag) const {
    const auto time = static_cast<double>(lag);
    const auto [first, second] =
        kernels().lag_sums(x_.re, x_.im, kCompared, lag, mean_.real(), mean_.imag());
    if (x_.im)
      return frequency + wrap_turns(std::atan2(second, first) / kTwoPi - frequency * time) / time;
    // For a sinusoid, x[n - lag] + x[n + lag] is just 2 cos(omega lag) x[n].
    const auto cosine = static_cast<float>(first / second);
    const double turns = std::acos(std::clamp(cosine, -1.0F, 1.0F)) * (1 / kTwoPi);
    const double expected = wrap_turns(frequency * time);
    return frequency + (std::copysign(turns, expected) - expected) / time;
  }

  // From about this lag on, one at which a real line's cosine is steep.
  [[nodiscard]] Index steep_lag(double frequency, Index lag) const {
    if (x_.im) return lag;
    const double slow = std::max(std::min(frequency, 0.5 - frequency), 1e-6);
    const double half_turns = std::floor(2 * slow * static_cast<double>(lag)) + 0.5;
    return std::clamp<Index>(nearest(half_turns / (2 * slow)), 2, 2 * lag);
  }

 private:
  Signal x_;
  Complex mean_;
};

// Follows the power from `start` on, in groups of blocks.
class PowerProfile {
 public:
  PowerProfile(Record& record, Index start, Index group)
      : record_(record), block_(record.block_of(start)), group_(group), start_(block_) {
    initial_ = last_ = next();
  }

  // The samples from the middle of the first group to where the amplitude has fallen to this share.
  // If the record ends first, an exponential carries the fall on.
  double time_to(double share) {
    const double level = square(share) * initial_;
    while (last_ > level) {
      const double power = next();
      if (std::isnan(power))
        return last_ < initial_
                   ? elapsed() * std::log(level / initial_) / std::log(last_ / initial_)
                   : kInfinity;
      before_ = last_, last_ = power;
    }
    return elapsed() - step() * (level - last_) / (before_ - last_);
  }
  [[nodiscard]] double initial() const { return initial_; }

 private:
  // The groups grow with the time, so that a long record takes few of them.
  double next() {
    constexpr Index kGroupsSoFar = 4;
    const Index size = std::max(group_, (block_ - start_) / kGroupsSoFar);
    if (!record_.read_to(record_.start_of(block_ + size)) || block_ + size > record_.blocks())
      return kNaN;
    earlier_size_ = size_, size_ = size, block_ += size;
    return record_.level_of_blocks({block_ - size, block_}).power;
  }
  [[nodiscard]] double elapsed() const {
    return kSummed *
           (static_cast<double>(block_ - start_) - static_cast<double>(size_ + group_) / 2);
  }
  [[nodiscard]] double step() const {
    return kSummed * static_cast<double>(size_ + earlier_size_) / 2;
  }

  Record& record_;
  Index block_, group_, start_, size_ = 0, earlier_size_ = 0;
  double initial_ = 0, last_ = 0, before_ = 0;
};

Index find_onset(const Settings& settings, Record& record) {
  constexpr Index kFirstLook = 1024;
  if (!settings.reads_little()) return sharp_onset(record);
  for (Index stop = kFirstLook;; stop *= 2) {
    if (!record.read_to(record.first() + stop)) return record.first();
    const Index onset = sharp_onset(record);
    if (onset > record.first() || record.timing().known() || stop >= record.length()) return onset;
  }
}

}  // namespace

Candidate dominant_line(const Settings& settings, Record& record, double share) {
  constexpr double kUsualShare = 0.7, kLowShare = 0.35, kOrdinary = 1e24;
  Candidate line;
  line.onset = find_onset(settings, record);
  const Index start = line.onset + kLead, room = record.length() - start - kCompared;
  if (room < 2 * kCompared || !record.read_to(start + 3 * kCompared)) return line;
  const Level level = record.level({start, start + 2 * kCompared});
  if (!(level.power < kOrdinary && level.power > 1 / kOrdinary)) return line;

  const Autocorrelation correlation(record.signal().part({start, record.length()}), level.mean);
  double frequency = correlation.refine(1e-9, 1);
  Index lag = correlation.steep_lag(frequency, kLagFactor);
  frequency = correlation.refine(frequency, lag);
  const double period = ripple_period(frequency);
  if (!(period < kCompared / 3.0)) return line;

  PowerProfile power(record, start, nearest(std::max(3 * period / kSummed, 4.0)));
  const double usual = power.time_to(kUsualShare) + kLead / 2.0;
  if (!(usual > 1.5 * kLead)) return line;
  // A line in a gradient falls as a Gaussian does, and the lower shares tell it from a Lorentzian.
  if (share < kUsualShare && std::isfinite(usual)) {
    const double stretch = (power.time_to(kLowShare) + kLead / 2.0) / usual;
    const double powers = std::log(std::log(kLowShare) / std::log(kUsualShare)) / std::log(stretch);
    line.envelope.power = powers > 1 ? std::min(powers, 2.0) : 1;
  } else {
    line.envelope.power = 1.5;
  }
  line.envelope.life = 1;
  line.envelope.life = usual / line.envelope.time_to(kUsualShare);

  if (line.envelope.life <
          tuning::kBriefShare * static_cast<double>(record.length() - line.onset) &&
      !settings.templated)
    return line;

  const Index longest = nearest(std::min(usual / 4, static_cast<double>(room) / 4));
  while (2 * lag < longest) {
    lag = correlation.steep_lag(frequency, std::min(kLagFactor * lag, longest));
    if (!record.read_to(start + 2 * lag + kCompared)) return line;
    frequency = correlation.refine(frequency, lag);
  }
  frequency = wrap_turns(frequency);
  if (!settings.in_band(frequency) || !(settings.iq || frequency > 0)) return line;
  line.frequency = frequency;
  line.t0 = record.timing().known() ? record.timing().t0 : static_cast<double>(line.onset);
  line.span = {line.onset, record.length()};
  if (!settings.templated) line.span.start = settled_start(record, line.onset, line);
  return line;
}

bool keeps_falling(Record& record, const Candidate& line, double window) {
  constexpr double kLater = 3, kLeft = 0.4;  // a Lorentzian has then fallen to 0.34
  const double later =
      std::min(kLater * window, static_cast<double>(line.span.size()) - window / 4);
  if (!(later > 1.5 * window)) return true;
  const Index size =
      kSummed * std::clamp<Index>(nearest(3 * ripple_period(line.frequency) / kSummed), 4, 16);
  const Index start = record.block_of(line.span.start) + 1,
              late = std::min(line.span.start + nearest(later), line.span.stop - size);
  const double limit = std::pow(kLeft, 2 * later / (kLater * window)) *
                       record.level_of_blocks({start, start + size / kSummed}).power;
  const Span rest{record.block_of(late), record.blocks()};
  return !(record.peek({late, late + size}).power > limit) &&
         (rest.size() <= 0 || record.level_of_blocks(rest).power < limit);
}

// A rival has no more power than the span holds beside the line. It may outlast the line, but only
// as far as the record's power allows.
bool is_strongest(const Settings& settings, const Record& record, Span span, double power) {
  constexpr double kLeastShare = 0.75;
  const Level level = record.level(span);
  if (!(power > kLeastShare * level.power)) return false;
  if (settings.reads_little()) return true;
  const Span rest{span.stop, record.length()};
  const double beside = std::max(level.power - power, 0.0),
               energy = power * static_cast<double>(span.size());
  if (beside * static_cast<double>(span.size() + rest.size()) < energy / 2) return true;
  const double later =
      std::min(beside, record.level(rest).power) * static_cast<double>(rest.size());
  return beside * static_cast<double>(span.size()) + later < energy / 2;
}

}  // namespace fidfreq
