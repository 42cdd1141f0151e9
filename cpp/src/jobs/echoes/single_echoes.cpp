// Echoes that are measured one at a time: single ones, uneven trains, and those whose centres are
// given.
#include <stdexcept>

#include "estimate/flags.hpp"
#include "jobs/echoes/echo_fit.hpp"
#include "jobs/echoes/echoes.hpp"

namespace fidfreq {
namespace {

struct Prior {
  Complex value;
  double sigma;
};

// The level at which the record rests: its median, if it is often near that. The caller's zero, if
// that cannot be told from it.
Prior resting_level(const Record& record) {
  constexpr double kOften = 0.3;  // a share of the samples
  constexpr double kTail = 0.01;  // of the tallest: what the tails of echoes leave counts as rest
  const Signal x = record.signal().part({record.first(), record.length()});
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
  return rests && std::abs(level - record.zero()) > 3 * doubt ? Prior{level, doubt}
                                                              : Prior{record.zero(), 0};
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

std::vector<Echo> fit_each(const Plan& plan, const Record& record,
                           const std::vector<double>& centres) {
  const Settings& settings = plan.settings;
  const Index length = record.length(), pitch = length + kLanes<float>;
  const Prior level = resting_level(record);
  std::vector<float> centred(2 * pitch);
  for (Index i = record.first(); i < length; ++i) {
    const Complex value = record.signal()[i] - level.value;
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
      std::max<double>(EchoFit::kFewestRows,
                       settings.iq ? 0 : EchoFit::kFewestCycles * ripple_period(model.frequency));
  const double reach = std::max(model.reach, std::min(least, model.width));
  EchoFit fit(plan, signal, record.scale(), level.sigma);
  std::vector<Echo> echoes;
  for (std::size_t k = 0; k < humps.size(); ++k) {
    Hump& hump = humps[k];
    if (!centres.empty()) hump.centre = centres[k];
    // A weak echo says less of its own frequency and valleys than the strongest does.
    if (hump.height < model.height / 2 && separation(hump.frequency, model.frequency) * reach < 0.5)
      hump.frequency = model.frequency;
    const Echo echo = fit.run(hump, reach, !centres.empty());
    // An echo that was only expected must fit, and be neither taller nor far smaller than the last.
    const bool belongs = hump.height > 0 || (echo.estimate.result.flags == 0 && !echoes.empty() &&
                                             echo.size < echoes.back().size + 4 * echo.size_error &&
                                             echo.size > echoes.back().size / 8);
    if (!centres.empty() || (echo.estimate.ok() && belongs)) echoes.push_back(echo);
  }
  return echoes;
}

}  // namespace

Echoes measure_single_echoes(const Plan& plan, const Samples& samples,
                             const std::vector<double>& centres) {
  const Settings& settings = plan.settings;
  Record record(samples.length, settings.iq);
  record.open({samples, settings.timing});
  std::vector<Echo> echoes;
  if (record.read_all()) echoes = fit_each(plan, record, centres);
  for (std::size_t k = echoes.size(); k < centres.size(); ++k)
    echoes.push_back({refusal(settings, centres[k], record.finite(), record.notes())});

  Echoes out;
  std::vector<fidfreq_result> measured, sound;
  std::vector<double> times, sizes;
  double squares = 0;  // each error is itself uncertain, and the noise is the same throughout
  for (const Echo& echo : echoes) {
    const fidfreq_result& result = echo.estimate.result;
    out.each.push_back(echo.estimate);
    if (echo.estimate.ok()) measured.push_back(result);
    if (result.flags == 0) sound.push_back(result);
    if (echo.is_whole && !echo.estimate.has(FIDFREQ_FLAG_CLIPPED))
      times.push_back(result.t0), sizes.push_back(echo.size), squares += square(echo.size_error);
  }
  if (measured.empty()) {
    out.flags = refusal(settings, kNaN, record.finite(), {}).result.flags;
    return out;
  }
  // The weighted mean of the echoes without a flag, or of all if each has one.
  if (sound.empty()) sound = measured;
  double weights = 0, sum = 0;
  for (const fidfreq_result& echo : sound)
    weights += 1 / square(echo.error), sum += echo.frequency / square(echo.error),
        out.flags |= echo.flags;
  out.frequency = sum / weights, out.error = 1 / std::sqrt(weights);
  out.check_agreement(sound, kInfinity);
  const double error = std::sqrt(squares / static_cast<double>(sizes.size()));
  out.flags |= flag_if(!out.fit_t2(times, sizes, error), FIDFREQ_FLAG_POOR_FIT);
  return out;
}

}  // namespace fidfreq
