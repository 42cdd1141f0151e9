#include "jobs/echoes/echoes.hpp"

#include <stdexcept>

#include "estimate/flags.hpp"
#include "estimate/plan/tuning.hpp"
#include "estimate/prepare/rails.hpp"
#include "fitting/decay.hpp"
#include "fitting/statistics.hpp"
#include "jobs/echoes/echo_fit.hpp"
#include "jobs/echoes/hum.hpp"
#include "jobs/echoes/train.hpp"
#include "jobs/echoes/verdict.hpp"
#include "signal/fourier.hpp"
#include "signal/interruption.hpp"

namespace fidfreq {
namespace {

// The complex signal, less the level at which it rests. Blanked samples stay at zero.
Wave analytic(const Samples& samples, double scale) {
  constexpr Index kSome = 8192;
  const Index n = samples.length;
  std::vector<double> re(n), im(n), some_re, some_im, sizes, steps;
  samples.read({0, n}, re.data(), im.data(), 0, scale);
  if (!samples.im) {
    kernels().shift_and_scale(re.data(), n,
                              kernels().summarize(re.data(), n).sum / static_cast<double>(n), 1);
    Hilbert hilbert(n);
    allow_interruption();
    hilbert(re.data(), im.data());
  }
  allow_interruption();
  Wave signal(n);
  for (Index i = 0; i < n; ++i) signal[i] = {re[i], im[i]};
  if (!samples.im) return signal;
  // Most samples lie between the echoes. Where they do not, the median is no offset.
  const Index step = n / kSome * 2 + 1;
  for (Index i = 0; i < n; i += step) some_re.push_back(re[i]), some_im.push_back(im[i]);
  const Complex level(quantile(some_re, 0.5), quantile(some_im, 0.5));
  for (Index i = 0; i < n; i += step) sizes.push_back(std::norm(signal[i] - level));
  for (Index i = 1; i < std::min(n, kSome); ++i)
    steps.push_back(std::norm(signal[i] - signal[i - 1]));
  if (quantile(sizes, 0.4) >= 4 * quantile(steps, 0.5)) return signal;
  for (Complex& value : signal) value -= value == 0.0 ? 0 : level;
  return signal;
}

// The centre of the tallest echo that shows by itself near the tallest sample, or NaN.
double single_echo_in(const Plan& plan, const Samples& samples, const Wave& signal, double period) {
  const Index size = std::min(nearest(3 * period), samples.length);
  const Index start =
      std::clamp<Index>(tallest_sample(signal) - nearest(period), 0, samples.length - size);
  double centre = kNaN, tallest = 0;
  for (const Estimate& echo :
       measure_single_echoes(plan, samples.part({start, start + size}), {}).each) {
    if (echo.result.amplitude > tallest)
      tallest = echo.result.amplitude,
      centre = static_cast<double>(start) + echo.result.t0 * plan.settings.sample_rate;
  }
  return centre;
}

Estimate measure_sum(const Plan& plan, const Train& train, double scale) {
  constexpr Index kPadding = 16;
  constexpr double kStrong = 6;  // times the variance, in the mean over a sum
  const Index n = train.rows.width(), middle = n / 2, reach = train.reach(plan.settings.threshold);
  const Index size = fast_length(2 * kPadding * reach), pitch = n + kLanes<float>;
  Wave spectrum(size);
  std::copy_n(&train.total[middle - reach], 2 * reach + 1, spectrum.begin());
  Fourier(size).forward(spectrum.data());
  Hump hump;
  hump.frequency =
      wrap_turns(static_cast<double>(tallest_sample(spectrum)) / static_cast<double>(size));
  hump.centre = static_cast<double>(middle), hump.room = {0, n};
  std::vector<float> values(2 * pitch);
  for (Index i = 0; i < n; ++i)
    values[i] = static_cast<float>(train.total[i].real()),
    values[pitch + i] = static_cast<float>(train.total[i].imag());
  const Signal signal{values.data(), &values[pitch], n};
  // A real record's noise lies in half of the band, where it is twice as dense.
  const double variance = train.variance / (plan.settings.iq ? 2 : 1);
  // A real echo whose spectrum reaches down to 0 Hz overlaps its own image.
  const double top = std::norm(spectrum[tallest_sample(spectrum)]);
  const bool oscillates =
      plan.settings.iq || std::all_of(spectrum.begin(), spectrum.begin() + kPadding,
                                      [&](Complex low) { return std::norm(low) < top / 2; });
  if (!oscillates) return refusal(plan.settings, hump.centre, true, {});
  Estimate whole = EchoFit(plan, signal, scale, 0, variance)
                       .run(hump, static_cast<double>(reach), true)
                       .estimate;
  const bool is_strong = energy_of(train.total) > kStrong * variance * static_cast<double>(n);
  if (whole.ok() || !is_strong) return whole;
  // A swept echo has no one carrier. Its mean frequency is known to the width of its top.
  Measurement m;
  m.frequency = turning_of(train.total) / kTwoPi,
  m.error = 1 / (kTwoPi * static_cast<double>(reach));
  m.amplitude = std::abs(train.total[middle]), m.phase = std::arg(train.total[middle]);
  m.sigma = std::sqrt(variance), m.window = {middle - reach, middle + reach + 1}, m.order = 1;
  whole = {in_units(m, hump.centre, plan.settings.sample_rate, scale), {}};
  whole.result.flags = FIDFREQ_FLAG_POOR_FIT;
  return whole;
}

// Each echo differs little from the sum, so the same fit is linear in that difference.
std::vector<Estimate> each_of(const Train& train, const Estimate& whole, const Samples& samples,
                              double rate, double scale) {
  constexpr double kSeen = 5;  // errors
  std::vector<Estimate> each(train.centres.size(), whole);
  for (std::size_t k = 0; k < each.size(); ++k)
    each[k].result.t0 = train.centres[k] / rate, each[k].result.amplitude = train.sizes[k] / scale;
  if (!whole.ok()) return each;
  // The few steps of a small echo pile up too, but a rail lies beyond the tall ones.
  const double tall = *std::max_element(train.sizes.begin(), train.sizes.end()) / 2;
  const Index middle = train.rows.width() / 2;
  const Span window{nearest(whole.result.window_start * rate),
                    nearest(whole.result.window_stop * rate) + 1};
  const Index n = window.size();
  const Wave shape(train.total.data() + middle + window.start,
                   train.total.data() + middle + window.stop);
  const int terms = (whole.result.order + 3) / 2;
  const auto unit = static_cast<double>(window.stop);
  LeastSquares fit(n, terms);
  fit.reset(n, terms);
  for (Index i = 0; i < n; ++i) fit.column(0)[i] = fit.target()[i] = std::abs(shape[i]);
  kernels().odd_powers(fit.column(0), n, static_cast<double>(window.start) / unit, 1 / unit,
                       fit.pitch(), terms - 1, fit.column(1));
  fit.solve();
  std::vector<double> weights(n);
  fit.weights(fit.response({0, rate / (kTwoPi * unit)}, terms), terms, weights.data());

  std::vector<float> re(n + kLanes<float>), im(re.size());
  for (std::size_t k = 0; k < each.size(); ++k) {
    const Complex* first = train.rows.each[k].data() + middle + window.start;
    const Complex share = inner(shape, {first, first + n}) / energy_of(shape) + 1e-300;
    fidfreq_result& r = each[k].result;
    for (Index i = 0; i < n; ++i)
      r.frequency += weights[i] * (first[i] / share * std::conj(shape[i])).imag() /
                     (std::abs(shape[i]) + 1e-300);
    r.error /= std::abs(train.weights[k]), r.snr *= std::abs(train.weights[k]);
    r.phase = wrap_angle(r.phase + std::arg(share)), r.chi2 = r.p_value = kNaN;
    const Index centre = nearest(train.centres[k]);
    const Span own{std::max<Index>(centre + window.start, 0),
                   std::min(centre + window.stop, samples.length)};
    samples.read(own, re.data(), im.data(), 0, scale);
    r.flags = (r.flags & ~FIDFREQ_FLAG_CLIPPED) |
              flag_if(train.sizes[k] > tall &&
                          std::isfinite(nearest_rail(
                              {re.data(), samples.im ? im.data() : nullptr, own.size()})),
                      FIDFREQ_FLAG_CLIPPED);
    if (!(train.sizes[k] > kSeen * train.size_error))
      r.frequency = r.error = kNaN, r.ok = 0, r.flags = FIDFREQ_FLAG_NO_SIGNAL;
  }
  return each;
}

// Nothing, unless the record holds echoes of one shape with this period.
std::optional<Echoes> measure_train(const Plan& plan, const Samples& samples, const Wave& signal,
                                    double scale, double period, bool is_given) {
  const double rate = plan.settings.sample_rate;
  if (!(static_cast<double>(samples.length) / period <= kMostEchoes)) return {};
  const double place =
      place_of_echoes(signal, period, single_echo_in(plan, samples, signal, period));
  const std::optional<Train> train = fold(signal, period, place, !samples.im, is_given);
  if (!train || static_cast<Index>(train->centres.size()) < (is_given ? 2 : kFewestEchoes))
    return {};
  // One spike or pulse, with little in the other rows, does not repeat.
  constexpr double kSteepestFall = 10;
  std::vector<double> sorted = train->sizes;
  std::sort(sorted.rbegin(), sorted.rend());
  if (!is_given && sorted[0] > kSteepestFall * sorted[2]) return {};
  const Estimate whole = measure_sum(plan, *train, scale);
  if (whole.ok() && !plan.settings.in_band(whole.result.frequency / rate)) return {};

  Echoes out{each_of(*train, whole, samples, rate, scale),
             whole.result.frequency,
             whole.result.error,
             kNaN,
             kNaN,
             period / rate,
             whole.result.flags & ~FIDFREQ_FLAG_CLIPPED,
             train->total};
  for (Complex& value : out.summed) value *= std::abs(train->weights[0]) / scale;
  std::vector<fidfreq_result> seen;
  std::vector<double> times, sizes;
  for (const Estimate& echo : out.each) {
    if (echo.ok()) seen.push_back(echo.result);
    if (!echo.has(FIDFREQ_FLAG_CLIPPED))
      times.push_back(echo.result.t0), sizes.push_back(echo.result.amplitude);
    out.flags |= echo.result.flags & FIDFREQ_FLAG_CLIPPED;
  }
  // The errors all come from the noise in the sum's window, which is known from few samples.
  if (!seen.empty()) out.check_agreement(seen, whole.result.ndf / 2.0);
  const bool fits = out.fit_t2(times, sizes, train->size_error / scale);
  out.flags |= flag_if(!fits && whole.ok(), FIDFREQ_FLAG_POOR_FIT);
  return out;
}

Echoes nothing(double spacing) {
  return {{}, kNaN, kNaN, kNaN, kNaN, spacing, FIDFREQ_FLAG_NO_SIGNAL, {}};
}

}  // namespace

bool Echoes::fit_t2(const std::vector<double>& times, const std::vector<double>& sizes,
                    double size_error) {
  if (times.size() < 2) return true;
  const Decay decay = fit_decay(times, sizes, size_error, false, tuning::kPoorFit);
  t2 = decay.rate > 0 ? 1 / decay.rate : kInfinity;
  t2_error = decay.rate > 0 ? decay.error * square(t2) : kNaN;
  return !decay.poor;
}

void Echoes::check_agreement(const std::vector<fidfreq_result>& used, double freedom) {
  double chi2 = 0;
  for (const fidfreq_result& echo : used) chi2 += square((echo.frequency - frequency) / echo.error);
  const double others = static_cast<double>(used.size()) - 1;
  if (chi2_tail(chi2, others, freedom) < tuning::kPoorFit)
    error *= std::sqrt(chi2 / others), flags |= FIDFREQ_FLAG_POOR_FIT;
}

Echoes measure_echoes(const Plan& plan, const Samples& samples, std::vector<double> centres,
                      double spacing) {
  const double rate = plan.settings.sample_rate, period = spacing * rate,
               length = static_cast<double>(samples.length);
  if (!std::isnan(spacing) && !centres.empty())
    throw std::invalid_argument("`spacing` and `centres` are both given; leave one out");
  if (period < std::max<double>(kShortestPeriod, length / kMostEchoes) || period > length / 2)
    throw std::invalid_argument(
        "`spacing` does not suit the record; give seconds, such that it holds 2 to 65536 periods "
        "of at least 18 samples");
  for (std::size_t k = 0; k < centres.size(); ++k) {
    centres[k] *= rate;
    if (!(centres[k] > (k > 0 ? centres[k - 1] : 0) && centres[k] < length - 1))
      throw std::invalid_argument(
          "centres must rise, and lie within the record; give seconds after the first sample");
  }
  const double range = centres.empty() ? range_about(samples, {0, samples.length}, 0) : 0;
  if (!(range > 1e-300)) return measure_single_echoes(plan, samples, centres);
  const double scale = std::ldexp(1.0, -std::ilogb(range));
  Wave signal = analytic(samples, scale);
  const bool is_given = !std::isnan(period);
  const double used = is_given ? period : period_of(signal), mains = mains_of(used, rate);
  std::optional<Echoes> train = measure_train(plan, samples, signal, scale, used, is_given);
  const bool dies_away = train && train->t2_error < train->t2 / 4;
  if (is_given) return train ? *std::move(train) : nothing(spacing);
  Echoes found;
  if (train && (dies_away || (std::isnan(mains) && !std::isnan(train->frequency)))) {
    found = *std::move(train);
  } else if (std::isnan(mains)) {
    found = measure_single_echoes(plan, samples, {});
  } else {
    remove_hum(signal, mains);
    for (Complex& value : signal) value /= scale;
    const auto* bytes = reinterpret_cast<const unsigned char*>(signal.data());
    found = measure_single_echoes(plan,
                                  {bytes, samples.im ? bytes + sizeof(double) : nullptr,
                                   SampleType::kDouble, false, samples.length, sizeof(Complex)},
                                  {});
  }
  return are_echoes(plan, samples, signal, found) ? found : nothing(kNaN);
}

}  // namespace fidfreq
