#include "estimate/methods/single_line.hpp"

#include "estimate/methods/integral.hpp"
#include "estimate/plan/tuning.hpp"
#include "fitting/statistics.hpp"

namespace fidfreq {
namespace {

// The weighted straight line through the logarithm of the smooth line.
struct Straight {
  double rate;     // in nepers a sample
  double squares;  // what it leaves of the level and of the phase, in units of the samples' noise
};

Straight straighten(const Subject& subject, Span window) {
  const Model& model = subject.model;
  const Baseband& points = subject.points();
  const Complex start = model.line_at(window.start);
  // The pole is found from neighbouring points, and then improved by least squares.
  Complex lagged = 0;
  double power = 0;
  for (Index k = window.start; k + 1 < window.stop; ++k)
    lagged += model.line_at(k + 1) * std::conj(model.line_at(k)), power += square(model.size[k]);
  Complex pole = std::log(lagged / power), size = start;
  double squares = 0;
  for (int round = 0; round < 3; ++round) {
    std::array<double, 3> own{};
    std::array<Complex, 2> with{};
    const Complex step = std::exp(pole);
    Complex value = size;
    squares = 0;
    for (Index k = 0; k < window.size(); ++k, value *= step) {
      const auto t = static_cast<double>(k);
      const double weight = square(points.weight(window.start + k)),
                   norm = weight * std::norm(value);
      const Complex left = model.line_at(window.start + k) - value,
                    product = weight * left * std::conj(value);
      own[0] += norm, own[1] += t * norm, own[2] += t * t * norm;
      with[0] += product, with[1] += t * product, squares += weight * std::norm(left);
    }
    const double centre = own[1] / own[0], spread = own[2] - centre * own[1];
    const Complex change = (with[1] - centre * with[0]) / spread;
    squares -= std::norm(with[0]) / own[0] + std::norm(change) * spread;
    pole += change, size *= 1.0 + with[0] / own[0] - centre * change;
  }
  return {-pole.real() / static_cast<double>(subject.grid().smoothing.stride),
          squares / points.whitener().density() / (points.real() ? 2 : 1)};
}

// Past 2.2 T2 the integral gathers more noise than signal, but cutting it there leaves a bias of up
// to 3 / (2 pi^2 f T^2) in a real record (Yan et al.). It is cut where the noise is the larger
// harm.
Measurement integrate(const Settings& settings, Signal line, const Exponential& fit, double life,
                      double cleaning_variance, Measurement result) {
  constexpr double kBestLength = 2.2;
  const double best = std::max(kBestLength * life, 16.0);
  const double bias = 3 / (2 * square(kPi * best) * result.frequency);
  const bool unbiased = settings.iq || settings.bias_correction;
  if (settings.finds_stop() && (unbiased || result.error > 0.1 * bias))
    result.window.stop = std::min(result.window.stop, result.window.start + nearest(best));
  const auto peak =
      maximise_integral(line.part({0, result.window.size()}), fit, settings.bias_correction);
  if (!peak) return Measurement::refused(Note::kLikeNoise);
  result.frequency = peak->frequency;
  // The phase changes from shot to shot, so the bias scatters the results as noise does.
  result.error = std::sqrt(square(result.sigma) * peak->frequency_gain + cleaning_variance +
                           square(peak->bias_limit) / 2);
  result.phase = peak->phase;
  result.chi2 = result.p_value = kNaN, result.ndf = 0;
  return result;
}

}  // namespace

// A straight phase through all cleaned points is the least-squares fit of an exponential. The
// samples tell a little more, as the smoothing loses their ends, but they may hold what lies
// outside the baseband. So their fit counts if it agrees with that of the points.
Measurement fit_single_line(const Subject& subject, PhaseFit& phase_fit, CleanedSamples& cleaned,
                            ExponentialFit& exponential_fit) {
  constexpr double kCurved = 12, kTolerance = 1e-7;  // beyond 4 for each term: p is under 0.001
  constexpr double kRougher = 2, kRoughly = 1e-3;
  const Settings& settings = subject.settings();
  const Model& model = subject.model;
  const Grid& grid = subject.grid();
  Window window =
      choose_window(subject, model.start, end_share(settings, subject.line.envelope), 3);
  window.stretch = 1;
  Measurement points = phase_fit.run(subject, window, 2, nullptr);
  if (!points.ok()) return points;
  points.order = 0, points.notes = {};
  const Straight straight = straighten(subject, window.points);
  const double floor = square(tuning::kResidualFloor * model.size[model.start]) *
                       static_cast<double>(points.window.size());
  points.poor = straight.squares > (kCurved + 4 * model.terms) * model.noise.variance + floor;
  points.notes.add(Note::kNotExponential, points.poor);
  if (straight.rate > 0 && subject.line.decays)
    points.t2 = 1 / straight.rate, points.t2_error = kTwoPi * points.error / square(straight.rate);
  if (!subject.plan.noise.known() || settings.method == FIDFREQ_METHOD_INTEGRAL)
    points.p_value = kNaN;

  // With few cycles the offset trades against the frequency, and every sample helps to fix it.
  const Index given =
      settings.finds_stop() ? subject.line.span.stop : settings.window(subject.line.t0).stop;
  const Index reach = model.fit && !grid.mirrored
                          ? grid.samples({0, grid.count}).stop + grid.smoothing.stride
                          : given;
  Measurement samples = points;
  Span& span = samples.window;
  span.stop = std::min(
      {given, reach, subject.line.span.stop,
       span.start + nearest((grid.mirrored ? kInfinity : 16) * subject.line.envelope.life)});
  Signal x = cleaned.of(subject, span.stop).part(span);
  const Complex pole =
      points.poor ? Complex(-1 / subject.line.envelope.life, kTwoPi * subject.line.frequency)
                  : Complex(-std::max(straight.rate, 0.0), kTwoPi * points.frequency);
  const auto offset =
      settings.iq && subject.line.is_on_resonance() ? std::optional<Complex>(0) : std::nullopt;
  Exponential fit = exponential_fit.run(x, pole, offset, 12, kTolerance);
  const auto squares_left = [&] {
    return level_of(x).power * static_cast<double>(x.length) - fit.energy;
  };
  // The smoothing hides a decaying baseline from the points, but the samples have it.
  if (!grid.mirrored &&
      squares_left() >
          kRougher * model.noise.variance * static_cast<double>(x.length * (settings.iq ? 2 : 1))) {
    cleaned.add(-fit.amplitude, fit.pole, span);
    const Exponential baseline = exponential_fit.run(x, fit.pole.real(), {}, 8, kRoughly);
    cleaned.add(fit.amplitude, fit.pole, span),
        cleaned.add(-baseline.amplitude, baseline.pole, span);
    fit = exponential_fit.run(x, fit.pole, {}, 12, kTolerance);
  }
  x = cleaned.less(fit.offset, span);
  // The samples know their own noise far better than the points do, if it is white.
  const double values =
      static_cast<double>(x.length * (settings.iq ? 2 : 1) - (settings.iq ? 6 : 5));
  const double left = squares_left();
  constexpr double kWhitest = 0.5;  // few points would let narrow-band noise pass for white
  const bool white =
      !subject.plan.noise.known() && std::abs(std::log(left / values / model.noise.variance)) <
                                         std::min(3 * std::sqrt(2 / model.noise.freedom), kWhitest);
  if (white) samples.sigma = std::sqrt(left / values);
  const bool has_others = model.fit && model.fit->count() > (grid.mirrored ? 2 : 1);
  const double cleaning =
      has_others
          ? std::max(
                std::min(phase_fit.cleaning_variance(),
                         square(points.error) - fit.angle_variance * square(points.sigma / kTwoPi)),
                0.0)
          : 0;
  samples.frequency = fit.frequency();
  samples.error = std::sqrt(fit.angle_variance * square(samples.sigma / kTwoPi) + cleaning);
  samples.amplitude = std::abs(fit.amplitude), samples.phase = std::arg(fit.amplitude);
  const double slack = std::max(std::abs(square(points.error) -
                                         square(samples.error * points.sigma / samples.sigma)),
                                0.02 * square(points.error)) +
                       square(tuning::kRounding / static_cast<double>(span.size()));
  const bool agrees =
      square(samples.frequency - points.frequency) < square(tuning::kDisagrees) * slack;
  if (subject.points().weights() || !(agrees || points.poor)) return points;
  if (fit.rate() > 0 && subject.line.decays) {
    samples.t2 = fit.life();
    samples.t2_error =
        std::sqrt(fit.rate_variance * square(points.sigma) + square(kTwoPi) * cleaning) *
        square(fit.life());
  }
  if (settings.method == FIDFREQ_METHOD_INTEGRAL) {
    // What the offset adds to the fit's variance, it adds to the integral's too.
    const auto sums = power_sums(2 * fit.pole.real(), x.length);
    const double alone = (settings.iq ? 1 : 2) / (std::norm(fit.amplitude) *
                                                  (sums[2] - sums[1] * sums[1] / sums[0]).real());
    samples = integrate(
        settings, x, fit, subject.line.decays ? decay_time(subject) : kInfinity,
        std::max(square(samples.error) - alone * square(samples.sigma / kTwoPi), 0.0), samples);
  }
  samples.phase = wrap_angle(
      samples.phase +
      kTwoPi * wrap_turns(samples.frequency * (subject.line.t0 - static_cast<double>(span.start))));
  return samples;
}

}  // namespace fidfreq
