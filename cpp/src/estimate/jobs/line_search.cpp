// Seeds a set of lines, and finds the samples on which it holds.
#include "estimate/jobs/line_search.hpp"

#include "estimate/jobs/line_model/clean_start.hpp"
#include "estimate/jobs/line_model/modeller.hpp"
#include "estimate/jobs/line_model/tones.hpp"
#include "estimate/jobs/line_model/tuning.hpp"
#include "fitting/statistics.hpp"

namespace fidfreq::jobs {
namespace {

constexpr double kBriefest = 3;  // samples: the life of the briefest line that is looked for
// A part that lives under this share of the tallest line is the pulse. A g-2 probe's leak has
// under 1%; the broad lines of a phosphorus spectrum have 9%.
constexpr double kPulseLife = 0.03;
constexpr Index kFewestRows = 12;

}  // namespace

LineSearch::LineSearch(const Plan& plan, const Record& record, const Peaks& peaks)
    : set(record.signal.length, plan.settings.iq, kBriefest),
      onset(peaks.head.onset),
      plan_(plan),
      record_(record),
      peaks_(peaks),
      canvas_(record.signal.length, plan.settings.iq),
      life_(peaks.found() ? peaks.line.life : static_cast<double>(record.signal.length) / 4),
      doubtful_(doubtful_start(peaks.found() ? peaks.line.frequency : 0.1, life_)),
      re_(record.signal.length),
      im_(plan.settings.iq ? record.signal.length : 0) {}

void LineSearch::run() {
  constexpr double kPasses = 4000;  // a few times what 32 overlapping lines take
  constexpr int kMostOnsets = 4, kMostMendings = 3;
  set.solver().allow(kPasses, std::max<Index>(record_.signal.length / 16, 1024));
  subtract_hum();
  bool pulsed = record_.timing.t0 > 0 || peaks_.head.sharp || peaks_.start > onset;
  if (!peaks_.head.sharp && peaks_.start == onset) {
    seed(onset);
    for (int round = 0; round < kMostOnsets; ++round) {
      const Index late = late_onset();
      if (late == 0) break;
      seed(onset += late);
      pulsed = true;
    }
    pulsed = pulsed || !grow(true);
  }
  if (pulsed) {
    seed(std::max(peaks_.start, onset + doubtful_));
    grow(false);
    settle_start();
  }
  for (int round = 0; round < kMostMendings && mend_spikes(); ++round) grow(false);
}

// A comb may have more teeth than a set has lines. What this leaves of one is fitted like a line.
void LineSearch::subtract_hum() {
  canvas_.open(record_.signal, record_.prelude.start);
  for (int j = 0; j < peaks_.count; ++j) {
    const Peak& peak = peaks_.others[j];
    const bool apart =
        !peaks_.found() ||
        separation(peak.frequency, peaks_.line.frequency) * life_ > tuning::kDistantTone;
    if (peak.hum && peak.steady() && apart) subtract_tone(canvas_, peak, peaks_.start);
  }
}

// The census has already seen the lines that stand apart.
void LineSearch::seed(Index start) {
  constexpr double kSlowCycles = 8;  // slower peaks may be drift, which growth can tell
  slowest_ = 0;
  constexpr int kMostSeeds = 3 * kMostLines / 4;
  const Index length = record_.signal.length;
  set.open(canvas_.signal(), {onset, length});
  set.move_start(std::max(std::min(start, length - kFewestRows), record_.first));
  for (int j = peaks_.found() ? -1 : 0; j < peaks_.count && set.model().count < kMostSeeds; ++j) {
    const Peak& peak = j < 0 ? peaks_.line : peaks_.others[j];
    const Line line = set.line_at(peak.frequency, peak.steady() ? kInfinity : peak.life);
    const bool room = 16 * (set.model().count + 1) < set.rows().values.length;
    if (room && !peak.hum && !peak.faint && !peak.at_zero() && !is_pulse(line) &&
        !is_baseline(line) &&
        (j < 0 || std::abs(peak.frequency) * static_cast<double>(peak.length) > kSlowCycles))
      set.add(line);
  }
  refit();
  for (int j = set.model().count; j-- > 0;) {
    if (is_wild(set.model().lines[j])) set.drop(j), refit();
  }
}

bool LineSearch::is_baseline(const Line& line) const {
  constexpr double kVisibleLives = 3;
  constexpr double kDrift = 8, kSmall = 0.2;  // as a slow, small hump is to `extract`
  const Model& m = set.model();
  const double size = separation(line.frequency(), 0);
  const double cycles = size * std::min(kVisibleLives * set.life(line), set.length());
  // An I/Q line may rest at 0 Hz, as long as it decays.
  if (m.iq && (line.rate() * set.length() > 1 || m.count <= 1)) return false;
  return cycles < tuning::kFewestCycles ||
         (cycles < kDrift &&
          std::any_of(m.lines.begin(), m.lines.begin() + m.count, [&](const Line& tall) {
            return kDrift * size < std::abs(tall.frequency()) &&
                   std::abs(line.amplitude[0]) < kSmall * std::abs(tall.amplitude[0]);
          }));
}

bool LineSearch::overlap(const Line& a, const Line& b, double half_widths) const {
  const double widths = (1 / set.life(a) + 1 / set.life(b)) / kTwoPi;
  return separation(a.frequency(), b.frequency()) < half_widths * widths + 1 / set.length();
}

bool LineSearch::is_pulse(const Line& line) const {
  const double life = set.life(line);
  return life < kPulseLife * life_ || (life < static_cast<double>(doubtful_) && is_baseline(line));
}

// It grows, or it is no number.
bool LineSearch::is_wild(const Line& line) const {
  constexpr double kMostGrowth = 2;  // nepers over the rows, which noise can give a weak tone
  return !(line.rate() * set.length() > -kMostGrowth &&
           std::isfinite(std::norm(line.amplitude[0])) && std::isfinite(line.frequency()));
}

// The record less the set, from a sample that may lie before the rows.
Signal LineSearch::misfit_from(Index first) {
  const Rows all{canvas_.signal().part({first, record_.signal.length}), static_cast<double>(first)};
  set.solver().subtract(set.model(), all, false, re_.data(), im_.data());
  return {re_.data(), set.model().iq ? im_.data() : nullptr, all.values.length};
}

// A weak signal may set in late, with no jump in power to show it.
Index LineSearch::late_onset() {
  if (set.model().count == 0) return 0;
  const Signal left = misfit_from(onset), x = canvas_.signal().part({onset, record_.signal.length});
  std::vector<float> alone(2 * x.length);
  for (Index i = 0; i < x.length; ++i) {
    const Complex value = x[i] - set.model().baseline[0];
    alone[i] = static_cast<float>(value.real()),
    alone[x.length + i] = static_cast<float>(value.imag());
  }
  const double variance = set.solver().squares() / (set.length() * (x.im ? 2 : 1));
  return onset_of_line({alone.data(), x.im ? &alone[x.length] : nullptr, x.length}, left, variance);
}

// From a start that is surely past the pulse, goes back as far as the set holds.
void LineSearch::settle_start() {
  constexpr int kMostMoves = 4;
  Model& m = set.model();
  if (!peaks_.head.sharp) onset += std::min(late_onset(), nearest(set.rows().first) - onset);
  const Index earliest = std::max(peaks_.start, onset);
  for (int move = 0; move < kMostMoves; ++move) {
    const Index start = nearest(set.rows().first), skipped = start - onset;
    const double size = std::sqrt(set.least_gain() / life_);
    const Index misfit = end_of_misfit(misfit_from(onset), skipped + nearest(0.3 * life_), size);
    Index next =
        std::max(earliest, onset + nearest(tuning::kPastTransient * static_cast<double>(misfit)));
    if (misfit <= skipped && move > 0) next = std::min(next, start);
    if (next == start) break;
    if (misfit > skipped) {
      seed(next);
    } else {
      set.move_start(std::min(next, record_.signal.length - kFewestRows));
      refit();
    }
    grow(false);
  }
  // Brief lines that are followed back from a late start may miss a head that is clean.
  const Index start = nearest(set.rows().first);
  if (start == earliest || m.count == 0) return;
  const Model before = m;
  const double squares = set.solver().squares(), channels = m.iq ? 2 : 1;
  const double variance = squares / (set.length() * channels - m.unknowns());
  const double added = channels * static_cast<double>(start - earliest);
  set.move_start(earliest);
  refit();
  if (chi2_tail((set.solver().squares() - squares) / variance, added, set.length()) > 0.01 &&
      end_of_misfit(set.solver().residuals(), start - earliest, 0) == 0) {
    grow(false);
    return;
  }
  m = before;
  set.move_start(start);
  refit();
}

// Lone residuals far above those around them are replaced by the set.
bool LineSearch::mend_spikes() {
  constexpr double kSpike = 50;  // times the mean power nearby, which holds its own share too
  constexpr Index kStretch = 256;
  const Signal x = set.solver().residuals();
  const Index first = nearest(set.rows().first),
              stretches = std::max<Index>(x.length / kStretch, 1);
  const double floor = set.least_gain();
  bool any = false;
  for (int c = 0; c < (x.im ? 2 : 1); ++c) {
    for (Index k = 0; k < stretches; ++k) {
      const Index from = k * x.length / stretches, n = (k + 1) * x.length / stretches - from;
      const float* r = (c == 0 ? x.re : x.im) + from;
      const Extremes all = kernels().single.extremes(r, n);
      const double limit =
          std::max(kSpike * kernels().single.dot(r, r, n) / static_cast<double>(n), floor);
      for (Index i = 0; i < n && square(std::max(all.max, -all.min)) > limit; ++i) {
        if (square(r[i]) > limit) canvas_.edit(c)[first + from + i] -= r[i], any = true;
      }
    }
  }
  if (!any) return false;
  const Model kept = set.model();
  set.open(canvas_.signal(), kept.span);
  set.model() = kept;
  set.move_start(first);
  refit();
  return mended = true;
}

}  // namespace fidfreq::jobs
