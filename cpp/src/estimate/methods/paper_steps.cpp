#include "estimate/methods/paper_steps.hpp"

#include "estimate/methods/phase_fit.hpp"
#include "estimate/plan/tuning.hpp"
#include "signal/phase.hpp"

namespace fidfreq {
namespace {

Index most_points(const Settings& settings) {
  const Index usual = tuning::kMostPoints;
  if (settings.downsample > 0) return usual + settings.length / settings.downsample;
  if (settings.smooth == FIDFREQ_SMOOTH_NONE) return usual + settings.length;
  if (std::isnan(settings.smooth_width)) return usual;
  return usual + settings.length / std::max<Index>(nearest(settings.smooth_width / 2), 1);
}

Smoothing requested_smoothing(const Settings& settings, double usual_width, double frequency) {
  const double period = ripple_period(frequency);
  double width = usual_width;
  if (!std::isnan(settings.smooth_width)) {
    const double periods = settings.smooth_width / period;
    width =
        std::max(settings.smooth_width * (periods < 0.75 ? 1 : std::round(periods) / periods), 1.0);
  }
  // The covariance of the points has a limited band, so dense points need a short average.
  const auto most =
      static_cast<double>(settings.downsample * (NoiseModel::kMaxBand - 1)) / settings.passes - 1;
  if (std::isnan(settings.smooth_width) && settings.downsample > 0 && width > most)
    width = std::min(width, period * std::max(std::floor(most / period), 1.0));
  Smoothing smoothing = smoothing_of(width, settings.passes);
  // The analytic signal of a real record has one independent value in two samples.
  if (settings.smooth == FIDFREQ_SMOOTH_NONE) smoothing = {1, 1, settings.iq ? 1 : 2};
  if (settings.downsample > 0)
    smoothing.stride =
        std::max(settings.downsample, 2 * smoothing.reach() / NoiseModel::kMaxBand + 1);
  return smoothing;
}

}  // namespace

PaperSteps::PaperSteps(const Plan& plan)
    : settings_(plan.settings),
      most_points_(most_points(settings_)),
      points_(plan, most_points_),
      polynomial_(most_points_),
      amplitude_(most_points_),
      phase_(most_points_),
      scaled_phase_(most_points_) {
  if (settings_.method != FIDFREQ_METHOD_HILBERT) return;
  scratch_.reserve(settings_.smooth == FIDFREQ_SMOOTH_PHASE ? 2 * settings_.length : 0);
  if (settings_.iq) return;
  spectrum_.emplace(settings_.length, false);
  hilbert_.reserve(settings_.length + kLanes<float>);
}

Measurement PaperSteps::run(const Subject& subject, const Measurement& usual,
                            CleanedSamples& cleaned, Trace* trace) {
  constexpr double kRinging = 1.9;  // periods after an edge, for the Hilbert transform (Sec. III A)
  constexpr double kSafeSnr = 4.5;  // a phase then slips once in 1e5 points
  const Model& model = subject.model;
  const double period = ripple_period(usual.frequency), t0 = subject.line.t0;
  Grid grid;
  grid.carrier = usual.frequency;
  const double own_width = subject.grid().smoothing.width;
  grid.smoothing =
      requested_smoothing(settings_, subject.grid().real ? period : own_width, usual.frequency);
  // Smoothing the signal removes its negative frequencies. The other choices need the Hilbert
  // transform for that.
  const bool analytic = spectrum_ && (settings_.smooth != FIDFREQ_SMOOTH_SIGNAL ||
                                      settings_.smooth_width < 0.75 * period);
  const Index wait = analytic ? nearest(kRinging * period) : 0,
              end = subject.record.signal().length;
  const Index start = usual.window.start +
                      (settings_.has_window()
                           ? std::max<Index>(subject.line.span.start + wait - usual.window.start, 0)
                           : wait);
  const Span span{
      start, std::min(usual.window.stop + (settings_.finds_stop() ? wait / 2 : 0), end - wait)};
  grid.start = span.start;
  const Index n = grid.count = grid.smoothing.points_in(span.size());
  const int terms = (usual.order + 3) / 2;
  Measurement result = usual;
  if (n <= terms + 1 || n > most_points_) {
    result.is_short = true;
    result.notes.add(Note::kUsualSmoothing);
    return result;
  }

  Signal signal = cleaned.of(subject, analytic ? std::min(end, subject.line.span.stop) : span.stop);
  if (analytic) signal = analytic_signal(signal, subject.grid().start, span);
  points_.take(signal, grid);
  const double *re = points_.values(), *im = re + points_.pitch();
  if (settings_.smooth == FIDFREQ_SMOOTH_PHASE) {
    smooth_phase(signal, span);
  } else {
    unwrapped_phase(re, im, n, phase_.data());
  }
  for (Index k = 0; k < n; ++k) {
    amplitude_[k] = envelope_at(subject, grid.time(static_cast<double>(k)));
    scaled_phase_[k] = amplitude_[k] * phase_[k];
  }
  polynomial_.solve({n, grid.time(0) - t0, static_cast<double>(grid.smoothing.stride),
                     points_.demodulator().spread(), amplitude_.data(), scaled_phase_.data(),
                     &points_.whitener()},
                    terms, settings_.fit);

  const NoiseModel& given = subject.plan.noise;
  const double denser = given.coloured()
                            ? square(given.sigma(points_.demodulator()) * subject.record.scale()) /
                                  model.noise.variance
                            : 1;
  const double variance = denser * model.noise.error_variance();
  result.frequency = grid.carrier + polynomial_.omega() / kTwoPi;
  result.error = std::sqrt(variance * polynomial_.variance(scaled_phase_.data())) / kTwoPi;
  // These points know nothing of what the cleaning is unsure of.
  if (model.fit) result.error = std::max(result.error, usual.error);
  result.phase = wrap_angle(polynomial_.phase_at(0) + kTwoPi * wrap_turns(grid.carrier * t0));
  result.window = grid.samples({0, n});
  test_residuals(subject, polynomial_.squares(terms) / denser, n - terms, result);
  if (settings_.fit != FIDFREQ_FIT_COVARIANCE || points_.singular()) result.p_value = kNaN;
  const double noise = std::sqrt(variance * points_.whitener().variance());
  const bool may_slip =
      amplitude_[n - 1] <
      kSafeSnr * (settings_.smooth == FIDFREQ_SMOOTH_SIGNAL ? noise : usual.sigma);
  // Too little smoothing leaves a ripple in the phase, and then a bias that the error omits.
  const bool departs = std::abs(result.frequency - usual.frequency) >
                       4 * std::max(result.error, usual.error) +
                           tuning::kResidualFloor / static_cast<double>(span.size());
  result.poor = usual.p_value < tuning::kPoorFit || may_slip || departs;
  result.notes.add(Note::kFewerPoints,
                   settings_.downsample > 0 && grid.smoothing.stride > settings_.downsample);

  if (trace) *trace = {grid.carrier};
  for (Index k = 0; trace && k < n; ++k) {
    const double time = grid.time(static_cast<double>(k));
    trace->add(time, amplitude_[k], phase_[k], polynomial_.phase_at(time - t0),
               noise / amplitude_[k]);
  }
  return result;
}

Signal PaperSteps::analytic_signal(Signal signal, Index onset, Span span) {
  spectrum_->transform(signal.part({onset, signal.length}));
  spectrum_->hilbert({span.start - onset, span.stop - onset}, &hilbert_[onset]);
  std::fill_n(&hilbert_[span.stop], kLanes<float>, 0.0F);
  return {signal.re, hilbert_.data(), span.stop};
}

// The paper's order of steps: the angle of every sample, then its average.
void PaperSteps::smooth_phase(Signal signal, Span span) {
  const Index n = span.size();
  double *re = scratch_.data(), *im = re + n;
  std::copy_n(signal.re + span.start, n, re);
  std::copy_n(signal.im + span.start, n, im);
  const Demodulator& demodulator = points_.demodulator();
  const double frequency = demodulator.frequency();
  kernels().rotate(re, im, n, -frequency * static_cast<double>(span.start), -frequency, 1);
  unwrapped_phase(re, im, n, re);
  for (Index k = 0; k < points_.count(); ++k)
    phase_[k] = kernels().dot(demodulator.weights(), re + k * demodulator.smoothing().stride,
                              demodulator.taps());
}

}  // namespace fidfreq
