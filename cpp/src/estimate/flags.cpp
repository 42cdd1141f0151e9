#include "estimate/flags.hpp"

#include <optional>

#include "estimate/plan/tuning.hpp"
#include "estimate/prepare/rails.hpp"
#include "estimate/search/exponential.hpp"

namespace fidfreq {
namespace {

// Before the window, only a line that is itself tall enough counts: a pulse may saturate freely.
bool is_clipped(const Record& record, const Candidate& line, const Measurement& m) {
  constexpr double kNegligible = 0.02;  // of the line's life
  const Signal x = record.signal();
  const Span strong{m.window.start,
                    std::min(m.window.stop, m.window.start + nearest(line.envelope.life))};
  if (std::isfinite(nearest_rail(x.part(strong)))) return true;
  const Index onset = std::max(line.onset, nearest(line.t0));
  const double skipped = static_cast<double>(m.window.start - onset) / line.envelope.life;
  if (skipped < kNegligible) return false;
  const Span head{onset, m.window.start};
  return std::isfinite(nearest_rail(x.part(head))) &&
         nearest_rail(x.part(head), record.level(strong).mean) <
             m.amplitude * std::exp(std::pow(skipped, line.envelope.power));
}

// Why a measurement cannot be a line's, if it cannot.
std::optional<Note> objection(const Settings& settings, const Candidate& line,
                              const Measurement& m) {
  constexpr double kSurely = 5;  // errors
  if (!settings.iq && !(m.frequency > 0 && m.frequency < 0.5)) return Note::kTooFewCycles;
  if (line.notes.has(Note::kTooFewCycles) && !settings.iq && !(m.frequency > kSurely * m.error))
    return Note::kTooFewCycles;
  if (!settings.in_band(m.frequency)) return Note::kOutsideBand;
  if (!(m.error * static_cast<double>(m.window.size()) <= tuning::kLargestError) &&
      !(m.p_value < tuning::kPoorFit) && !m.poor)
    return Note::kLikeNoise;
  return {};
}

}  // namespace

fidfreq_result in_units(const Measurement& m, double t0, double rate, double scale) {
  fidfreq_result result{};
  result.frequency = m.frequency * rate;
  result.error = m.error * rate;
  result.chi2 = m.chi2;
  result.p_value = m.p_value;
  result.phase = m.phase;
  result.amplitude = m.amplitude / scale;
  result.t2_star = m.t2 / rate;
  result.t2_star_error = m.t2_error / rate;
  result.snr = m.amplitude / m.sigma;
  result.t0 = t0 / rate;
  result.window_start = m.ok() ? (static_cast<double>(m.window.start) - t0) / rate : kNaN;
  result.window_stop = m.ok() ? (static_cast<double>(m.window.stop - 1) - t0) / rate : kNaN;
  result.ndf = static_cast<std::int32_t>(m.ndf);
  result.order = m.order;
  result.ok = m.ok() ? 1 : 0;
  return result;
}

Estimate refusal(const Settings& settings, double t0, bool finite, Notes notes) {
  Estimate estimate;
  estimate.result = in_units({}, t0, settings.sample_rate, 1);
  estimate.result.flags = finite ? FIDFREQ_FLAG_NO_SIGNAL : FIDFREQ_FLAG_NON_FINITE;
  estimate.notes = notes;
  return estimate;
}

bool is_pulse_train(const Record& record, const Measurement& m) {
  constexpr double kRival = 0.35;
  const Signal x = record.signal().part(m.window);
  const double cycles = m.frequency * static_cast<double>(x.length);
  if (x.im || m.frequency > 0.23 || cycles < 3 ||
      record.level(m.window).power < kRival * square(m.amplitude) / 4)
    return false;
  const Signal whole = x.part({0, nearest(std::floor(cycles) / m.frequency)});
  const auto size = [&](double times) { return std::abs(sum_at(whole, times * m.frequency)); };
  return size(2) > kRival * size(1) && size(3) > square(kRival) * size(1);
}

Estimate judge(const Settings& settings, const Record& record, const Candidate& line,
               const Findings& findings, Measurement m) {
  Notes notes = record.notes();
  for (const Notes more : {line.notes, findings.notes, m.notes}) notes.add(more);
  if (settings.iq && m.ok()) m.frequency = wrap_turns(m.frequency);
  if (const auto cause = m.ok() ? objection(settings, line, m) : std::nullopt; cause || !m.ok()) {
    if (cause) notes.add(*cause);
    Estimate none = refusal(settings, record.timing().t0, record.finite(), notes);
    // A decay with no oscillation still has its time.
    if (notes.has(Note::kTooFewCycles) && line.decays)
      none.result.t2_star = line.envelope.life / settings.sample_rate;
    return none;
  }

  notes.add(Note::kTransient, line.span.start > line.onset && !notes.has(Note::kDrive));
  const bool complete = findings.complete && !notes.has(Note::kUnexplained);
  notes.add(Note::kUnexplained, !complete && settings.quick);
  // If another test fails, chi^2 has no p-value: so a p-value and POOR_FIT always agree.
  const bool rejected = m.p_value < tuning::kPoorFit;
  const bool poor = m.poor || notes.has(Note::kEcho) || notes.has(Note::kPulseTrain);
  if (poor && !rejected) m.p_value = kNaN;
  if (!line.decays) m.t2 = kInfinity;

  Estimate estimate;
  estimate.notes = notes;
  estimate.result = in_units(m, line.t0, settings.sample_rate, record.scale());
  estimate.result.flags =
      flag_if(is_clipped(record, line, m), FIDFREQ_FLAG_CLIPPED) |
      flag_if(findings.spiked, FIDFREQ_FLAG_SPIKE) |
      flag_if(poor || rejected, FIDFREQ_FLAG_POOR_FIT) |
      flag_if(m.is_short || notes.has(Note::kTooFewCycles), FIDFREQ_FLAG_SHORT_WINDOW) |
      flag_if(!line.decays, FIDFREQ_FLAG_NOT_DECAYING) |
      flag_if(!complete || m.disturbed, FIDFREQ_FLAG_INTERFERENCE);
  return estimate;
}

}  // namespace fidfreq
