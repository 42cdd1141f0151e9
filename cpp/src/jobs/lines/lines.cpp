#include "jobs/lines/lines.hpp"

#include "estimate/flags.hpp"
#include "estimate/prepare/rails.hpp"
#include "estimate/search/onset.hpp"
#include "estimate/search/search.hpp"
#include "jobs/lines/line_list.hpp"

namespace fidfreq {
namespace {

constexpr Index kFewestSamples = 12;

// Where the pulse has died away, in a record that holds one.
Index past_pulse(const Settings& settings, Record& record, Span span) {
  Settings unbanded = settings;
  unbanded.band_low = settings.iq ? -0.5 : 0, unbanded.band_high = 0.5;
  Budget unlimited;
  const std::optional<Match> tallest = Pursuit(unbanded, unlimited).run(record, span, false).line;
  if (!tallest) return span.start;
  Candidate line;
  line.frequency = tallest->fit.frequency(), line.envelope.life = tallest->life(), line.span = span;
  return settled_start(record, span.start, line);
}

// Where the strongest line steps again, as at a second pulse; or else the record's end.
Index end_of_decay(const Settings& settings, Record& record) {
  Budget unlimited;
  const Candidate line = Search(settings, unlimited).run(record, sharp_onset(record));
  return line.found() && line.notes.has(Note::kSecondPulse) ? line.span.stop : record.length();
}

// Growth can also end because no single further line helps. What is left then crowds around the
// strongest line, which noise does not, unless it is coloured.
bool explains_all(LineGrowth& growth) {
  constexpr double kCrowded = 4;  // times the residuals' mean density
  const ComponentFit& fit = growth.fit();
  int strongest = 0;
  for (int j = 1; j < fit.count(); ++j)
    strongest = strongest == 0 || fit[j].energy > fit[strongest].energy ? j : strongest;
  return growth.complete() && growth.noise_at(fit[strongest]).variance < kCrowded * fit.variance();
}

// A weak signal may set in late, with no jump in power to show it. Returns the number of first
// points that are far better explained by the offset alone, and are then no more than noise.
Index quiet_points(LineGrowth& growth) {
  constexpr double kNoisier = 1.5;
  ComponentFit& fit = growth.fit();
  const Baseband& points = fit.points();
  const Index pitch = points.pitch();
  const double *x = points.values(), *left = fit.whitened_residual();
  const double variance = fit.variance() * (points.real() ? 1 : 2);
  double gain = 0, squares = 0, best = growth.confirming_gain() * variance;
  Index quiet = 0;
  for (Index k = 0; 2 * k < points.count(); ++k) {
    const double power = std::norm(Complex(x[k], x[pitch + k]) - fit[0].size);
    gain += square(left[k]) + square(left[pitch + k]) - power, squares += power;
    if (gain > best && squares < kNoisier * variance * static_cast<double>(k))
      best = gain, quiet = k + 1;
  }
  return quiet;
}

// Joins the lines that mimic one, for as long as more are listed than were asked for.
void merge_shapes(LineGrowth& growth, const LineList& list, int count, int most) {
  constexpr int kMostRounds = 3;
  for (int round = 0; round < kMostRounds; ++round) {
    bool merged = false;
    for (const double reach : {LineGrowth::kOverlapping, LineGrowth::kNear}) {
      for (std::size_t k = 0; k < growth.clusters(reach).size();) {
        const LineGrowth::Cluster members = growth.clusters(reach)[k];
        const bool joins =
            !list.is_pulse(members) && growth.mimics_one_line(members) &&
            (count == 0 || list.count() >= count + static_cast<int>(members.size()) - 1) &&
            growth.merge(members);
        merged |= joins, k += joins ? 0 : 1;
      }
    }
    if (!merged) return;
    growth.grow(most);
  }
}

// Decaying lines come before tones, and then the stronger ones.
bool is_better(const ListedLine& a, const ListedLine& b) {
  return std::pair(a.match.decays, a.match.fit.energy) >
         std::pair(b.match.decays, b.match.fit.energy);
}

// Of too many lines, the weakest one that overlaps another only corrects that one's shape. It is
// taken out of the fit, if it gains less than this.
void drop_surplus(LineGrowth& growth, const LineList& list, int count, double most_gain) {
  ComponentFit& fit = growth.fit();
  while (count > 0 && growth.complete()) {
    const std::vector<ListedLine> lines = list.lines();
    const ListedLine* weakest = nullptr;
    for (const ListedLine& line : lines) {
      const bool overlaps = std::any_of(lines.begin(), lines.end(), [&](const ListedLine& other) {
        return &other != &line &&
               growth.overlap(fit[other.index], fit[line.index],
                              std::isinf(most_gain) ? LineGrowth::kOverlapping : LineGrowth::kNear);
      });
      if (overlaps && (!weakest || is_better(*weakest, line))) weakest = &line;
    }
    if (static_cast<int>(lines.size()) <= count || !weakest ||
        fit.gain_of_keeping(weakest->index).squares > most_gain * fit.variance())
      return;
    growth.drop(weakest->index);
  }
}

// As many as were asked for, in rising frequency.
std::vector<ListedLine> list_of(LineGrowth& growth, const LineList& list, const Settings& settings,
                                int count) {
  std::vector<ListedLine> lines = list.lines();
  for (int tries = 2 * count;
       tries > 0 && static_cast<int>(lines.size()) < count &&
       growth.force([&](double frequency) { return settings.in_band(frequency); });
       --tries)
    lines = list.lines();
  std::sort(lines.begin(), lines.end(), is_better);
  if (count > 0 && static_cast<int>(lines.size()) > count) lines.resize(count);
  std::sort(lines.begin(), lines.end(),
            [](auto& a, auto& b) { return a.m.frequency < b.m.frequency; });
  return lines;
}

}  // namespace

std::vector<FoundLine> find_lines(const Plan& plan, const Samples& samples, int count, int most) {
  constexpr int kFirstLines = 3, kFewLines = 8, kMostOnsets = 3;
  constexpr double kModest = 10;  // a misfit of so many weakest lines is not worth a polynomial
  const Settings& settings = plan.settings;
  Record record(samples.length, settings.iq);
  record.open({samples, settings.timing});
  const auto none = [&](int entries) {
    return std::vector<FoundLine>(
        entries, {refusal(settings, settings.timing.t0, record.finite(), record.notes())});
  };
  if (!record.read_all()) return none(record.finite() ? count : std::max(count, 1));

  Index onset = sharp_onset(record);
  Index stop = record.length();
  Baseband points(plan, std::min(record.length(), kMostLineSamples));
  std::optional<LineGrowth> growth;
  Span span;
  double t0 = 0;
  const auto begin_fit = [&] {
    span = {onset, stop};
    span.start += end_of_saturation(record.signal().part(span));
    if (onset > 0) span.start = past_pulse(settings, record, span);
    span.start = std::max(std::min(span.start, span.stop - kFewestSamples), record.first());
    span.stop = std::min(span.stop, span.start + kMostLineSamples);
    t0 = settings.timing.known() ? settings.timing.t0 : static_cast<double>(onset);
    points.take_samples(record.signal(), span);
    growth.emplace(points, static_cast<double>(span.start) - t0);
    growth->grow(kFirstLines);
  };
  begin_fit();
  for (int round = 1; round < kMostOnsets; ++round) {
    const Index quiet = quiet_points(*growth);
    if (quiet == 0) break;
    onset = span.start + quiet;
    begin_fit();
  }
  // Beats may pass for a second pulse, but a true one takes more than a few lines to mimic.
  if (!growth->complete()) growth->grow(kFewLines);
  if (!explains_all(*growth)) {
    const Index end = end_of_decay(settings, record);
    if (end < stop && end > onset + 2 * kFewestSamples) stop = end, begin_fit();
  }
  if (!growth->complete()) growth->grow(most);
  const LineList list(plan, record, *growth, t0, count == 0);
  drop_surplus(*growth, list, count, kModest * growth->confirming_gain());
  merge_shapes(*growth, list, count, most);
  drop_surplus(*growth, list, count, kInfinity);
  const bool is_forced = list.count() < count;
  const std::vector<ListedLine> lines = list_of(*growth, list, settings, count);

  const bool clipped = std::isfinite(nearest_rail(record.signal().part(span)));
  const bool spiked = list.has_spike();
  std::vector<FoundLine> found = none(std::max(static_cast<int>(lines.size()), count));
  for (std::size_t j = 0; j < lines.size(); ++j) {
    const ListedLine& line = lines[j];
    const bool unconfirmed = is_forced && !line.match.confirmed;
    // In an I/Q record, an offset that decays is just like a line at 0 Hz.
    const bool may_be_offset =
        settings.iq && count == 0 && std::abs(line.m.frequency) < 4 * line.m.error &&
        std::any_of(lines.begin(), lines.end(),
                    [&](auto& other) { return other.match.fit.energy > line.match.fit.energy; });
    Estimate& estimate = found[j].estimate;
    estimate.notes.add(line.m.notes);
    estimate.notes.add(Note::kTransient, span.start > onset);
    estimate.notes.add(Note::kSecondPulse, span.stop == stop && stop < record.length());
    estimate.notes.add(Note::kUnconfirmed, unconfirmed);
    estimate.notes.add(Note::kTooManyLines, !growth->complete());
    estimate.notes.add(Note::kMayBeOffset, may_be_offset);
    estimate.result = in_units(line.m, t0, settings.sample_rate, record.scale());
    estimate.result.flags =
        flag_if(clipped, FIDFREQ_FLAG_CLIPPED) | flag_if(spiked, FIDFREQ_FLAG_SPIKE) |
        flag_if(line.m.poor || unconfirmed || !growth->complete(), FIDFREQ_FLAG_POOR_FIT) |
        flag_if(line.is_steady(), FIDFREQ_FLAG_NOT_DECAYING) |
        flag_if(may_be_offset, FIDFREQ_FLAG_INTERFERENCE);
    found[j].amplitude_error = line.amplitude_error / record.scale();
    found[j].phase_error = line.phase_error;
  }
  return found;
}

}  // namespace fidfreq
