#include "estimate/search/pursuit.hpp"

#include "estimate/search/mains.hpp"
#include "signal/demodulator.hpp"
#include "signal/interruption.hpp"

namespace fidfreq {
namespace {

constexpr Index kShortestFrame = 48, kFewestSamples = 8;
constexpr double kSlowCycles =
    8;  // with fewer in a frame, the offset and the peak affect each other
constexpr double kTolerance = 0.02;
constexpr double kDies = 2;     // nepers in the record
constexpr double kSpur = 1e-3;  // of an I/Q decay's energy
constexpr int kSlowSteps = 24;

// True if `brief` is the pulse's transient, and `lasting` the line.
bool yields(const Match& brief, const Match& lasting, bool iq) {
  if (iq && lasting.fit.energy < kSpur * brief.fit.energy) return false;
  const Index wait = std::max(brief.gone, lasting.span.start) - brief.span.start;
  if (lasting.life() < tuning::kOutlasts * static_cast<double>(wait) || lasting.hum) return false;
  const bool within_width =
      separation(brief.fit.frequency(), lasting.fit.frequency()) * brief.life() * kTwoPi <
      tuning::kOwnShape;
  return within_width ||
         (brief.cycles() < tuning::kTransientCycles && lasting.decays &&
          lasting.fall() > tuning::kSureFall) ||
         (!brief.oscillates && lasting.oscillates);
}

}  // namespace

Pursuit::Pursuit(const Settings& settings, Budget& budget)
    : settings_(settings),
      budget_(budget),
      re_(settings.length + kLanes<float>),
      im_(settings.iq ? settings.length + kLanes<float> : 0),
      tapered_((settings.iq ? 2 : 1) * settings.length),
      matches_(tuning::kMostPeaks) {
  if (settings.never_allocates())
    spectrogram_.emplace(settings.length, settings.iq, kShortestFrame);
}

Pursuit::Choice Pursuit::run(const Record& record, Span span, bool sliding) {
  constexpr double kOvershadows = 30;  // the skirts of such a peak may hide those in the band
  constexpr int kMostUnconfirmed = 3;
  if (!spectrogram_) spectrogram_.emplace(settings_.length, settings_.iq, kShortestFrame);
  const Signal x = record.signal().part(span);
  std::copy_n(x.re, x.length, &re_[span.start]);
  if (x.im) std::copy_n(x.im, x.length, &im_[span.start]);
  stop_ = span.stop, count_ = 0, tapered_span_ = {}, level_ = 0, zero_ = record.zero();

  const double work = work_of(tuning::kSpectrumWork, settings_.length) + 4 * tuning::kSolveWork;
  bool cut_short = false;
  double energy = 0;
  Match* subtracted = nullptr;
  const Match* fading = nullptr;  // the line, unless a far taller and briefer one comes
  int unconfirmed = 0;
  for (Index start = span.start;
       count_ < tuning::kMostPeaks && span.stop - start >= kFewestSamples;) {
    allow_interruption();
    cut_short = count_ > 0 && budget_.left() < work;
    if (cut_short) break;
    budget_.spend(work);
    if (subtracted) subtract(*subtracted);
    if (!subtracted || subtracted != fading) centre({start, span.stop});
    const auto peaks = spectrogram_->strongest(
        cleaned().part({start, span.stop}), settings_.band_low, settings_.band_high,
        sliding && !fading, fading ? span.size() / 8 : span.size());
    if (count_ == 0) energy = spectrogram_->energy();
    // A strong peak's own skirts hide the noise around it, which shows only once it is subtracted.
    if (subtracted) {
      judge(*subtracted, record);
      if (!subtracted->confirmed && ++unconfirmed == kMostUnconfirmed) break;
    }
    const Peak& peak = peaks.anywhere.energy > kOvershadows * peaks.in_band.energy ? peaks.anywhere
                                                                                   : peaks.in_band;
    if (!peak.found() ||
        (fading && peak.energy * (settings_.iq ? 1 : 4) <
                       std::norm(fading->fit.amplitude) * static_cast<double>(peak.frame.size())))
      break;
    // Nothing so weak could take the place of a decay that has been waited out.
    if (settings_.iq && count_ > 0 && matches_[0].gone > 0 && matches_[0].oscillates &&
        matches_[0].in_band && 2 * peak.energy < kSpur * matches_[0].fit.energy)
      break;
    Match& match = matches_[count_++] = fit(peak, start);
    judge(match, record);
    const bool usable = match.confirmed && match.decays && match.in_band && !match.leftover;
    const bool brief = match.life() < tuning::kBriefShare * static_cast<double>(span.size());
    sliding &= !(usable && match.oscillates && (match.slid || !brief));
    subtracted = nullptr;
    if (match.confirmed && brief && match.span.start == start && (usable || !match.oscillates)) {
      const double nepers = std::log(std::max(match.fit.energy / match.noise, 400.0)) / 2;
      start = match.gone = start + nearest(std::min(nepers, 12.0) * match.life()) + 1;
    } else if (usable && match.oscillates && match.fall() > tuning::kSureFall &&
               (count_ == 1 || match.cycles() > kSlowCycles)) {
      if (fading || match.fall() > kDies || std::norm(match.fit.amplitude) > match.noise) break;
      fading = subtracted = &match;
    } else {
      subtracted = &match;
    }
  }
  Choice choice = choose();
  // A line that dies away would hardly have lost its place, nor would one that holds most of the
  // energy.
  const bool is_sure =
      choice.line && choice.line->decays &&
      (2 * choice.line->fit.energy > energy
           ? choice.line->gone == 0 || choice.line->cycles() > tuning::kTransientCycles
           : choice.line->gone == 0 && choice.line->fall() > kDies);
  choice.cut_short = cut_short && !is_sure;
  return choice;
}

Match Pursuit::follow(const Record& record, const Candidate& line) {
  constexpr int kSteps = 3;
  Match match;
  match.span = line.span, match.noise = kInfinity;
  match.fit =
      run_fit(record.signal().part(line.span), {-1 / line.envelope.life, kTwoPi * line.frequency},
              {}, kSteps, 5 * kTolerance);
  match.offset = match.fit.offset;
  return match;
}

Match Pursuit::fit(const Peak& peak, Index start) {
  constexpr double kFrameInLives = 1.26;  // such a frame matches an exponential best
  constexpr double kFewCycles = 4;
  Match match;
  match.span = {start + peak.frame.start, stop_};
  match.slid = peak.frame.start > 0;
  const auto frame = static_cast<double>(peak.frame.size());
  const double from_edge =
      settings_.iq ? std::abs(peak.frequency) : std::min(peak.frequency, 0.5 - peak.frequency);
  const bool slow = from_edge * frame < kSlowCycles, whole = peak.frame.stop + start == stop_;
  // At just 0 Hz or Nyquist, a real sinusoid has no slope to follow.
  const double frequency =
      settings_.iq ? peak.frequency : std::clamp(peak.frequency, 0.1 / frame, 0.5 - 0.1 / frame);
  const Complex pole(-(whole ? 0.5 : kFrameInLives) / frame, kTwoPi * frequency);
  refit(match, pole, slow);
  for (int round = 0; round < 2 && match.cycles() > kFewCycles && budget_.left() > 0; ++round) {
    const Index onset = onset_of(match, start);
    if (onset == start || onset == match.span.start) break;
    match.span.start = onset, match.sets_in = true, match.slid = true;
    refit(match, {std::min(match.fit.pole.real(), pole.real()), match.fit.pole.imag()}, slow);
  }
  if (settings_.iq && slow) drop_offset(match);
  match.offset = level_ + match.fit.offset;
  const double angle = wrap_angle(match.fit.pole.imag());
  match.fit.pole.imag(settings_.iq ? angle : std::abs(angle));
  if (!settings_.iq && angle < 0) match.fit.amplitude = std::conj(match.fit.amplitude);
  return match;
}

double Pursuit::work_of(double for_each, Index samples) const {
  return for_each * static_cast<double>(samples * (settings_.iq ? 2 : 1));
}

// It takes at least one step, and no more than leave the later stages most of the budget.
Exponential Pursuit::run_fit(Signal x, Complex pole, std::optional<Complex> offset, int most_steps,
                             double tolerance) {
  constexpr double kShare = 2.5;
  const double work = work_of(tuning::kPassWork, x.length) + tuning::kSolveWork;
  const auto steps =
      static_cast<int>(std::clamp<double>(budget_.left() / (kShare * work), 1, most_steps));
  const Exponential fit = fit_.run(x, pole, offset, steps, tolerance);
  budget_.spend(work * fit.steps);
  return fit;
}

void Pursuit::refit(Match& match, Complex pole, bool slow) {
  constexpr double kHardlyTurning = 0.5;
  constexpr int kSteps = 8;
  const Signal x = cleaned().part(match.span);
  match.fit = run_fit(x, pole, slow ? std::nullopt : std::optional<Complex>(0),
                      slow ? kSlowSteps : kSteps, kTolerance);
  // Less than so much of a cycle is no oscillation, and a plain decay describes it better.
  if (!settings_.iq && slow && pole.imag() < kPi / 2 && match.cycles() < kHardlyTurning)
    match.fit = run_fit(x, pole.real(), {}, kSlowSteps, kTolerance / 20);
}

// The sample before which the record is better explained without this peak, if it is surely not
// there. Otherwise it returns `start`. Each round compares blocks, within two blocks of the last.
Index Pursuit::onset_of(const Match& match, Index start) {
  constexpr Index kBlocks = 16;
  constexpr double kAbsent = 0.15, kChance = 8,
                   kSurely = 15;  // of the peak's power; and the noise's
  const double frequency = match.fit.frequency(), half = settings_.iq ? 1 : 0.5;
  const double noise = spectrogram_->noise_under(frequency, match.life());
  Index onset = start;
  for (Span part{start, std::min(match.span.start + nearest(match.life()), stop_)};
       part.size() >= 2 * kBlocks;) {
    const bool is_first = onset == start;
    // A real peak's size shows only over a period.
    const Index size = std::max(part.size() / kBlocks,
                                is_first && !settings_.iq ? nearest(ripple_period(frequency)) : 1);
    double gain = 0, most = is_first ? kSurely * noise : 0;
    onset = part.start;
    for (Index at = part.start; at + size <= part.stop; at += size) {
      const auto time = static_cast<double>(at - match.span.start), n = static_cast<double>(size);
      const Complex seen = sum_at(cleaned().part({at, at + size}), frequency) / n;
      const Complex expected = half * match.fit.amplitude * turn(frequency * time) *
                               std::exp(-match.fit.rate() * std::max(time, 0.0));
      if (is_first && std::norm(seen) > kAbsent * std::norm(expected) + kChance * noise / n) break;
      gain += n * (std::norm(expected - seen) - std::norm(seen));
      if (gain > most) most = gain, onset = at + size;
    }
    if (onset == start) break;
    part = {std::max(onset - size, start + 1), std::min(onset + size, stop_)};
  }
  // An echo does not set in, but swells.
  const Span before{std::max(onset - nearest(match.life() / 4), start),
                    onset - nearest(match.life() / 32)};
  const auto n = static_cast<double>(before.size());
  return n > 0 && std::norm(sum_at(cleaned().part(before), frequency)) >
                      square(kAbsent * n * half) * std::norm(match.fit.amplitude) +
                          kChance * noise * n
             ? start
             : onset;
}

// An I/Q line shows an offset only if it dies away or turns several times. Otherwise the offset is
// taken to be none, if that explains the record too. The line's energy stays that of what changes.
void Pursuit::drop_offset(Match& match) {
  constexpr double kDead = 4, kTurns = 2, kExplained = 0.8;
  if (match.fall() > kDead || match.cycles() > kTurns) return;
  const Signal x = cleaned().part(match.span);
  const auto n = static_cast<double>(x.length);
  const Complex zero = zero_ - level_, mean = match.fit.mean - zero;
  const Complex early = level_of(x.part({0, x.length / 3})).mean - zero;
  const Complex pole = 3 / n * std::log(mean / early);
  Exponential fit =
      run_fit(x, {std::min(pole.real(), 0.0), pole.imag()}, zero, kSlowSteps, kTolerance);
  if (!(fit.energy - n * std::norm(mean) > kExplained * match.fit.energy)) return;
  fit.energy = match.fit.energy;
  match.fit = fit;
}

void Pursuit::judge(Match& match, const Record& record) {
  const double rounding = square(tuning::kRounding) * match.fit.energy / match.life();
  match.noise = std::max(spectrogram_->noise_under(match.fit.frequency(), match.life()), rounding) /
                (settings_.iq ? 2 : 1);
  match.confirmed = is_confirmed(match);
  match.in_band = settings_.in_band(match.fit.frequency());
  const double error = std::sqrt(match.fit.rate_variance * match.noise);
  match.decays =
      match.fit.rate() > tuning::kSeenDecay * error && match.fall() > tuning::kLeastFall &&
      (match.fall() > tuning::kSureFall || !match.confirmed || tapered_fall_agrees(match, record));
  // An I/Q line may rest at 0 Hz, as long as it decays.
  match.oscillates = match.cycles() > tuning::kFewestCycles ||
                     (settings_.iq && match.decays && match.fall() > tuning::kPlainFall);
  constexpr double kSpike = 8;  // samples
  // One exponential fits a baseline or a line only roughly, and what it leaves is no line.
  match.leftover =
      (match.slid && match.life() < kSpike) || is_harmonic(match) ||
      std::any_of(matches_.data(), &match, [&](const Match& earlier) {
        const double apart = kTwoPi * separation(match.fit.frequency(), earlier.fit.frequency());
        const bool is_steady = earlier.oscillates && earlier.fall() <= 1;
        return earlier.gone == 0 && match.fit.energy < earlier.fit.energy / 4 &&
               (is_steady
                    ? apart * match.life() < tuning::kOwnShape / 2 &&
                          std::abs(match.fit.amplitude) < std::abs(earlier.fit.amplitude)
                    : apart * earlier.life() < tuning::kOwnShape && earlier.life() > kSpike) &&
               !(settings_.iq && !earlier.oscillates);
      });
}

// True of a small peak at just twice or three times the frequency of a tall one in the band.
bool Pursuit::is_harmonic(const Match& match) const {
  constexpr double kLargest = 0.02;  // of the tall one's energy
  return std::any_of(matches_.data(), &match, [&](const Match& tall) {
    const auto lies_at = [&](double times) {
      const double wanted = wrap_turns(times * tall.fit.frequency());
      return separation(match.fit.frequency(), settings_.iq ? wanted : std::abs(wanted)) *
                 tall.life() <
             0.1;
    };
    return tall.in_band && tall.oscillates && match.fit.energy < kLargest * tall.fit.energy &&
           match.fall() < 3 * tall.fall() + tuning::kSureFall && (lies_at(2) || lies_at(3));
  });
}

// Fisher's F, since the noise is known from few values.
bool Pursuit::is_confirmed(const Match& match) const {
  const double band = settings_.band_high - settings_.band_low,
               values = spectrogram_->noise_values();
  const double places =
      std::max(band * static_cast<double>(match.span.size()), 8.0) * (match.slid ? 30 : 1);
  return match.fit.energy / (2 * match.noise) >
         values * std::expm1((std::log(places) + tuning::kConfirmed) / values);
}

// Other peaks leak into a fit, and can make a steady tone seem to fall. Under a sin^4 taper they do
// not, and the first moment about the middle gives the fall.
bool Pursuit::tapered_fall_agrees(const Match& match, const Record& record) {
  constexpr double kMainLobe = 4;                               // in bins
  constexpr double kVariance = 1.0 / 12 - 5 / (8 * kPi * kPi);  // of the taper, over its length^2
  constexpr double kNoisier = 2.1;                              // than the fit without a taper
  const Index n = match.span.size();
  const auto length = static_cast<double>(n);
  if (match.cycles() < kMainLobe || !budget_.affords(work_of(tuning::kSpectrumWork, n)))
    return true;
  float *re = tapered_.data(), *im = settings_.iq ? re + n : nullptr;
  if (tapered_span_.start != match.span.start || tapered_span_.stop != match.span.stop) {
    tapered_span_ = match.span;
    const Signal x = record.signal().part(match.span);
    const Complex mean = record.level(match.span).mean, step = turn(0.5 / length);
    Complex arc = turn(0.25 / length);
    for (Index i = 0; i < n; ++i, arc *= step) {
      const Complex value = square(square(arc.imag())) * (x[i] - mean);
      re[i] = static_cast<float>(value.real());
      if (im) im[i] = static_cast<float>(value.imag());
    }
  }
  const Moments sums = kernels().moments(re, im, n, 0, -match.fit.frequency());
  const Complex centre = Complex(sums.re[1], sums.im[1]) / Complex(sums.re[0], sums.im[0]);
  const double fall = ((length - 1) / 2 - centre.real()) / (kVariance * length);
  const double error = kNoisier * length * std::sqrt(match.fit.rate_variance * match.noise);
  return fall > std::max(match.fall() / 2 - 2 * error, error / 2);
}

void Pursuit::subtract(const Match& match) {
  const Complex size = match.fit.amplitude, pole = match.fit.pole;
  const Index start = match.span.start,
              n = std::min(match.span.size(), nearest(20 * match.fit.life()) + 1);
  kernels().subtract_exponential(&re_[start], settings_.iq ? &im_[start] : nullptr, n,
                                 reinterpret_cast<const double*>(&size),
                                 reinterpret_cast<const double*>(&pole));
}

void Pursuit::centre(Span span) {
  for (float* channel : {re_.data(), im_.data()}) {
    if (!channel) continue;
    const double sum = kernels().single.summarize(channel + span.start, span.size()).sum;
    kernels().single.shift_and_scale(channel + span.start, span.size(),
                                     sum / static_cast<double>(span.size()), 1);
    level_ += sum / static_cast<double>(span.size()) *
              (channel == re_.data() ? Complex(1) : Complex(0, 1));
  }
}

// A line that decays comes before one that may be a steady tone, that before the mains, and that
// before what hardly oscillates. Among equals the strongest wins, unless it is a transient.
Pursuit::Choice Pursuit::choose() {
  constexpr double kClose = 0.6;  // of the line's energy
  mark_hum(matches_.data(), count_, settings_.sample_rate);
  const auto rank = [&](const Match& m) {
    // Drift has humps of a few cycles, which fall by chance.
    const bool drifts = !settings_.iq && m.cycles() < kSlowCycles &&
                        (m.fall() < 1 || (!matches_[0].oscillates && m.fall() < 3));
    return !m.oscillates ? 0 : m.hum ? 1 : drifts ? 2 : m.decays ? 4 : 3;
  };
  // Beside a far taller decay of many cycles, a line that slowly fades is a spur.
  const auto is_spur = [](const Match& a, const Match& b) {
    return a.fall() < kDies && b.fall() > kDies && b.cycles() > tuning::kTransientCycles &&
           std::abs(b.fit.amplitude) > 2 * std::abs(a.fit.amplitude);
  };
  const auto is_better = [&](const Match* a, const Match* b) {
    if (b && rank(*a) == rank(*b) && (is_spur(*a, *b) || is_spur(*b, *a))) return is_spur(*b, *a);
    return !b || std::pair(rank(*a), a->fit.energy) > std::pair(rank(*b), b->fit.energy);
  };
  Choice choice;
  Match* best = nullptr;
  for (Match* match = matches_.data(); match != matches_.data() + count_; ++match) {
    choice.notes.add(Note::kOutsideBand, match->confirmed && match->oscillates && !match->in_band);
    if (!match->confirmed || !match->in_band || match->leftover) continue;
    if (is_better(match, best)) best = match;
  }
  if (best && best->gone > 0) {
    Match* lasting = nullptr;
    for (Match* match = matches_.data(); match != matches_.data() + count_; ++match) {
      if (match->confirmed && match->in_band && !match->leftover &&
          yields(*best, *match, settings_.iq) && is_better(match, lasting))
        lasting = match;
    }
    if (lasting) best = lasting;
  }
  // A real decay that does not oscillate is a baseline, and weaker steady tones beside it are no
  // line.
  const Match& first = matches_[0];
  if (best && !(best->decays && best->fall() > tuning::kSureFall) && first.confirmed &&
      first.in_band && !first.oscillates && !first.slid && first.fall() > 2 * kDies)
    best = matches_.data();
  if (!best) return choice.notes.add(Note::kNoPeak), choice;
  choice.notes = {};
  for (const Match* match = matches_.data(); match != matches_.data() + count_; ++match) {
    if (match == best || !match->confirmed) continue;
    if (match->gone > 0 && 2 * match->life() < best->life() && (match < best || best->gone == 0)) {
      choice.waited = std::max(choice.waited, match->gone);
      continue;
    }
    if (!match->oscillates && !match->leftover && std::isnan(choice.baseline) &&
        match->span.start == best->span.start)
      choice.baseline = match->fit.rate();
    choice.notes.add(Note::kCloseChoice, match->in_band && rank(*match) == rank(*best) &&
                                             match->fit.energy > kClose * best->fit.energy);
  }
  choice.notes.add(Note::kMains, best->hum);
  choice.line = *best;
  return choice;
}

}  // namespace fidfreq
