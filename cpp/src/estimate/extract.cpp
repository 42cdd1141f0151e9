// Reduce the record to a few points, and measure the line. Model what lies beside it only as far as
// that would move the frequency: first steady tones, and then anything else.
#include "estimate/extract.hpp"

#include "estimate/methods/single_line.hpp"
#include "estimate/search/dominant_line.hpp"
#include "estimate/search/onset.hpp"

namespace fidfreq {
namespace {

bool is_good(const Measurement& m) { return m.ok() && !m.poor && !(m.p_value < tuning::kPoorFit); }

}  // namespace

Estimator::Estimator(std::shared_ptr<const Plan> plan)
    : plan_(std::move(plan)),
      record_(settings().length, settings().iq),
      search_(settings(), budget_),
      points_(*plan_, tuning::kMostPoints),
      modeller_(*plan_, points_.pitch(), budget_),
      polar_(points_.pitch()),
      phase_fit_(points_.pitch()),
      cleaned_(settings(), settings().never_allocates()),
      cleaned_points_(2 * points_.pitch()) {
  if (settings().custom_fit()) paper_steps_.emplace(*plan_);
  if (settings().templated) template_fit_.emplace(points_.pitch());
  if (settings().method == FIDFREQ_METHOD_ADAPTIVE) adaptive_.emplace(points_.pitch());
  if (settings().method == FIDFREQ_METHOD_ZERO_CROSSING) zero_crossing_.emplace(settings());
}

Estimate Estimator::operator()(const Raw& raw, Trace* trace, Cleaning* cleaning) {
  shape_ = raw.shape, trace_ = trace, cleaning_ = cleaning;
  const auto refuse = [&](Notes notes) {
    notes.add(record_.notes());
    return refusal(settings(), raw.timing.t0, record_.finite(), notes);
  };
  const auto conclude = [&](const Candidate& line, const Outcome& outcome) {
    for (std::size_t k = 0; trace && k < trace->envelope.size(); ++k)
      trace->envelope[k] /= record_.scale();
    record_.prefetch_next();
    const Estimate estimate = judge(settings(), record_, line, outcome.findings, outcome.measured);
    if (cleaning && estimate.ok())
      list_stretches(record_, line, outcome.measured.window, estimate.notes, settings().sample_rate,
                     *cleaning);
    return estimate;
  };
  record_.open(raw);
  budget_.open((settings().quick
                    ? tuning::kQuickWorkInSample * (settings().iq ? tuning::kQuickIqFactor : 1)
                    : tuning::kWorkInSample) *
               static_cast<double>(std::max(settings().length, tuning::kUsualLength)));
  if (!settings().reads_little() && !record_.read_all()) return refuse({});

  // Most records are one line and noise. They need no spectrum, and the model gains nothing.
  Candidate line = dominant_line(settings(), record_, end_share(settings(), {}));
  const Outcome alone = line.found() ? measure_alone(line) : Outcome{};
  if (alone.is_plain) return conclude(line, alone);
  if (settings().reads_little() && !record_.read_all()) return refuse({});

  // Most others hold a few steady tones too. If those explain all, nothing is left to search for.
  if (alone.dominates && (shape_ || demodulate(line, Extent::kModel))) {
    if (const auto outcome = measure_with_tones(line)) return conclude(line, *outcome);
    if (shape_ || search_.confirms(record_, line)) {
      const Outcome outcome = measure_with_others(line);
      if (shape_ || settings().quick || (outcome.measured.ok() && outcome.findings.complete))
        return conclude(line, outcome);
    }
  }

  line = search_.run(record_, settings().reads_little() ? sharp_onset(record_) : line.onset);
  if (!line.found()) return conclude(line, {});
  if (!demodulate(line, Extent::kModel))
    return conclude(line, {Measurement::refused(Note::kEmptyWindow), {}});
  if (has_template()) {
    if (const Outcome outcome = fit_template(line); outcome.is_plain)
      return conclude(line, outcome);
  }
  const auto outcome = measure_with_tones(line);
  return conclude(line, outcome ? *outcome : measure_with_others(line));
}

bool Estimator::demodulate(const Candidate& line, Extent extent) {
  constexpr Index kFewestPoints = 4, kEarlyForTest = 12;
  const Grid grid = shape_ ? grid_for(shape_->stored, line, record_.first())
                           : grid_for(settings(), line, extent, budget_.left());
  if (grid.count < kFewestPoints || (extent == Extent::kWindow && grid.mirrored) ||
      !record_.read_to(grid.samples({0, grid.count}).stop))
    return false;
  record_.prefetch_next();
  budget_.spend(tuning::kPointWork * static_cast<double>(grid.count));
  points_.take(record_.signal(), grid);
  points_.take_early(record_, line.onset,
                     extent == Extent::kWindow ? kEarlyForTest : Baseband::kMostEarlyPoints);
  if (std::isnan(early_power(points_))) points_.drop_early();
  modeller_.remove_offset(points_, record_, line);
  if (line.counts && !shape_) points_.weigh_counts(record_);
  return true;
}

Estimator::Outcome Estimator::measure_alone(Candidate& line) {
  if ((shape_ && !has_template()) || !demodulate(line, Extent::kWindow)) return {};
  const Index n = points_.count();
  const Products power =
      kernels().products(points_.values(), points_.values(), points_.pitch(), padded(n));
  const Grid& grid = points_.grid();
  const Span covered{nearest(grid.time(-0.5)), nearest(grid.time(static_cast<double>(n) - 0.5))};
  if (!is_strongest(settings(), record_, covered,
                    (power.rr + power.ii) / static_cast<double>(settings().iq ? n : 2 * n)))
    return {};

  record_.prefetch_next();
  if (shape_) {
    line.decays = std::isfinite(line.envelope.life);
    return fit_template(line);
  }
  Outcome outcome;
  const Model model = modeller_.line_alone(points_, line, record_.scale());
  record_.prefetch_next();
  outcome.dominates = line.decays = significant_fall(model) > tuning::kPlainFall &&
                                    falls_freely(model) &&
                                    keeps_falling(record_, line, time_to(model, 0.7));
  const double life = decay_time({*plan_, record_, line, model, polar_});
  outcome.dominates &= life > tuning::kBriefShare * static_cast<double>(line.span.size());
  if (!outcome.dominates) return outcome;
  if (!model.complete) return line.envelope.life = std::max(life, line.envelope.life), outcome;
  const Measurement& m = outcome.measured = measure(line, model);
  outcome.is_plain =
      phase_fit_.window().reached && is_good(m) && (!m.is_short || !settings().finds_stop());
  return outcome;
}

Estimator::Outcome Estimator::fit_template(const Candidate& line) {
  TemplateFit& fit = *template_fit_;
  Outcome outcome;
  const Measurement& m = outcome.measured =
      fit.run(*plan_, points_, points_.values(), nullptr, *shape_, line, record_.scale(), trace_);
  record_.prefetch_next();
  outcome.dominates = !m.poor;
  outcome.is_plain =
      is_good(m) && modeller_.is_noise(points_, fit.whitened_residual(), LineTemplate::kTerms,
                                       fit.least_variance(), fit.gain());
  return outcome;
}

std::optional<Estimator::Outcome> Estimator::measure_with_tones(Candidate& line) {
  if (has_template()) template_fit_->write_line(cleaned_points_.data());
  const Model model = modeller_.with_tones(points_, record_, line, known());
  if (!model.complete || (!settings().quick && starts_low(model))) return {};
  return measure_cleaned(line, model);
}

Estimator::Outcome Estimator::measure_with_others(Candidate& line) {
  return measure_cleaned(line, modeller_.with_others(points_, record_, line, known()));
}

Estimator::Outcome Estimator::measure_cleaned(Candidate& line, const Model& model) {
  line.decays |= line.may_decay && significant_fall(model) > tuning::kPlainFall;
  // A quick search may have ended its fit before the decay rate had settled.
  if (settings().quick && !shape_) line.decays &= significant_fall(model) > tuning::kLeastFall;
  Outcome outcome{measure(line, model), {true, false, model.notes}};
  double& error = outcome.measured.error;
  const double covered = square(error) + model.receiver_variance;
  outcome.findings.complete = !(model.leftover_variance > covered) && !model.has_rival &&
                              (!settings().quick || falls_freely(model));
  error = std::sqrt(covered + (std::isinf(model.leftover_variance) ? 0 : model.leftover_variance));
  const Measurement& m = outcome.measured;
  if (!stands_out(model, settings())) outcome.measured = Measurement::refused(Note::kLikeNoise);
  outcome.findings.notes.add(Note::kEcho, swells(model));
  if (!m.ok()) return outcome;
  if (cleaning_) list_components({*plan_, record_, line, model, polar_}, cleaned_, *cleaning_);
  outcome.findings.spiked = has_free_points(model, m.window);
  outcome.findings.notes.add(Note::kPulseTrain, is_pulse_train(record_, m));
  return outcome;
}

Measurement Estimator::measure(const Candidate& line, const Model& model) {
  polar_.take(model);
  const Subject subject{*plan_, record_, line, model, polar_};
  Measurement result;
  if (shape_) {
    const Index rows = padded(points_.count()), pitch = points_.pitch();
    for (const Index part : {Index{0}, pitch})
      kernels().combine(1, model.line + part, 1, model.residual + part, rows,
                        &cleaned_points_[part]);
    if (has_template())
      return template_fit_->run(*plan_, points_, cleaned_points_.data(), model.fit, *shape_, line,
                                record_.scale(), trace_);
    // A template that is still to be learnt wants all of the points, and the default fit to align
    // them.
    result = phase_fit_.run(subject, nullptr);
    if (trace_) *trace_ = {points_.grid().carrier};
    for (Index k = 0; trace_ && k < points_.count(); ++k) {
      const Complex point = model.cleaned(k);
      trace_->add(points_.grid().time(static_cast<double>(k)), std::abs(point), std::arg(point), 0,
                  result.sigma * std::sqrt(points_.whitener().variance()) / std::abs(point));
    }
  } else if (settings().single_line()) {
    result = fit_single_line(subject, phase_fit_, cleaned_, exponential_fit_);
  } else {
    result = phase_fit_.run(subject, zero_crossing_ ? nullptr : trace_);
    if (result.ok() && paper_steps_) result = paper_steps_->run(subject, result, cleaned_, trace_);
    if (result.ok() && adaptive_)
      result = adaptive_->run(subject, result, phase_fit_.window(), trace_);
    if (result.ok() && zero_crossing_) result = zero_crossing_->run(subject, result, cleaned_);
  }
  if (std::isnan(result.t2)) result.t2 = decay_time(subject);
  return result;
}

}  // namespace fidfreq
