#include "estimate/jobs/track.hpp"

#include "estimate/jobs/line_model/matched_filter.hpp"
#include "estimate/jobs/line_model/modeller.hpp"
#include "estimate/jobs/line_model/tuning.hpp"
#include "estimate/jobs/line_model/verdict.hpp"
#include "estimate/prepare/rails.hpp"

namespace fidfreq::jobs {
namespace {

constexpr int kMostLines = 9;  // the leakage of fainter ones counts as noise
// A line is still there if it gains this where it was expected. Noise does once in 10,000.
constexpr double kExpectedGain = 21;
// In cycles over an interval: what is nearer to a line is its own change of shape.
constexpr double kOwn = 1.6;
constexpr int kHighestPower = 3;
constexpr double kSlightBend = 0.03;  // radians at the ends: one linear step is then enough

// Cycles over the interval, from its centre to its ends.
double sweep(const Line& line) { return 2 * std::abs(line.exponent[2].imag()) / kPi; }

}  // namespace

Tracker::Tracker(const fidfreq_options& options, const Density& density, double interval)
    : plan_(options, density),
      interval_(interval),
      loader_(options.length, options.iq != 0),
      set_(options.length, options.iq != 0, kInfinity),
      re_(options.length),
      im_(options.iq != 0 ? options.length : 0) {}

void Tracker::add(const Samples& samples) {
  const auto first = static_cast<Index>(intervals_.size());
  for (Index k = first; edge(k + 1) - edge(first) <= samples.length; ++k) {
    Samples own = samples;
    own.re += (edge(k) - edge(first)) * samples.stride;
    if (own.im) own.im += (edge(k) - edge(first)) * samples.stride;
    own.length = edge(k + 1) - edge(k);
    const double centre = (static_cast<double>(k) + 0.5) * interval_ - static_cast<double>(edge(k));
    intervals_.push_back(measure(own, centre));
  }
}

Interval Tracker::measure(const Samples& samples, double centre) {
  const Settings& settings = plan_.settings;
  const Record record = loader_.run(samples, settings.timing);
  scale_ = record.scale;
  Interval found;
  found.flags = record.finite ? FIDFREQ_FLAG_NO_SIGNAL : FIDFREQ_FLAG_NON_FINITE;
  // An I/Q line that hardly turns cannot be told from an offset, so none is fitted beside it.
  const auto is_slow = [&](const Line& line) {
    return settings.iq && std::abs(line.frequency()) * interval_ < kOwn;
  };
  const bool was_slow = !carried_.empty() && is_slow(carried_[0]);
  bool followed = record.usable() && record.signal.length - record.first >= samples.length / 2;
  if (followed) {
    followed = follow(record, centre, was_slow);
    const bool may_be_slow = followed ? is_slow(set_.model().lines[0])
                                      : settings.iq && carried_.empty() &&
                                            settings.band_low * interval_ < kOwn &&
                                            settings.band_high * interval_ > -kOwn;
    if (!was_slow && may_be_slow) followed = follow(record, centre, true);
  }
  if (followed) {
    const bool cut = set_.rows().values.length < samples.length;
    const std::uint32_t flags =
        flag_if(cut || is_interrupted(), FIDFREQ_FLAG_POOR_FIT) |
        flag_if(is_beside_tone(), FIDFREQ_FLAG_INTERFERENCE) |
        flag_if(std::isfinite(nearest_rail(set_.rows().values)), FIDFREQ_FLAG_CLIPPED);
    found = read_main(record);
    found.flags = flags;
    if ((flags & FIDFREQ_FLAG_POOR_FIT) == 0 || carried_.empty())
      remember((flags & ~FIDFREQ_FLAG_INTERFERENCE) == 0);
  }
  for (Line& line : carried_) line.exponent[1] += 4.0 * line.exponent[2];  // two units later
  return found;
}

// Returns true if the line is there.
bool Tracker::follow(const Record& record, double centre, bool slow) {
  set_.open(record.signal, {record.first, record.signal.length});
  Model& m = set_.model();
  m.baseline_terms = slow ? 1 : baseline_terms_;
  if (slow) {
    const Signal x = set_.rows().values;
    const double size = std::sqrt(kernels().single.dot(x.re, x.re, x.length) / set_.length());
    m.baseline[0] = record.zero;
    m.offset = {record.zero, 1e-5 * size + 1e-9 * std::abs(record.zero) + 1e-30};
  }
  set_.solver().allow(kMethodPasses * kMostLines, std::max<Index>(record.signal.length, 1024));
  carry(record, centre);
  grow(centre);
  if (has_main_ || choose_main()) return plan_.settings.in_band(wrap_turns(m.lines[0].frequency()));
  // In a narrow band, noise has fewer chances.
  const Settings& settings = plan_.settings;
  const auto match = set_.best_match([&](double frequency) { return settings.in_band(frequency); });
  return settings.has_band && m.count < kMostLines && match.gain > 0 && add_match(match, centre) &&
         choose_main();
}

// Fits the last interval's lines where they should now be, and drops those that are not there.
void Tracker::carry(const Record& record, double centre) {
  Model& m = set_.model();
  const Signal x = set_.rows().values;
  for (const Line& last : carried_) {
    Line& line = set_.add(last);
    line.origin = centre;
    if (last.exponent[2] == 0.0 && std::isinf(m.offset.sigma)) {
      line.amplitude[0] = sum_at(x, x.length, line.frequency()) * ((m.iq ? 1 : 2) / set_.length()) *
                          turn(line.frequency() * (centre - static_cast<double>(record.first)));
    }
  }
  set_.fit();
  has_main_ = m.count > 0;
  const int before = m.count;
  std::array<bool, kMostLines> lost{};
  for (int j = 0; j < before; ++j) {
    const Line& line = m.lines[j];
    const double moved = separation(line.frequency(), carried_[j].frequency()) * interval_;
    const double noise = j == 0 ? noise_at(line).variance : set_.solver().squares() / set_.length();
    lost[j] = !(moved < kOwn && std::abs(line.exponent[1].real()) < kOwn * kPi &&
                set_.gain_of(j) > std::max(kExpectedGain * noise, set_.least_gain()));
  }
  for (int j = before; j-- > 0;) {
    if (lost[j]) set_.drop(j);
  }
  has_main_ &= !lost[0];
  if (m.count < before) set_.fit();
}

// A peak in the residuals is a line's change of shape, a drift, or another line.
void Tracker::grow(double centre) {
  Model& m = set_.model();
  for (int round = 0; round < 3 * kMostLines && !set_.solver().exhausted(); ++round) {
    const auto match = set_.best_match([](double /*frequency*/) { return true; });
    const double needed = confirming_gain(set_.length());
    const double white = set_.solver().squares() / (set_.length() * (m.iq ? 2 : 1));
    if (!(match.gain > std::max(std::min(needed, set_.length() / 8) * white, set_.least_gain())))
      return;
    if (3 * (m.unknowns() + 4) > set_.rows().values.length * (m.iq ? 4 : 2)) return;
    const double frequency = match.line.frequency();
    Line* near = std::find_if(m.lines.data(), m.lines.data() + m.count, [&](const Line& line) {
      return separation(line.frequency(), frequency) * interval_ < kOwn + sweep(line);
    });
    if (near != m.lines.data() + m.count) {
      const int power = highest_power(near->level_powers) + 1;
      if (power > kHighestPower || match.gain < needed * white) return;
      near->level_powers |= power_bit(power), near->phase_powers |= power_bit(power);
      set_.fit();
    } else if (std::abs(frequency) * interval_ < (m.iq ? 0.9 : tuning::kFewestCycles) &&
               std::isinf(m.offset.sigma) && (m.count > 0 || !m.iq)) {
      const double cycles = m.count > 0 ? std::abs(m.lines[0].frequency()) * interval_ : 2;
      if (m.baseline_terms >= most_baseline_terms(cycles / 2, m.iq) || match.gain < needed * white)
        return;
      ++m.baseline_terms;
      set_.fit();
    } else if (m.count == kMostLines || (has_main_ && is_interrupted()) ||
               !add_match(match, centre)) {
      return;
    }
  }
}

// A quick chirp shows as a broad peak, from which the fit may not find it unaided.
bool Tracker::add_match(const LineSet::Match& match, double centre) {
  constexpr double kWidestSweep = 64;  // cycles
  Model& m = set_.model();
  const double squares = set_.solver().squares();
  Line line = Line::lorentzian(centre, interval_ / 2, match.line.frequency(), kInfinity);
  const Signal x = set_.solver().residuals();
  const Index half = x.length / 2;
  const Complex amplitude =
      match.line.amplitude[0] * turn(line.frequency() * (centre - match.line.origin));
  const auto peak_of = [&](Signal part) {  // on a grid of half its resolution
    std::pair best(0.0, 0.0);
    for (int k = -static_cast<int>(kWidestSweep); k <= kWidestSweep; ++k) {
      const double frequency = line.frequency() + k / interval_;
      best = std::max(best, {std::norm(sum_at(part, half, frequency)), frequency});
    }
    return best;
  };
  line.amplitude[0] = amplitude;
  if (m.count == 0 && match.gain < 0.6 * squares && x.length > 8 * kWidestSweep) {
    const auto early = peak_of(x.part({0, half})), late = peak_of(x.part({half, 2 * half}));
    const double gain = (early.first + late.first) * (m.iq ? 1 : 2) / static_cast<double>(half);
    if (gain > 1.3 * match.gain &&
        std::min(early.first, late.first) > 0.5 * std::max(early.first, late.first)) {
      line = Line::lorentzian(centre, interval_ / 2, (early.second + late.second) / 2, kInfinity);
      line.phase_powers |= power_bit(2);
      line.exponent[2].imag(kPi * (late.second - early.second) * line.unit);
    }
  }
  set_.add(line);
  set_.fit();
  const NoiseLevel noise = noise_at(m.lines[m.count - 1]);
  const double gain = squares - set_.solver().squares();
  // Lines that are still to be found pass for noise at this one.
  if (gain > kExpectedGain * std::min(noise.variance, 4 * noise.broadband) &&
      std::abs(m.lines[m.count - 1].exponent[1].real()) < kOwn * kPi)
    return true;
  --m.count;
  set_.fit();
  return false;
}

// The one nearest to where the line was; or at first the tallest. Never one of its old neighbours.
bool Tracker::choose_main() {
  Model& m = set_.model();
  const Settings& settings = plan_.settings;
  const double needed = confirming_gain((settings.band_high - settings.band_low) * interval_);
  int best = -1;
  double most = -kInfinity;
  for (int j = 0; j < m.count; ++j) {
    const Line& line = m.lines[j];
    const auto apart = [&](const Line& other) {
      return separation(line.frequency(), other.frequency());
    };
    const bool is_neighbour =
        !carried_.empty() &&
        std::any_of(carried_.begin() + 1, carried_.end(), [&](const Line& other) {
          return apart(other) * interval_ < kOwn && apart(other) < apart(carried_[0]);
        });
    const bool turns = m.iq || std::min(line.frequency(), 0.5 - line.frequency()) * interval_ > 1;
    const double merit = carried_.empty() ? std::abs(line.amplitude[0]) : -apart(carried_[0]);
    if (merit > most && turns && !is_neighbour && settings.in_band(wrap_turns(line.frequency())) &&
        set_.gain_of(j) > needed * noise_at(line).error_variance())
      best = j, most = merit;
  }
  if (best < 0) return false;
  std::swap(m.lines[0], m.lines[best]);
  set_.fit();
  return has_main_ = true;
}

// True if some stretch is far better explained without the line, or is far rougher than the rest.
bool Tracker::is_interrupted() {
  constexpr Index kBlocks = 32, kShortest = 16;
  constexpr double kLarge = 0.25;  // of the line's size
  const Model& m = set_.model();
  const Signal r = set_.solver().residuals();
  const double channels = m.iq ? 2 : 1;
  const Index blocks = std::clamp<Index>(r.length / kShortest, 1, kBlocks);
  std::array<double, kBlocks> levels{};
  for (Index k = 0; k < blocks; ++k) {
    const Signal part = r.part({k * r.length / blocks, (k + 1) * r.length / blocks});
    const auto dot = kernels().single.dot;
    levels[k] =
        (dot(part.re, part.re, part.length) + (m.iq ? dot(part.im, part.im, part.length) : 0)) /
        (channels * static_cast<double>(part.length));
  }
  const double top = *std::max_element(levels.begin(), levels.end());
  const double usual = median(levels.data(), blocks),
               dof = channels * set_.length() / static_cast<double>(blocks);
  if (top > square(kLarge) * std::norm(m.lines[0].amplitude[0]) / 2 &&
      top > usual * std::max(3.0, 1 + 8 * std::sqrt(2 / dof) + 40 / dof))
    return true;

  set_.solver().subtract(m, set_.rows(), true, re_.data(), im_.data());
  const Signal alone{re_.data(), m.iq ? im_.data() : nullptr, r.length};
  const double limit = 1.5 * confirming_gain(set_.length()) * std::max(usual, set_.least_gain());
  double gain = 0;
  for (Index i = 0; i < r.length && gain <= limit; ++i)
    gain = std::max(gain + std::norm(r[i]) - std::norm(alone[i]), 0.0);
  return gain > limit;
}

// Notes the steady tones of this interval. Returns true if the line has come so near to a known one
// that the fit holds only their sum.
bool Tracker::is_beside_tone() {
  constexpr double kSame = 0.25;  // cycles over an interval
  constexpr int kSteady = 2;      // intervals
  const Model& m = set_.model();
  const auto cycles = [&](const Tone& tone, const Line& line) {
    return separation(tone.frequency, line.frequency()) * interval_;
  };
  const double noise = std::sqrt(noise_at(m.lines[0]).variance / set_.length()) / scale_;
  bool hidden = false;
  for (Tone& tone : tones_) {
    const bool is_fitted =
        std::any_of(m.lines.begin() + 1, m.lines.begin() + m.count,
                    [&](const Line& line) { return cycles(tone, line) < kSame; });
    const bool is_near = cycles(tone, m.lines[0]) < 2 * kOwn + sweep(m.lines[0]);
    hidden |= !is_fitted && is_near && tone.seen >= kSteady && tone.size > 3 * noise;
    tone.seen = is_fitted ? tone.seen + 1 : is_near ? tone.seen : 0;
  }
  tones_.erase(
      std::remove_if(tones_.begin(), tones_.end(), [](const Tone& tone) { return tone.seen == 0; }),
      tones_.end());
  for (int j = 1; j < m.count && tones_.size() < kMostLines; ++j) {
    const Line& line = m.lines[j];
    if (std::none_of(tones_.begin(), tones_.end(),
                     [&](const Tone& tone) { return cycles(tone, line) < kSame; }))
      tones_.push_back({line.frequency(), std::abs(line.amplitude[0]) / scale_, 1});
  }
  return hidden;
}

NoiseLevel Tracker::noise_at(const Line& line) const {
  return set_.noise_at(line, plan_.noise, scale_);
}

// The bend is left free here, and `finish` ties it to the frequencies on either side.
Interval Tracker::read_main(const Record& record) {
  Model& m = set_.model();
  Line& line = m.lines[0];
  ModelFit& solver = set_.solver();
  const Complex &a = line.amplitude[0], &rate = line.exponent[1], &bend = line.exponent[2];
  double variance = noise_at(line).error_variance(), step = 0;
  line.phase_powers |= power_bit(2);
  for (int round = 0; round < 2; ++round) {
    solver.linearise(m, set_.rows(), std::max(variance, set_.least_gain()));
    solver.take_only([](int /*column*/) { return true; });
    std::array<double, Model::kMostUnknowns> steps{};
    solver.equations().coefficients(steps.data());
    step = steps[solver.column_of(bend, 1)];
    if (round > 0 || std::abs(step) < kSlightBend ||
        square(step) < 9 * variance * set_.variance({{bend, 1}}))
      break;
    set_.fit();
    variance = noise_at(line).error_variance();
  }
  const Complex over = 1.0 / a;
  const LineSet::Terms phase{{a, 0, over.imag()}, {a, 1, over.real()}};
  const double of_bend = set_.variance({{bend, 1}});
  Interval found;
  found.amplitude = std::abs(a) / record.scale;
  found.frequency = rate.imag();
  found.phase = std::arg(a);
  found.bend_fitted = bend.imag();
  found.bend = bend.imag() + step;
  found.bend_variance = variance * of_bend;
  found.phase_per_bend = set_.covariance(phase, {{bend, 1}}) / of_bend;
  found.frequency_per_bend = set_.covariance({{rate, 1}}, {{bend, 1}}) / of_bend;
  found.phase_error =
      std::sqrt(variance * (set_.variance(phase) - square(found.phase_per_bend) * of_bend));
  found.error = std::sqrt(
      variance * (set_.variance({{rate, 1}}) - square(found.frequency_per_bend) * of_bend));
  return found;
}

// Only a line's frequency and chirp foretell the next interval.
void Tracker::remember(bool trusted) {
  const Model& m = set_.model();
  carried_.clear();
  for (int j = 0; j < (trusted ? m.count : 1); ++j) {
    Line& line = carried_.emplace_back(
        Line::lorentzian(0, interval_ / 2, m.lines[j].frequency(), kInfinity));
    if (const double bend = m.lines[j].exponent[2].imag();
        std::abs(bend) > kSlightBend && trusted) {
      line.phase_powers |= power_bit(2);
      line.exponent[2].imag(bend);
    }
  }
  // A drift is fitted for as long as it is there.
  const bool drifts = m.drifts(set_.solver().squares() / square(set_.length()) * 100);
  baseline_terms_ = trusted && drifts ? std::min(m.baseline_terms, 2) : 1;
}

std::vector<Interval> Tracker::finish() {
  std::vector<Interval> track = std::move(intervals_);
  intervals_.clear();
  tie_bends(track);
  unwrap_phases(track);
  const double rate = plan_.settings.sample_rate, to_cycles = 1 / (kPi * interval_);
  for (Interval& interval : track) {
    if (interval.ok()) interval.frequency = wrap_turns(interval.frequency * to_cycles) * rate;
    interval.error *= to_cycles * rate;
  }
  return track;
}

}  // namespace fidfreq::jobs
