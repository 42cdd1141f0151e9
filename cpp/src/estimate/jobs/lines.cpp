#include "estimate/jobs/lines.hpp"

#include "estimate/jobs/line_model/verdict.hpp"
#include "estimate/jobs/line_report.hpp"
#include "estimate/prepare/rails.hpp"

namespace fidfreq::jobs {
namespace {

// Decaying lines before tones, and then the strongest.
void keep_best(std::vector<Entry>& entries, int count) {
  const auto rank = [](const Entry& e) { return std::pair(e.decays(), e.energy()); };
  std::stable_sort(entries.begin(), entries.end(),
                   [&](auto& a, auto& b) { return rank(a) > rank(b); });
  entries.resize(count);
}

}  // namespace

std::vector<FoundLine> find_every_line(const Plan& plan, const Samples& samples, int count) {
  const Settings& settings = plan.settings;
  Loader loader(settings.length, settings.iq);
  const Record record = loader.run(samples, settings.timing);
  const auto none = [&](int entries) {
    return std::vector<FoundLine>(entries, {refusal(settings, record, record.notes)});
  };
  if (!record.usable()) return none(record.finite ? count : std::max(count, 1));

  Census census(settings);
  const Peaks peaks = census.take(record, HeadFinder(settings.length, settings.iq).find(record), 0);
  LineSearch search(plan, record, peaks);
  search.run();
  Reporter reporter(plan, record, peaks, search, count == 0);
  std::vector<Entry> entries = reporter.lines(count);
  const auto sure = static_cast<int>(entries.size());
  // A forced line may be dropped again at once, so the tries are counted.
  for (int tries = 2 * (count - sure);
       tries > 0 && static_cast<int>(entries.size()) < count && search.force_one(); --tries)
    entries = reporter.lines(count);
  if (count > 0) keep_best(entries, count);
  std::sort(entries.begin(), entries.end(), [](const Entry& a, const Entry& b) {
    return std::pair(!a.m.ok(), a.m.ok() ? a.m.frequency : 0) <
           std::pair(!b.m.ok(), b.m.ok() ? b.m.frequency : 0);
  });

  const bool clipped = std::isfinite(nearest_rail(search.set.rows().values));
  std::vector<FoundLine> found = none(static_cast<int>(entries.size()));
  for (std::size_t j = 0; j < entries.size() && entries[j].m.ok(); ++j) {
    const Entry& entry = entries[j];
    Estimate& estimate = found[j].estimate;
    estimate.result = in_units(entry.m, reporter.t0(), settings.sample_rate, record.scale);
    for (const Notes notes : {reporter.notes, entry.m.notes}) estimate.notes.add(notes);
    estimate.notes.add(Note::kTransient, entry.m.window.start > search.onset);
    const bool forced = sure < count && entry.gain < confirming_gain(search.set.length());
    estimate.notes.add(Note::kUnconfirmed, forced);
    estimate.notes.add(Note::kTooManyLines, search.stopped);
    // In an I/Q record, an offset that decays is just like a line at 0 Hz.
    const bool may_be_offset = settings.iq && entries.size() > 1 && count == 0 &&
                               std::abs(entry.m.frequency) < 4 * entry.m.error &&
                               std::any_of(entries.begin(), entries.end(), [&](const Entry& e) {
                                 return e.energy() > entry.energy();
                               });
    estimate.notes.add(Note::kMayBeOffset, may_be_offset);
    estimate.result.flags =
        flag_if(clipped, FIDFREQ_FLAG_CLIPPED) | flag_if(search.mended, FIDFREQ_FLAG_SPIKE) |
        flag_if(entry.m.poor || forced || search.stopped || !search.settled,
                FIDFREQ_FLAG_POOR_FIT) |
        flag_if(entry.is_steady(), FIDFREQ_FLAG_NOT_DECAYING) |
        flag_if(peaks.notes.has(Note::kLikeNoise) || may_be_offset, FIDFREQ_FLAG_INTERFERENCE);
    found[j].amplitude_error = entry.amplitude_error / record.scale;
    found[j].phase_error = entry.phase_error;
  }
  return found;
}

}  // namespace fidfreq::jobs
