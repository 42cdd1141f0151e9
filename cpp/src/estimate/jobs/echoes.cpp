#include "estimate/jobs/echoes.hpp"

#include <stdexcept>

#include "estimate/jobs/echo_fit.hpp"
#include "estimate/jobs/line_model/canvas.hpp"
#include "estimate/jobs/line_model/tuning.hpp"
#include "estimate/jobs/line_model/verdict.hpp"
#include "fitting/least_squares.hpp"
#include "fitting/statistics.hpp"

namespace fidfreq::jobs {
namespace {

// The level at which the record rests: its median, if it is often near that. The caller's zero, if
// that cannot be told from it.
Prior resting_level(const Record& record) {
  constexpr double kOften = 0.3;  // a share of the samples
  constexpr double kTail = 0.01;  // of the tallest: what the tails of echoes leave counts as rest
  const Signal x = record.signal.part({record.first, record.signal.length});
  std::vector<float> re, im, steps;
  const Index stride = x.length / 65536 * 2 + 1;
  for (Index i = 1; i < x.length; i += stride) {
    re.push_back(x.re[i]), im.push_back(x.im ? x.im[i] : 0);
    steps.push_back(static_cast<float>(std::abs(x[i] - x[i - 1])));
  }
  const auto count = static_cast<Index>(re.size());
  Complex level(median(re.data(), count), median(im.data(), count));
  if (!x.im) return {level, 0};
  const double noise = median(steps.data(), count);
  for (Index k = 0; k < count; ++k)
    steps[k] = static_cast<float>(std::abs(x[1 + k * stride] - level));
  std::nth_element(steps.begin(), steps.begin() + count * 97 / 100,
                   steps.end());  // past the pulses
  const double scale = std::max(noise, kTail * steps[count * 97 / 100]);
  double spread = 0, near = 0;
  // Echoes pull the median their way, so it is taken again over the samples nearest to it.
  for (const double reach : {6.0, 3.0, 2.0, 1.5, 1.5}) {
    Complex sum = 0;
    near = spread = 0;
    for (Index i = 0; i < x.length; ++i) {
      const double size = std::norm(x[i] - level);
      if (size <= square(reach * scale)) sum += x[i], spread += size, ++near;
    }
    if (near > 0) level = sum / near, spread /= near;
  }
  // The median step is 1.18 times the noise's root mean square.
  const double doubt =
      std::sqrt(std::max(spread - square(noise) / 1.3, 0.0) + spread / std::max(near, 1.0));
  const bool rests = near > kOften * static_cast<double>(x.length);
  return rests && std::abs(level - record.zero) > 3 * doubt ? Prior{level, doubt}
                                                            : Prior{record.zero, 0};
}

// An even train may go on with echoes too weak to find, but not to fit where they are due.
std::vector<Hump> with_expected(const std::vector<Hump>& humps, Index length) {
  constexpr double kEven = 0.1;  // of the spacing
  if (humps.size() < 3) return humps;
  std::vector<double> gaps;
  for (std::size_t k = 1; k < humps.size(); ++k)
    gaps.push_back(humps[k].centre - humps[k - 1].centre);
  const double usual = median(gaps.data(), static_cast<Index>(gaps.size()));
  if (std::any_of(gaps.begin(), gaps.end(),
                  [&](double gap) { return std::abs(wrap_turns(gap / usual)) > kEven; }))
    return humps;
  const double span = humps.back().centre - humps[0].centre,
               spacing = span / std::round(span / usual);
  std::vector<Hump> all;
  for (std::size_t k = 0; k < humps.size(); ++k) {
    all.push_back(humps[k]);
    const bool is_last = k + 1 == humps.size();
    const double stop = is_last ? std::min(static_cast<double>(length), humps[k].centre + span)
                                : humps[k + 1].centre;
    for (Hump next = humps[k]; (next.centre += spacing) + spacing / 3 < stop;) {
      next.room = {nearest(next.centre - spacing / 3), nearest(next.centre + spacing / 3)};
      next.height = 0;
      all.push_back(next);
    }
  }
  return all;
}

// The weighted mean of the echoes without a flag, or of all if each has one.
void combine(const std::vector<const Echo*>& used, Echoes& out) {
  double weights = 0, sum = 0, chi2 = 0;
  for (const Echo* echo : used) {
    const fidfreq_result& r = echo->estimate.result;
    weights += 1 / square(r.error), sum += r.frequency / square(r.error);
    out.flags |= r.flags;
  }
  out.frequency = sum / weights;
  for (const Echo* echo : used)
    chi2 += square((echo->estimate.result.frequency - out.frequency) / echo->estimate.result.error);
  const auto dof = static_cast<double>(used.size() - 1);
  const bool differ = dof > 0 && chi2_tail(chi2, dof, kInfinity) < tuning::kPoorFit;
  out.error = std::sqrt((differ ? chi2 / dof : 1) / weights);
  out.flags |= flag_if(differ, FIDFREQ_FLAG_POOR_FIT);
}

// Fits size = A exp(-t / T2): first to the logarithms, and then to the sizes themselves.
void fit_t2(const std::vector<const Echo*>& used, Echoes& out) {
  constexpr int kRounds = 6;
  const auto count = static_cast<Index>(used.size());
  if (count < 2) return;
  const double origin = used[0]->estimate.result.t0;
  // Each error is itself uncertain, and the noise is the same throughout.
  double error = 0;
  for (const Echo* echo : used) error += square(echo->size_error) / static_cast<double>(count);
  error = std::sqrt(error);
  LeastSquares fit(count, 2);
  LeastSquares::Vector c{};
  for (int round = 0; round < kRounds; ++round) {
    fit.reset(count, 2);
    for (Index k = 0; k < count; ++k) {
      const double t = used[k]->estimate.result.t0 - origin, size = used[k]->size;
      const double level = round == 0 ? std::log(size) : c[0] - c[1] * t, model = std::exp(level);
      fit.target()[k] = (model * level + size - model) / error;
      fit.column(0)[k] = model / error;
      fit.column(1)[k] = -t * model / error;
    }
    fit.solve();
    c = fit.coefficients(2);
  }
  const auto dof = static_cast<double>(count - 2);
  const bool poor = dof > 0 && chi2_tail(fit.chi2(), dof, kInfinity) < tuning::kPoorFit;
  const double variance =
      sum_of_squares(fit.response({0, 1}, 2), 2) * (poor ? fit.chi2() / dof : 1);
  out.t2 = c[1] > 0 ? 1 / c[1] : kInfinity;
  out.t2_error = c[1] > 0 ? std::sqrt(variance) / square(c[1]) : kNaN;
}

}  // namespace

Estimate measure_centred_echo(const Plan& plan, const Samples& samples, double frequency,
                              double reach) {
  Loader loader(samples.length, plan.settings.iq);
  const Record record = loader.run(samples, plan.settings.timing);
  if (!record.usable()) return refusal(plan.settings, record, record.notes);
  const Index length = samples.length, pitch = length + kLanes<float>;
  std::vector<float> values(2 * pitch);
  samples.read({0, length}, values.data(), samples.im ? &values[pitch] : nullptr, 0, record.scale);
  Hump hump;
  hump.centre = static_cast<double>(length - 1) / 2, hump.frequency = frequency,
  hump.room = {0, length};
  const Signal signal{values.data(), samples.im ? &values[pitch] : nullptr, length};
  return EchoFit(plan, record, signal, 0).run(hump, reach, true).estimate;
}

Echoes measure_echoes(const Plan& plan, const Samples& samples, std::vector<double> centres) {
  const Settings& settings = plan.settings;
  for (std::size_t k = 0; k < centres.size(); ++k) {
    centres[k] *= settings.sample_rate;
    if (!(centres[k] > (k > 0 ? centres[k - 1] : 0) &&
          centres[k] < static_cast<double>(settings.length - 1)))
      throw std::invalid_argument(
          "centres must rise, and lie within the record; give seconds after the first sample");
  }
  Loader loader(settings.length, settings.iq);
  const Record record = loader.run(samples, settings.timing);
  std::vector<Echo> echoes;
  if (record.usable()) {
    const Index length = record.signal.length, pitch = length + kLanes<float>;
    const Prior level = resting_level(record);
    std::vector<float> centred(2 * pitch);
    for (Index i = record.first; i < length; ++i) {
      const Complex value = record.signal[i] - level.value;
      centred[i] = static_cast<float>(value.real()),
      centred[pitch + i] = static_cast<float>(value.imag());
    }
    const Signal signal{centred.data(), settings.iq ? &centred[pitch] : nullptr, length};
    std::vector<Hump> humps = find_humps(settings, signal, centres);
    if (centres.empty()) humps = with_expected(humps, length);
    if (static_cast<Index>(humps.size()) > kMostEchoes)
      throw std::invalid_argument(
          "samples holds over 65536 echoes, which is the limit; pass a part at a time");
    const Hump model = strongest(humps);
    const double least =
        settings.iq ? EchoFit::kFewestRows
                    : std::max<double>(EchoFit::kFewestRows,
                                       tuning::kDirectCycles / 2 * ripple_period(model.frequency));
    const double reach = std::max(model.reach, std::min(least, model.width));
    EchoFit fit(plan, record, signal, level.sigma);
    for (std::size_t k = 0; k < humps.size(); ++k) {
      Hump& hump = humps[k];
      if (!centres.empty()) hump.centre = centres[k];
      // A weak echo says less of its own frequency and valleys than the strongest does.
      if (hump.height < model.height / 2 &&
          separation(hump.frequency, model.frequency) * reach < 0.5)
        hump.frequency = model.frequency;
      const Echo echo = fit.run(hump, reach, !centres.empty());
      // What was only expected must fit, and be neither taller nor far smaller than the echo before
      // it.
      const bool belongs =
          hump.height > 0 || (echo.estimate.result.flags == 0 && !echoes.empty() &&
                              echo.size < echoes.back().size + 4 * echo.size_error &&
                              echo.size > echoes.back().size / 8);
      if (!centres.empty() || (echo.estimate.ok() && belongs)) echoes.push_back(echo);
    }
  }
  for (std::size_t k = echoes.size(); k < centres.size(); ++k) {
    echoes.push_back({refusal(settings, record, record.notes)});
    echoes.back().estimate.result.t0 = centres[k] / settings.sample_rate;
  }

  Echoes out;
  std::vector<const Echo*> measured, sound, whole;
  for (const Echo& echo : echoes) {
    out.each.push_back(echo.estimate);
    if (!echo.estimate.ok()) continue;
    measured.push_back(&echo);
    if (echo.estimate.result.flags == 0) sound.push_back(&echo);
    if (!echo.estimate.has(FIDFREQ_FLAG_CLIPPED) && echo.is_whole) whole.push_back(&echo);
  }
  if (measured.empty()) {
    out.flags = refusal(settings, record, {}).result.flags;
    return out;
  }
  combine(sound.empty() ? measured : sound, out);
  fit_t2(whole, out);
  return out;
}

}  // namespace fidfreq::jobs
