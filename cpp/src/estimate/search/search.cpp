#include "estimate/search/search.hpp"

#include "estimate/prepare/rails.hpp"
#include "estimate/search/onset.hpp"

namespace fidfreq {
namespace {

// The matched filter fits an exponential to any shape. A line that keeps more of its size than that
// through its first life has a flat top, as a Gaussian has.
Envelope envelope_of(const Record& record, const Match& line, Index start) {
  constexpr double kExponential = 0.54, kFlatTopped = 0.8;  // the ratio of the two sums below
  constexpr double kFlatLives = 1.5;  // the true life of such a line, over the exponential's
  const Index life = nearest(line.life());
  if (line.fall() < 1 || start + life > line.span.stop ||
      std::abs(line.fit.frequency()) * line.life() < 4)
    return {line.fit.life()};
  const auto size = [&](Index first, Index stop) {
    const Index whole =
        nearest(whole_periods(static_cast<double>(stop - first), line.fit.frequency()));
    const Span span{start + first, std::min(start + first + whole, line.span.stop)};
    return std::abs(sum_at(record.signal().part(span), line.fit.frequency())) /
           static_cast<double>(span.size());
  };
  const double ratio = size(life / 2, life) / size(0, life / 4);
  const double error = std::isinf(line.noise) ? 0 : std::sqrt(6 * line.noise / line.fit.energy);
  const double flatness = (ratio - error - kExponential) / (kFlatTopped - kExponential);
  const double power = flatness > 0 ? 1 + std::min(flatness, 1.0) : 1;
  return {line.fit.life() * std::pow(kFlatLives, power - 1), power};
}

// The end of the last block that is far louder than the record is after `waited`.
Index end_of_loud(const Record& record, Index start, Index waited, Index stop) {
  constexpr double kLoud = 6;  // in power; a block of narrow-band noise reaches 5
  const Level later = record.level({waited, std::min(2 * waited - start + 8 * kSummed, stop)});
  for (Index k = record.block_of(waited); k-- > record.block_of(start);) {
    const Level block = record.level_of_blocks({k, k + 1});
    if (block.power + std::norm(block.mean - later.mean) > kLoud * later.power)
      return record.start_of(k + 1);
  }
  return start;
}

// True if the noise's variance is in proportion to the record's level, as that of counts is. The
// noise is what second differences leave once the line is filtered out.
bool has_shot_noise(const Record& record, const Candidate& line) {
  constexpr Index kParts = 4, kFewest = 64;
  constexpr double kLeastChange = 1.5;
  const Signal x = record.signal();
  const Index size = std::min<Index>(line.span.size(), nearest(4 * line.envelope.life)) / kParts;
  if (x.im || size < kFewest) return false;
  const auto level = [&](Index part) {
    const Index first = line.span.start + part * size;
    return (record.level({first, first + size}).mean - record.zero()).real();
  };
  const double change = level(0) / level(kParts - 1);
  if (!(level(kParts - 1) > 0 && change > kLeastChange) ||
      kernels().single.extremes(x.re + line.span.start, kParts * size).min < record.zero().real())
    return false;
  const double factor = 2 * turn(line.frequency).real();
  const auto variance = [&](Index part) {
    double sum = 0;
    const float* from = x.re + line.span.start + part * size;
    for (const float* p = from; p + 4 < from + size; ++p)
      sum += square(p[0] + p[4] - (2 + factor) * (p[1] + p[3]) + (2 + 2 * factor) * p[2]);
    return sum;
  };
  const double exponent = std::log(variance(0) / variance(kParts - 1)) / std::log(change);
  return exponent > 0.5 && exponent < 1.5;
}

// The first fifth of a life may still hold the pulse.
bool is_clipped(const Record& record, const Candidate& line) {
  const Index life = nearest(std::min(line.envelope.life, static_cast<double>(line.span.size())));
  return std::isfinite(
      nearest_rail(record.signal().part({line.span.start + life / 5, line.span.start + life})));
}

// True if the line grew smoothly to its start, as an echo does. A free decay is there at once.
bool rises_smoothly(const Record& record, Index onset, const Candidate& line, double noise) {
  constexpr double kLeastSize = 0.4, kGrowth = 1.5, kErrors = 4;
  const double life = std::min(line.envelope.life, static_cast<double>(line.span.size()));
  const Index start = line.span.start, half = std::min((start - onset) / 2, nearest(life));
  if (static_cast<double>(half) < std::max(life / 6, 4.0)) return false;
  const auto size = [&](Index first) {
    const Signal part = record.signal().part({first, first + half});
    const Complex offset =
        record.level({line.span.stop - line.span.size() / 4 - 1, line.span.stop}).mean *
        power_sums({0, -kTwoPi * line.frequency}, half)[0];
    return std::abs(sum_at(part, line.frequency) - offset);
  };
  const double before = size(start - half), error = std::sqrt(noise * static_cast<double>(half));
  return before > std::max({kLeastSize * size(start),
                            kErrors * error + kGrowth * size(std::max(start - 4 * half, onset))});
}

}  // namespace

bool Search::affords_events(Span span) {
  return budget_.affords(tuning::kEventsWork *
                         static_cast<double>(span.size() * (settings_.iq ? 2 : 1)));
}

bool Search::confirms(const Record& record, Candidate& line) {
  if (!affords_events(line.span) || is_clipped(record, line) || has_shot_noise(record, line))
    return false;
  const Match match = pursuit_.follow(record, line);
  if (kTwoPi * separation(match.fit.frequency(), line.frequency) * match.life() > 1 ||
      match.life() < tuning::kBriefShare * static_cast<double>(line.span.size()))
    return false;
  line.envelope = envelope_of(record, match, line.span.start);
  const Events::Cut cut = events_.first_decay(record, line.span, match, demodulator_);
  return cut.span.size() == line.span.size() && !cut.flat;
}

Candidate Search::run(Record& record, const Index onset) {
  constexpr int kMostEvents = 4;
  constexpr double kDiesAway = 3;  // nepers: no drive droops so far
  Candidate line;
  line.onset = onset;
  Span span{line.onset, record.length()};
  span.start += end_of_saturation(record.signal().part(span));
  const bool timed = record.timing().known() || line.onset > record.first();
  Pursuit::Choice choice = pursuit_.run(record, span, !timed && !settings_.never_allocates());
  Index pulse = onset;
  bool flat = false;
  for (int event = 0; event < kMostEvents && choice.line && choice.line->oscillates &&
                      !settings_.quick && affords_events(span);
       ++event) {
    const Index from = std::max(span.start, choice.waited);
    const Events::Cut cut =
        events_.first_decay(record, {from, span.stop}, *choice.line, demodulator_);
    if (cut.flat) choice.line->decays = false, flat = true;
    const Span rest{cut.span.start > from ? cut.span.start : span.start, cut.span.stop};
    if (rest.size() == span.size() && choice.line->span.start <= from) break;
    const Pursuit::Choice next = pursuit_.run(record, rest, false);
    // A steady tone that is switched off is still the only thing to measure.
    if (!next.line || (cut.driven && !next.line->decays)) {
      if (cut.driven) span.stop = rest.start, choice.line->decays = false, flat = true;
      break;
    }
    // What comes long after a known pulse is an echo, if a decay began with the pulse. Its rise
    // may have passed for a drive.
    if (const Span before{span.start, rest.start};
        timed && static_cast<double>(before.size()) > 2 * next.line->life()) {
      const Pursuit::Choice own =
          pursuit_.run(record, {before.start, before.stop - before.size() / 4}, false);
      if (own.line && own.line->decays && own.line->oscillates &&
          (!cut.driven || (own.line->gone == 0 && own.line->fall() > kDiesAway))) {
        span = {span.start, own.line->span.stop}, choice = own;
        line.notes.add(Note::kSecondPulse);
        continue;
      }
    }
    line.notes.add(Note::kDrive, cut.driven);
    line.notes.add(Note::kSecondPulse, rest.stop < span.stop);
    if (rest.start > span.start && (cut.driven || !timed)) pulse = rest.start;
    if (rest.start > span.start && !cut.driven && !timed)
      line.onset = rest.start - (rest.start - span.start) / 8;
    span = rest, choice = next;
  }
  // With no search for events, the line begins where its own fit says.
  if (settings_.quick && choice.line && choice.line->sets_in && !timed) {
    pulse = choice.line->span.start;
    line.onset = pulse - (pulse - span.start) / 8, span.start = pulse;
  }
  line.notes.add(choice.notes);
  line.notes.add(Note::kUnexplained, choice.cut_short);
  if (!choice.line) return line;

  const Match& match = *choice.line;
  line.frequency = match.fit.frequency();
  line.envelope = {match.fit.life()};
  line.decays = match.decays && !match.hum;
  line.may_decay = !flat && !match.hum && match.fall() > tuning::kSureFall / 2;
  line.baseline = choice.baseline;
  line.span = span;
  line.notes.add(Note::kTooFewCycles, !match.oscillates);
  if (match.fit.frequency() == 0 && !settings_.iq) {
    line.frequency = kNaN;
    return line;
  }
  if (choice.waited > 0)
    line.span.start = end_of_loud(record, span.start, choice.waited, span.stop);
  line.clipped = is_clipped(record, line);
  if (!line.clipped || std::abs(line.frequency) * line.envelope.life > tuning::kSeparatingCycles)
    line.span.start = settled_start(record, line.span.start, line);
  line.envelope = envelope_of(record, match, std::max(line.span.start, match.span.start));
  line.t0 = record.timing().known() ? record.timing().t0 : static_cast<double>(pulse);
  if (!line.notes.has(Note::kDrive) && choice.waited == 0)
    line.notes.add(Note::kEcho, rises_smoothly(record, onset, line, match.noise));
  line.counts = has_shot_noise(record, line);
  return line;
}

}  // namespace fidfreq
