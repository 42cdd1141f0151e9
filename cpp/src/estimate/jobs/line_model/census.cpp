#include "estimate/jobs/line_model/census.hpp"

#include "estimate/jobs/line_model/mains.hpp"
#include "estimate/jobs/line_model/matched_filter.hpp"
#include "estimate/jobs/line_model/tuning.hpp"
#include "estimate/prepare/rails.hpp"

namespace fidfreq::jobs {
namespace {

// Each trial is a quarter as long as the one before, which loses at most a tenth of a line's size.
constexpr Index kShorter = 4, kShortestTrial = 24;
constexpr Index kLongestPadded = 65536;  // longer records would take too much memory

}  // namespace

void Census::List::sort_by_height() const {
  std::sort(begin(), end(), [](const Peak& a, const Peak& b) {
    return std::pair(a.height, a.frequency) > std::pair(b.height, b.frequency);
  });
}

// From a trial of this length, whose weights have this sum of squares.
Peak Census::peak_of(const SpectralPeak& found, Index length, double squares) {
  Peak peak;
  peak.frequency = found.frequency;
  // The weights alone give a half width of 0.46 / length.
  const double own = square(found.half_width) - square(0.42 / static_cast<double>(length));
  peak.life = std::min(1 / (kTwoPi * std::sqrt(std::max(own, 1e-30))), static_cast<double>(length));
  peak.height = std::sqrt(found.power);
  peak.significance = found.power / found.floor;
  peak.floor = found.floor / squares;
  peak.width = found.foot;
  peak.length = length;
  return peak;
}

double confirmed_power(double frequencies) {
  return std::log(std::max(frequencies, 8.0)) + tuning::kConfirmed;
}

Census::Trial::Trial(Index most, bool iq)
    : longest(most), spectrum(most <= kLongestPadded ? 2 * most : most, iq), weights(most) {}

Census::Census(const Settings& settings)
    : settings_(settings), listed_(kMostPeaks), spare_(kMostPeaks) {
  if (settings.never_allocates()) prepare();
}

void Census::prepare() {
  if (finder_) return;
  const Index length = settings_.length;
  trials_.clear();
  for (Index n = length; n >= kShortestTrial || trials_.empty(); n /= kShorter)
    trials_.emplace_back(n, settings_.iq);
  re_.reserve(length);
  im_.reserve(settings_.iq ? length : 0);
  sums_.reserve(padded<float>(length / kSummed + 1));
  squares_.reserve(padded<float>(length / kSummed + 1));
  finder_.emplace(trials_[0].spectrum.bins());
}

// A loud start may be the FID itself. It is a transient only if a far longer line follows it.
Peaks Census::take(const Record& record, const Head& head, int passed_over) {
  constexpr double kCoilCycles = 150;  // no coil rings for more: its Q would be over 100
  const Signal x = record.signal;
  const Index rest = x.length - head.onset;
  const Index plateau = end_of_plateau(x.part({head.onset, head.onset + rest / 6}));
  const auto loud = static_cast<double>(head.loud());
  if (loud > 0 && loud < 6 * tuning::kBriefShare * static_cast<double>(rest)) {
    const Peaks after =
        take_from(record, head, std::max(head.settled, head.onset + plateau), passed_over);
    const Peak& line = after.line;
    const bool lasts = after.found() && line.life > tuning::kOutlasts * loud &&
                       line.significance > confirmed_power(static_cast<double>(rest));
    // A line whose decay is not seen may be a stray tone, unless the head is the ringing of a coil
    // that is tuned to it.
    const auto rings = [&] {
      const Signal start = x.part(
          {head.onset + plateau, head.onset + plateau + std::max<Index>(head.loud() / 6, 8)});
      const double power = kernels().single.dot(start.re, start.re, start.length) +
                           (x.im ? kernels().single.dot(start.im, start.im, start.length) : 0);
      return std::abs(line.frequency) * loud < 6 * kCoilCycles &&
             std::norm(sum_at(start, start.length, line.frequency)) >
                 0.1 * power * static_cast<double>(start.length);
    };
    if (lasts && !line.hum && (!line.seems_steady() || rings())) return after;
  }
  // A plateau that reaches this far is the clipping of the FID itself.
  return take_from(record, head, head.onset + (8 * plateau < rest ? plateau : 0), passed_over);
}

Peaks Census::take_from(const Record& record, const Head& head, Index start, int passed_over) {
  const Signal x = record.signal.part({start, record.signal.length});
  List list{listed_.data(), 0, x.length};
  gather(x, list);
  if (list.count > 0) sift(flatten(x), list);
  if (resolve_multiplets(x, measure_falls(x, list), list)) measure_falls(x, list);
  const Signal flat = list.count > 0 ? flatten(x) : x;
  measure_heights(flat, list);
  mark_hum(list.peaks, list.count, x.length, settings_.sample_rate);

  Peaks peaks;
  peaks.head = head;
  peaks.start = start;
  const Peak* line = choose(list, passed_over);
  if (line) peaks.line = *line;
  if (line) peaks.line.life = life_of(flat, *line);
  // Clipping makes a cluster of peaks too.
  if (line && is_hump(flat, *line, list) && std::isinf(nearest_rail(x))) {
    peaks.line = {};
    peaks.notes.add(Note::kLikeNoise);
    return peaks;
  }
  const Peak* next = choose(list, passed_over + 1);
  peaks.more_lines = next != nullptr && !next->hum && !next->at_zero();
  for (const Peak& peak : list) {
    if (&peak != line && !peak.faint) listed_[peaks.count++] = peak;
  }
  peaks.others = listed_.data();
  if (!line)
    peaks.notes.add(peaks.count > 0 && settings_.has_band ? Note::kOutsideBand : Note::kNoPeak);
  return peaks;
}

// First the peaks that are surely there, by height; then the doubtful ones; then hum.
const Peak* Census::choose(const List& list, int passed_over) const {
  constexpr double kTie = 4;  // errors of a height
  // A peak that noise could just have given must not be preferred to a far surer one.
  double doubtful = 0;
  for (const Peak& peak : list) {
    if (!peak.hum && settings_.in_band(peak.frequency))
      doubtful = std::max(doubtful, 0.7 * peak.significance);
  }
  doubtful = std::min(doubtful, 1.5 * confirmed_power(static_cast<double>(settings_.length)));
  // Nor is a tone to a line that decays, unless that is as slight as the pulse's own splatter.
  constexpr double kLeastHeight = 0.05;
  const bool any_decays = std::any_of(list.begin(), list.end(), [&](const Peak& peak) {
    return !peak.faint && !peak.hum && settings_.in_band(peak.frequency) &&
           peak.significance > 2 * doubtful && peak.height > kLeastHeight * list.peaks[0].height &&
           (peak.length < list.longest || peak.fall > 3.5 * peak.fall_error);
  });
  const auto rank = [&](const Peak& peak) {
    const double slack = 0.5 / static_cast<double>(peak.length);
    if (peak.frequency < settings_.band_low - slack || peak.frequency > settings_.band_high + slack)
      return 3;
    return peak.hum                                                                            ? 2
           : peak.faint || peak.significance < doubtful || (any_decays && peak.seems_steady()) ? 1
                                                                                               : 0;
  };
  for (int wanted = 0; wanted < 3; ++wanted) {
    for (const Peak& peak : list) {
      if (rank(peak) != wanted || passed_over-- > 0) continue;
      // Noise must not decide between lines of one height, so the lowest frequency does.
      const Peak* best = &peak;
      const double least = peak.height * std::max(1 - kTie / std::sqrt(peak.significance), 0.85);
      for (const Peak* other = &peak; other != list.end() && other->height > least; ++other) {
        if (rank(*other) == 0 && other->frequency < best->frequency) best = other;
      }
      return wanted == 0 ? best : &peak;
    }
  }
  return nullptr;
}

void Census::gather(Signal signal, List& list) {
  prepare();
  // A line of two or three cycles may merge with what is left of the level. Without any, it cannot.
  if (!gather_about(signal, level_of(signal), list)) return;
  const double sure = confirmed_power(static_cast<double>(signal.length));
  if (std::any_of(list.begin(), list.end(),
                  [&](const Peak& peak) { return peak.significance > sure; }))
    return;
  list.count = 0;
  const Index head = 2 * signal.length / 3;
  gather_about(signal,
               {kernels().single.summarize(signal.re, head).sum / static_cast<double>(head)}, list);
}

// Returns true if a real record's spectrum towers at 0 Hz.
bool Census::gather_about(Signal signal, const Level& level, List& list) {
  constexpr double kBeside = 2;  // independent bins
  bool towers = false;
  const double sure = confirmed_power(static_cast<double>(signal.length));
  const double band =
      (settings_.band_high - settings_.band_low) * static_cast<double>(signal.length);
  const double least = std::log(std::max(band, 64.0)) + tuning::kCandidate;
  Index length = signal.length;
  for (Trial& trial : trials_) {
    if (length * kShorter <= trial.longest && &trial != &trials_.back()) continue;
    trial.spectrum.transform(weigh(signal.part({0, length}), level, trial));
    // A doubtful peak outside the band would only be dropped later.
    const double slack = kBeside / static_cast<double>(length);
    const double low = settings_.band_low - slack, high = settings_.band_high + slack;
    const Span bins =
        settings_.has_band && low > -0.5 && high < 0.5
            ? Span{nearest(trial.spectrum.bin(low)), nearest(trial.spectrum.bin(high)) + 1}
            : Span{0, trial.spectrum.bins()};
    const int count = finder_->find(trial.spectrum, length, least, bins, std::max(least, sure));
    towers |= length == signal.length && finder_->towers_at_zero();
    for (int i = 0; i < count; ++i)
      merge(peak_of((*finder_)[i], length, trial.squares), signal, level, trial, list);
    length /= kShorter;
    if (length < kShortestTrial) break;
  }
  list.sort_by_height();
  return towers;
}

// Drops the doubtful peaks that no model could confirm, which spares a dead probe that model.
void Census::sift(Signal signal, List& list) const {
  constexpr double kSlack = 2;  // a model may do this much better than three steps of a filter
  const auto length = static_cast<double>(signal.length);
  const double least =
      confirmed_power((settings_.band_high - settings_.band_low) * length) - kSlack;
  const auto sure = [&](const Peak& peak) { return peak.significance > confirmed_power(length); };
  const bool needless = std::any_of(list.begin(), list.end(), [&](const Peak& peak) {
    return sure(peak) && peak.significance > 4 * least && settings_.in_band(peak.frequency);
  });
  list.count = static_cast<int>(std::remove_if(list.begin(), list.end(),
                                               [&](Peak& peak) {
                                                 if (sure(peak)) return false;
                                                 if (needless || !settings_.in_band(peak.frequency))
                                                   return true;
                                                 peak.faint = true;
                                                 match_exponential(signal, peak);
                                                 peak.height = std::sqrt(
                                                     peak.significance *
                                                     peak.floor);  // so they rank by significance
                                                 return peak.significance < least;
                                               }) -
                                list.begin());
  list.sort_by_height();
}

// Narrow-band noise is a cluster of peaks that neither decays as a whole nor is steady in its
// parts.
bool Census::is_hump(Signal signal, const Peak& line, const List& list) {
  constexpr double kCluster = 30;  // bins
  const auto is_image = [&](const Peak& peak) {
    return peak.height < line.height / 3 &&
           separation(peak.frequency, -line.frequency) < line.width / 2;
  };
  const auto wild = std::count_if(list.begin(), list.end(), [&](const Peak& peak) {
    return !peak.hum && !peak.at_zero() && !is_image(peak) &&
           !(peak.steady() || (peak.fall > 0 && peak.fall < 2)) &&
           separation(peak.frequency, line.frequency) * static_cast<double>(signal.length) <
               kCluster;
  });
  return wild >= 2 && late_share(signal, line) > tuning::kLasting;
}

// The trials weigh lines differently, so rivals are compared by plain sums.
void Census::measure_heights(Signal signal, const List& list) {
  constexpr double kRival = 0.3, kLives = 6;
  const double least = list.count > 0 ? kRival * list.peaks[0].height : 0;
  const auto rivals = [&](const Peak& peak) { return !peak.faint && peak.height > least; };
  if (std::count_if(list.begin(), list.end(), rivals) < (settings_.has_band ? 1 : 2)) return;
  for (Peak& peak : list) {
    if (!rivals(peak) && !(!peak.faint && settings_.has_band && settings_.in_band(peak.frequency)))
      continue;
    const Index count = std::min(nearest(kLives * peak.life), signal.length);
    peak.height = std::max(peak.height, std::abs(sum_at(signal, count, peak.frequency)));
  }
  list.sort_by_height();
}

// A shorter trial shows the same lines with less resolution, and brief or weak ones better.
void Census::merge(Peak peak, Signal signal, const Level& level, Trial& trial, List& list) {
  constexpr double kSure = 60;  // noise has then no say in a peak's place or width
  Peak* same = nullptr;
  int sure = 0;
  double skirts = 0;
  for (Peak& known : list) {
    if (known.length == peak.length) continue;
    const double apart = separation(known.frequency, peak.frequency);
    if (apart > peak.width) {
      skirts = std::max(skirts, known.height / (kTwoPi * apart * known.life));
      continue;
    }
    if (!same || known.height > same->height) same = &known;
    sure += known.significance > kSure / 3 ? 1 : 0;
  }
  const bool improves = same && sure <= 1 &&
                        (peak.height > kTaller * same->height ||
                         (same->significance < kSure && peak.significance > same->significance));
  if (same ? !improves : peak.height < skirts || list.count == kMostPeaks) return;
  // A hump of narrow-band noise is as high later on, and so is a peak that a longer trial knows.
  const double later = later_power(signal, level, trial, peak.frequency);
  constexpr double kSurelyMore = 2.2;
  if (later > kSurelyMore * peak.floor) {
    peak.significance *= peak.floor / later;
    peak.floor = later;
    if (peak.significance < confirmed_power(0)) return;
  }
  (same ? *same : list.peaks[list.count++]) = peak;
}

}  // namespace fidfreq::jobs
