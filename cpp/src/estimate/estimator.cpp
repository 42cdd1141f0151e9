#include "estimate/estimator.hpp"

#include "estimate/iq_offset.hpp"

namespace fidfreq {
namespace {

bool is_settled(const Measurement& result) { return result.ok() && !result.disturbed; }

}  // namespace

Estimator::Estimator(const fidfreq_options& options, const Density& density)
    : settings_(options),
      noise_(settings_, density),
      record_(settings_.length, settings_.iq),
      line_finder_(settings_.iq),
      survey_(settings_) {
  kernels();  // a bad FIDFREQ_SIMD is an error now, not at the first record
  if (settings_.uses_fft()) {
    spectrum_.emplace(settings_.length, settings_.iq);
  } else {
    band_scan_.emplace(settings_);
  }
  if (settings_.method == FIDFREQ_METHOD_HILBERT || settings_.method == FIDFREQ_METHOD_BASEBAND) {
    phase_fit_.emplace(settings_, noise_);
  } else if (settings_.method == FIDFREQ_METHOD_ZERO_CROSSING) {
    zero_crossing_.emplace(settings_, noise_);
  } else {
    single_line_.emplace(settings_, noise_);
  }
}

fidfreq_result Estimator::operator()(const Samples& samples, Trace* trace) {
  tracing_ = trace != nullptr;
  Attempt attempt = band_scan_ ? measure_plain_line(samples) : Attempt{};
  if (!is_settled(attempt.result) || (attempt.result.flags & FIDFREQ_FLAG_POOR_FIT)) {
    open(samples);
    record_.load(band_scan_ ? band_scan_->needed() : samples.length);
    attempt = {};
    if (prepare()) attempt = with_longer_smoothing(without_tones(under_transients(find_and_measure(kNaN))));
  }
  if (trace) {
    *trace = std::move(attempt.trace);
    for (double& value : trace->envelope) value /= record_.scale();
  }
  return report(attempt.result);
}

void Estimator::open(const Samples& samples) {
  transformed_ = false;
  offset_samples_ = kInfinity;
  mended_ = {};
  record_.open(samples);
}

// Returns false if what was loaded cannot hold a signal.
bool Estimator::prepare() {
  return record_.finite() && record_.centre() && record_.signal().length >= settings_.first_usable + 8;
}

// The quick way, for a line that dominates its record: it loads no more than the fit needs.
Estimator::Attempt Estimator::measure_plain_line(const Samples& samples) {
  open(samples);
  const double line = band_scan_->follow(record_);
  return !std::isnan(line) && prepare() ? find_and_measure(line) : Attempt{};
}

// Looks for the line first, if it is NaN.
Estimator::Attempt Estimator::find_and_measure(double line) {
  if (std::isnan(line) && spectrum_) {
    transform();
    line = line_finder_.find(*spectrum_, settings_.band_low, settings_.band_high);
  } else if (std::isnan(line)) {
    line = band_scan_->search(record_.signal(), 0);
  }
  if (std::isnan(line)) return {};
  if (settings_.iq) {
    const Offset offset = find_iq_offset(record_.signal(), settings_.first_usable, line, record_.zero());
    record_.subtract(offset.value);
    offset_samples_ = offset.samples;
  }
  return measure(line, 0);
}

Estimator::Attempt Estimator::measure(double line, double least_width) {
  Attempt attempt;
  attempt.line = line;
  attempt.decay = survey_and_mend(line, least_width);
  if (attempt.decay && settings_.iq && images_.remove(record_, *attempt.decay)) {
    transformed_ = false;
    attempt.decay = survey_.run(record_.signal(), attempt.decay->frequency, least_width);
  }
  Measurement& result = attempt.result;
  if (!attempt.decay) {
    if (single_line_) result = single_line_->run_unsurveyed(record_.signal(), line, record_.scale());
    return attempt;
  }
  const Decay& decay = *attempt.decay;
  const double t0 = settings_.has_t0() ? settings_.t0 : static_cast<double>(decay.onset);
  result = apply_method({record_.signal(), decay, t0, record_.scale(), offset_samples_}, least_width, attempt.trace);
 if (settings_.iq && result.ok()) result.frequency = wrap_turns(result.frequency);
  const bool real_range = settings_.iq || (result.frequency > 0 && result.frequency < 0.5);
  // The onset of a line elsewhere splatters into the band, as a flash with no sharp frequency.
  const bool flash = settings_.has_band && (result.flags & FIDFREQ_FLAG_SHORT_WINDOW);
const double cycles_of_error = result.error * static_cast<double>(result.window.size());
 const bool vague = cycles_of_error > (flash ? 0.15 : 1.5);
  if (vague || !settings_.in_band(result.frequency) || !real_range || !std::isfinite(result.error)) result.frequency = kNaN;
  if (!result.ok()) return attempt;
  result.t0 = t0;
  if (std::isnan(result.t2)) result.t2 = decay.t2;
  result.disturbed |= decay.crowded;
  result.flags |= inspect(result, decay);
  // Narrow-band noise passes for a steady tone, but for a rough and weak one.
  const bool rough = result.disturbed || (result.flags & (FIDFREQ_FLAG_POOR_FIT | FIDFREQ_FLAG_SHORT_WINDOW));
  if (std::isinf(decay.t2) && rough && cycles_of_error > 0.02) result.frequency = kNaN;
  return attempt;
}

// A spike misleads the survey, so the survey is repeated once spikes are mended.
std::optional<Decay> Estimator::survey_and_mend(double line, double least_width) {
  constexpr Index kPastOnset = 2;  // the onset's step is no spike
  const Signal signal = record_.signal();
  auto decay = survey_.run(signal, line, least_width);
  Span span{settings_.first_usable, signal.length};
  if (decay && !decay->transient && static_cast<double>(decay->stop - decay->start) > 6 * decay->width) {
    span.start = decay->start + kPastOnset;
    if (!single_line_ && !settings_.has_window()) {
      span.stop = std::min(decay->stop + nearest(4 * decay->width), span.stop);
    }
  }
  const double frequency = decay && !decay->transient ? decay->frequency : line;
  bool changed = false;
  for (int c = 0; c < record_.channels(); ++c) {
    const Span mended = spikes_.mend(record_.channel(c), span, frequency, decay ? decay->amplitude : 0);
    if (mended.size() == 0) continue;
    mended_ = mended_.size() == 0 ? mended : Span{std::min(mended_.start, mended.start), std::max(mended_.stop, mended.stop)};
 changed = true;
  }
  if (!changed) return decay;
  transformed_ = false;
  // Ring-down looks like a run of spikes, but mending leaves its tail.
  if (decay && decay->transient && mended_.stop <= decay->start) {
    const double widths = static_cast<double>(mended_.size()) / decay->width;
    if (widths > 2 && widths < 10 && static_cast<double>(mended_.start - decay->onset) < decay->width) return decay;
  }
  return survey_.run(signal, frequency, least_width);
}

Measurement Estimator::apply_method(const Subject& subject, double least_width, Trace& trace) {
  
  if (single_line_) return single_line_->run(subject, least_width);
  if (zero_crossing_) return zero_crossing_->run(subject, survey_);

  const FitWindow window = choose_window(settings_, survey_, subject.decay, subject.t0, subject.record.length, least_width);
  if (window.span.size() < 3) return {};
  
  const Measurement result = phase_fit_->run(subject, window.analytic ? analytic_signal(window.span) : subject.record, window);
  if (tracing_ && result.ok()) trace = phase_fit_->trace(subject.t0);
  return result;
}

// Of the samples after the pulse.
void Estimator::transform() {
  if (!transformed_) spectrum_->transform(record_.signal().part({settings_.first_after_pulse, record_.signal().length}));
  transformed_ = true;
}

Signal Estimator::analytic_signal(Span span) {
  transform();
  const Index first = settings_.first_after_pulse;
  float* im = scratch_.reserve(settings_.length + kLanes<float>);
  spectrum_->hilbert({span.start - first, span.stop - first}, im + first);
  std::fill_n(im + span.stop, kLanes<float>, 0.0F);
  return {record_.signal().re, im, span.stop};
}

// What was taken for the line may have been a spike, ring-down or drift.
Estimator::Attempt Estimator::under_transients(Attempt first) {
  if (first.result.ok() || !spectrum_) return first;
  const Signal signal = record_.signal().part({settings_.first_usable, record_.signal().length});
  spectrum_->transform(limited_differences(signal, scratch_));
  transformed_ = false;
  const double line = line_finder_.find(*spectrum_, settings_.band_low, settings_.band_high);
  if (std::isnan(line) || std::abs(line - first.line) * static_cast<double>(signal.length) < 2) return first;
  Attempt second = find_and_measure(line);
  const bool lasts = second.result.ok() && !(second.result.flags & FIDFREQ_FLAG_SHORT_WINDOW) && std::isfinite(second.result.t2);
  return lasts ? std::move(second) : std::move(first);
}

// Steady tones disturb the line, or were taken for it. If subtracting them changes the result,
// the new one counts, with a flag.
Estimator::Attempt Estimator::without_tones(Attempt first) {
  const bool steady = first.decay && std::isinf(first.decay->t2);
  const bool suspect = !is_settled(first.result) || (first.decay && (steady || first.decay->steady_tail));
  if (!suspect || !spectrum_ || std::isnan(first.line)) return first;
  const bool trusted = first.result.ok() && !steady && !first.decay.value_or(Decay{}).crowded;
  const Index from = trusted && first.decay ? first.decay->onset : settings_.first_usable;
  const double taken = first.result.ok() ? first.result.frequency : first.line;
  // What was taken for the line goes last, and only if it does not decay.
  int removed = tones_.remove(record_, from, taken, *spectrum_);
  Attempt second;
  transformed_ = false;
  if (removed > 0) second = measure(taken, 0);
  const bool decays = is_settled(second.result) && std::isfinite(second.result.t2);
  if (!trusted && !decays && tones_.remove(record_, from, kNaN, *spectrum_) > 0) {
    transformed_ = false;
    Attempt third = find_and_measure(kNaN);
    const auto bins = std::abs(third.result.frequency - taken) * static_cast<double>(record_.signal().length - from);
    const bool genuine = third.result.ok() && std::isfinite(third.result.t2) && bins > 2 &&
                         !(third.result.amplitude < 0.02 * first.result.amplitude);
    if (genuine) {
      third.result.flags |= FIDFREQ_FLAG_INTERFERENCE;
      return third;
    }
    first.line = second.line = kNaN;  // the record no longer holds it
  }
  transformed_ = false;
  if (!second.result.ok()) return first;
  const bool moved = !(std::abs(second.result.frequency - first.result.frequency) < 0.5 * second.result.error);
  if (moved || first.result.disturbed) second.result.flags |= FIDFREQ_FLAG_INTERFERENCE;
  return second;
}

// A longer average keeps out a second line, and measures narrow-band noise where it matters.
Estimator::Attempt Estimator::with_longer_smoothing(Attempt first) {
  constexpr int kDoublings = 5;
  const bool hidden = !first.result.ok() && (settings_.has_band || first.decay);
  if (std::isnan(first.line) || !(hidden || first.result.disturbed)) return first;
  double width = first.decay ? std::fmax(first.result.width, first.decay->width) : 8;
  for (int i = 0; i < kDoublings; ++i) {
    width *= 2;
    if (12 * width > static_cast<double>(record_.signal().length - settings_.first_usable)) break;
    const double line = band_scan_ && hidden ? band_scan_->search(record_.signal(), width) : first.line;
    if (std::isnan(line)) break;
    Attempt next = measure(line, width);
    if (!next.result.ok()) continue;
    if (next.result.flags & FIDFREQ_FLAG_SHORT_WINDOW) break;
    if (next.result.disturbed) continue;
    const bool only_noise = next.result.sigma > 0.7 * first.result.sigma && !(first.decay && first.decay->crowded);
    next.result.flags |= only_noise ? first.result.flags & FIDFREQ_FLAG_INTERFERENCE : +FIDFREQ_FLAG_INTERFERENCE;
    return next;
  }
  return first;
}

std::uint32_t Estimator::inspect(const Measurement& result, const Decay& decay) const {
  const Signal window = record_.signal().part(result.window);
  const bool mended = mended_.size() > 0 && mended_.start < result.window.stop && mended_.stop > result.window.start;
  std::uint32_t flags = 0;
  if (mended || decay.transient) flags |= FIDFREQ_FLAG_SPIKE;
  if (std::isinf(decay.t2)) flags |= FIDFREQ_FLAG_NOT_DECAYING;
  const Summary summary = kernels().single.summarize(window.re, window.length);
 if (is_clipped(window.re, window.length, summary) || (window.im && is_clipped(window.im, window.length, kernels().single.summarize(window.im, window.length)))) {
    flags |= FIDFREQ_FLAG_CLIPPED;
  }
  if (is_pulse_train(window, summary, result.frequency, survey_.amplitude_at(static_cast<double>(result.window.start + result.window.stop) / 2))) flags |= FIDFREQ_FLAG_POOR_FIT;
  return flags;
}

fidfreq_result Estimator::report(const Measurement& measured) const {
  const Measurement m = measured.ok() ? measured : Measurement{};
  const double rate = settings_.sample_rate;
  fidfreq_result result{};
  result.frequency = m.frequency * rate;
  result.error = m.error * rate;
  result.chi2 = m.chi2;
  result.p_value = m.p_value;
  result.phase = m.phase;
  result.amplitude = m.amplitude / record_.scale();
  result.t2_star = m.t2 / rate;
  result.snr = m.amplitude / m.sigma;
  result.t0 = (settings_.has_t0() ? settings_.t0 : m.t0) / rate;
  result.window_start = (static_cast<double>(m.window.start) - m.t0) / rate;
  result.window_stop = (static_cast<double>(m.window.stop - 1) - m.t0) / rate;
  result.ndf = static_cast<std::int32_t>(m.ndf);
  result.ok = m.ok() ? 1 : 0;
  result.flags = m.flags | (m.disturbed ? +FIDFREQ_FLAG_INTERFERENCE : 0);
  if (!m.ok()) {
    result.flags = record_.finite() ? FIDFREQ_FLAG_NO_SIGNAL | (measured.flags & FIDFREQ_FLAG_SHORT_WINDOW) : +FIDFREQ_FLAG_NON_FINITE;
  }
  return result;
}

}  // namespace fidfreq
