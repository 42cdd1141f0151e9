#include "estimate/search/pursuit.hpp"

#include "estimate/search/mains.hpp"
#include "signal/interruption.hpp"

namespace fidfreq {
namespace {

constexpr Index kShortestFrame = 48, kFewestSamples = 8;
constexpr double kSlowCycles =
    8;  // with fewer in a frame, the offset and the peak affect each other

// True if `brief` is the pulse's transient, and `lasting` the line.
bool yields(const Match& brief, const Match& lasting) {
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

Pursuit::Pursuit(const Settings& settings)
    : settings_(settings),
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
  stop_ = span.stop, count_ = 0, tapered_span_ = {};
  centre(span);

  const int most = settings_.quick ? 2 : tuning::kMostPeaks;
  Match* subtracted = nullptr;
  int unconfirmed = 0;
  for (Index start = span.start; count_ < most && span.stop - start >= kFewestSamples;) {
    allow_interruption();
    const auto peaks = spectrogram_->strongest(cleaned().part({start, span.stop}),
                                               settings_.band_low, settings_.band_high, sliding);
    // A strong peak's own skirts hide the noise around it, which shows only once it is subtracted.
    if (subtracted) {
      judge(*subtracted, record);
      if (!subtracted->confirmed && ++unconfirmed == kMostUnconfirmed) break;
    }
    const Peak& peak = peaks.anywhere.energy > kOvershadows * peaks.in_band.energy ? peaks.anywhere
                                                                                   : peaks.in_band;
    if (!peak.found()) break;
    Match& match = matches_[count_++] = fit(peak, start);
    judge(match, record);
    const bool usable = match.confirmed && match.decays && match.in_band && !match.leftover;
    const bool brief = match.life() < tuning::kBriefShare * static_cast<double>(span.size());
    subtracted = nullptr;
    if (match.confirmed && brief && match.span.start == start && (usable || !match.oscillates)) {
      const double nepers = std::log(std::max(match.fit.energy / match.noise, 400.0)) / 2;
      start = match.gone = start + nearest(std::min(nepers, 12.0) * match.life()) + 1;
      if (start < span.stop) centre({start, span.stop});
    } else if (usable && match.oscillates && match.fall() > tuning::kSureFall &&
               (count_ == 1 || match.cycles() > kSlowCycles)) {
      break;
    } else {
      subtract(match), subtracted = &match;
      centre({start, span.stop});
    }
  }
  return choose();
}

Match Pursuit::fit(const Peak& peak, Index start) {
  constexpr double kFrameInLives = 1.26;  // such a frame matches an exponential best
  constexpr double kTolerance = 0.02, kHardlyTurning = 0.5;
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
  match.fit = fit_.run(cleaned().part(match.span), pole, slow,
                       settings_.quick ? 3
                       : slow          ? 24
                                       : 8,
                       kTolerance);
  // Less than so much of a cycle is no oscillation, and a plain decay describes it better.
  if (!settings_.iq && slow && peak.frequency < 0.25 && match.cycles() < kHardlyTurning)
    match.fit = fit_.run(cleaned().part(match.span), pole.real(), true, settings_.quick ? 3 : 24,
                         kTolerance / 20);
  const double angle = wrap_angle(match.fit.pole.imag());
  match.fit.pole.imag(settings_.iq ? angle : std::abs(angle));
  if (!settings_.iq && angle < 0) match.fit.amplitude = std::conj(match.fit.amplitude);
  return match;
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
  match.oscillates = match.cycles() > tuning::kFewestCycles || (settings_.iq && match.fall() > 1);
  // One exponential fits a baseline or a line only roughly, and what it leaves is no line.
  match.leftover =
      is_harmonic(match) || std::any_of(matches_.data(), &match, [&](const Match& earlier) {
        const double apart = kTwoPi * separation(match.fit.frequency(), earlier.fit.frequency());
        return earlier.gone == 0 && apart * earlier.life() < tuning::kOwnShape &&
               match.fit.energy < earlier.fit.energy / 4 &&
               (!earlier.oscillates || earlier.fall() > 1) &&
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
  if (match.cycles() < kMainLobe || settings_.quick) return true;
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
  const auto is_better = [&](const Match* a, const Match* b) {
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
      if (match->confirmed && match->in_band && !match->leftover && yields(*best, *match) &&
          is_better(match, lasting))
        lasting = match;
    }
    if (lasting) best = lasting;
  }
  if (!best) return choice.notes.add(Note::kNoPeak), choice;
  choice.notes = {};
  for (const Match* match = matches_.data(); match != matches_.data() + count_; ++match) {
    if (match == best || !match->confirmed) continue;
    if (match->gone > 0 && 2 * match->life() < best->life() && (match < best || best->gone == 0)) {
      choice.waited = std::max(choice.waited, match->gone);
      continue;
    }
    if (!match->oscillates && std::isnan(choice.baseline) && match->span.start == best->span.start)
      choice.baseline = match->fit.rate();
    choice.notes.add(Note::kCloseChoice, match->in_band && rank(*match) == rank(*best) &&
                                             match->fit.energy > kClose * best->fit.energy);
  }
  choice.notes.add(Note::kMains, best->hum);
  choice.line = *best;
  return choice;
}

}  // namespace fidfreq
