#include "estimate/jobs/echo_fit.hpp"

#include "estimate/jobs/line_model/modeller.hpp"
#include "estimate/jobs/line_model/tuning.hpp"
#include "estimate/jobs/line_model/verdict.hpp"
#include "estimate/prepare/rails.hpp"
#include "fitting/least_squares.hpp"
#include "fitting/statistics.hpp"
#include "signal/demodulator.hpp"

namespace fidfreq::jobs {
namespace {

constexpr double kLeastStrength = 5;  // a matched filter's signal-to-noise ratio, at a known place
constexpr double kFullStrength = 14;  // under this the higher terms would wander, and are left out
constexpr double kFurtherTerm = 14;   // variances: one term gains this once in 5000 echoes

}  // namespace

// A Gaussian times a carrier. False if there is no such thing.
bool EchoFit::fit_plain(const Hump& hump, double reach) {
  const Span span{std::max<Index>(nearest(hump.centre - reach), 0),
                  std::min(nearest(hump.centre + reach) + 1, signal_.length)};
  if (span.size() < kFewestRows) return false;
  if (span.size() > capacity_)
    set_.emplace(capacity_ = span.size() + 16, plan_.settings.iq, kInfinity);
  set_->open(signal_, span);
  Model& m = set_->model();
  // In a few cycles an offset would mimic the echo, but the rest of the record shows it.
  if (std::abs(hump.frequency) * set_->length() < tuning::kDirectCycles * (m.iq ? 1 : 0.5))
    m.offset = {0, std::max(offset_sigma_, 1e-6 * std::abs(signal_[span.start]) + 1e-12)};
  Line& line = set_->add(Line::lorentzian(hump.centre, reach, hump.frequency, kInfinity));
  set_->solver().allow(kMethodPasses, std::max<Index>(span.size(), 1024));
  line.level_powers = 0;
  set_->fit();
  m.size = std::abs(line.amplitude[0]) + 1e-30;
  const Line flat = line;
  line.level_powers = powers_up_to(2);
  set_->fit();
  if (!(std::norm(flat.amplitude[0]) * set_->length() / (m.iq ? 1 : 2) >
        square(kFullStrength) * noise().variance))
    line = flat, set_->fit();
  return separation(line.frequency(), hump.frequency) * set_->length() < 1 &&
         set_->gain_of(0) > square(kLeastStrength) * noise().variance;
}

// In a symmetric window the even terms of the phase cost the frequency nothing.
void EchoFit::fit_shape(const Hump& hump, int order) {
  Model& m = set_->model();
  Line& line = m.lines[0];
  if (line.level_powers == 0) return;
  const auto rows = static_cast<int>(std::min<Index>(set_->rows().values.length, 100));
  line.phase_powers = odd_powers_up_to(std::min(order, rows / (m.iq ? 3 : 6))) | powers_up_to(2);
  set_->fit();
  const Line rounded = line;
  const double squares = set_->solver().squares();
  line.has_cusp = true;
  line.cusp = std::min(line.exponent[2].real(), -0.01);
  line.exponent[2].real(0);
  set_->fit();
  const bool pointed = line.cusp.real() < 0 && std::abs(line.cusp.imag()) < 0.5 &&
                       squares - set_->solver().squares() > (kFurtherTerm + 4) * noise().variance;
  // The cusp of a Lorentzian line outweighs the curvature beside it; a flat top only borrows one.
  if (!pointed || line.cusp.real() > 0.3 * std::min(line.exponent[2].real(), 0.0))
    line = rounded, set_->fit();
  const double cycles = std::abs(hump.frequency) * set_->length();
  Limits limits;
  if (std::isinf(m.offset.sigma)) {
    limits.baseline = most_baseline_terms(cycles / 4, m.iq);
    limits.harmonics = 2;
    if (m.iq) m.image_sigma = tuning::kUsualImage, set_->fit();
  }
  // Even terms come in pairs with odd ones, which `grow` would find no use for.
  for (const auto& [level, phase] :
       {std::pair(powers_up_to(4), Powers{}), std::pair(powers_up_to(6), Powers{}),
        std::pair(Powers{}, power_bit(4))}) {
    if (m.unknowns() + 8 > rows) break;
    const double variance = std::min(noise().variance, noise().broadband);
    if (gain_of_powers(set_->solver(), m, set_->rows(), level, phase, variance) >
        kFurtherTerm * variance + set_->least_gain())
      line.level_powers |= level, line.phase_powers |= phase, set_->fit();
  }
  grow(set_->solver(), m, set_->rows(), limits, hump.frequency, set_->length());
  set_->fit();
}

// The cusp; or where the envelope is as high at both ends of the window, which a flat top cannot
// upset.
double EchoFit::fitted_centre() const {
  const Line& line = set_->model().lines[0];
  double odd = 0, slope = 0;
  for (int k = 1; k <= Line::kHighestPower; ++k)
    k % 2 == 1 ? odd += line.exponent[k].real() : slope += k * line.exponent[k].real();
  const double top = line.has_cusp ? line.cusp.imag() : slope < 0 ? -odd / slope : 0;
  return line.origin + (std::abs(top) < 0.5 ? top : 0) * line.unit;
}

// The top of a strong echo whose flanks are lopsided, as those of a sample with edges in an uneven
// field are. NaN if the top is the middle, as far as can be told.
double EchoFit::distinct_top(const Hump& hump, double reach) const {
  constexpr double kInner = 0.5, kErrors = 5;
  constexpr int kTerms = 5;
  const Model& m = set_->model();
  const Line& line = m.lines[0];
  const double half = kInner * reach;
  const Span span{nearest(hump.centre - half), nearest(hump.centre + half) + 1};
  if (!m.iq || line.has_cusp || highest_power(line.level_powers) < 4 || span.size() < 4 * kTerms)
    return kNaN;
  LeastSquares fit(span.size(), kTerms);
  fit.reset(span.size(), kTerms);
  for (Index i = 0; i < span.size(); ++i) {
    fit.target()[i] = std::abs(signal_[span.start + i] - m.baseline[0]);
    const double u = (static_cast<double>(span.start + i) - hump.centre) / half;
    for (int j = 0; j < kTerms; ++j) fit.column(j)[i] = std::pow(u, j);
  }
  fit.solve();
  const LeastSquares::Vector c = fit.coefficients(kTerms);
  const double variance = fit.chi2() / static_cast<double>(span.size() - kTerms);
  if (!(c[2] < 0 && square(c[1]) > square(kErrors) * variance *
                                       sum_of_squares(fit.response({0, 1}, kTerms), kTerms)))
    return kNaN;
  double u = 0;
  for (int step = 0; step < 8; ++step)
    u -= (c[1] + u * (2 * c[2] + u * (3 * c[3] + u * 4 * c[4]))) /
         (2 * c[2] + u * (6 * c[3] + u * 12 * c[4]));
  return std::abs(u) < 0.5 && std::abs(u * half) > 1 ? hump.centre + u * half : kNaN;
}

Echo EchoFit::run(Hump hump, double reach, bool given) {
  const Settings& settings = plan_.settings;
  double own = 0;
  for (int round = 0; round < 2; ++round) {
    const double room = std::min(hump.centre - static_cast<double>(hump.room.start),
                                 static_cast<double>(hump.room.stop - 1) - hump.centre);
    own = std::min(reach, std::max(room, given ? reach / 2 : 0));
    if (!fit_plain(hump, own)) {
      Echo none{refusal(settings, record_, {})};
      none.estimate.notes.add(Note::kLikeNoise);
      none.estimate.result.t0 = hump.centre / settings.sample_rate;
      return none;
    }
    fit_shape(hump, settings.order);
    if (given || round > 0 || std::abs(fitted_centre() - hump.centre) < 0.5) break;
    hump.centre = fitted_centre();
  }
  if (const double top = given ? kNaN : distinct_top(hump, own); std::isfinite(top)) {
    hump.centre = top;
    return run(hump, reach, true);
  }
  Echo echo = conclude(hump, own < reach / tuning::kHarmlessStretch);
  echo.is_whole = own > 0.98 * reach;
  return echo;
}

Echo EchoFit::conclude(const Hump& hump, bool is_short) {
  constexpr double kSpike = 60;  // times the residuals' mean power
  Model& model = set_->model();
  const Line& line = model.lines[0];
  const NoiseLevel level = noise();
  Measurement m;
  m.frequency = wrap_turns(line.frequency());
  m.error = std::sqrt(level.error_variance() * set_->variance({{line.exponent[1], 1}})) /
            (kTwoPi * line.unit);
  m.phase = std::arg(line.amplitude[0]);
  m.amplitude = std::abs(line.amplitude[0]);
  m.sigma = std::sqrt(level.variance);
  m.window = model.span;
  m.order = highest_power(line.phase_powers & odd_powers_up_to(Line::kHighestPower));
  m.ndf = m.window.size() * (model.iq ? 2 : 1) - model.unknowns();
  if (plan_.noise.known()) m.chi2 = set_->solver().squares() / level.variance;
  if (!std::isnan(plan_.settings.noise_sigma))
    m.p_value = chi2_tail(m.chi2, static_cast<double>(m.ndf), kInfinity);
  const Signal left = set_->solver().residuals();
  double worst = 0;
  for (Index i = 0; i < left.length; ++i) worst = std::max(worst, std::norm(left[i]));
  const bool spiked =
      worst > std::max(kSpike * set_->solver().squares() / set_->length(), set_->least_gain());

  Echo echo;
  constexpr int kPlaces = 128;  // the same in every echo, wherever its samples fall
  std::array<Complex, kPlaces> values;
  const double step = 2 * line.unit / kPlaces;
  set_->solver().first_line(model, line.origin - line.unit + step / 2, step, kPlaces,
                            values.data());
  double power = 0;
  for (const Complex value : values) power += std::norm(value) / kPlaces;
  const double variance = level.error_variance() * (model.iq ? 1 : 2) / set_->length();
  const double in_line = model.unknowns() - (model.iq ? 2 : 1) * model.baseline_terms;
  echo.size = std::sqrt(std::max(power - (in_line - 1) * variance, power / 4));
  echo.size_error =
      std::sqrt(variance + (std::isinf(model.offset.sigma) ? 0 : square(offset_sigma_)));

  const double missing = gain_of_powers(set_->solver(), model, set_->rows(), 0,
                                        power_bit(m.order + 2), level.variance);
  const bool poor = missing > kFurtherTerm * level.variance + set_->least_gain() || spiked ||
                    m.p_value < tuning::kPoorFit;
  echo.estimate.result = in_units(m, hump.centre, plan_.settings.sample_rate, record_.scale);
  echo.estimate.result.flags =
      flag_if(poor, FIDFREQ_FLAG_POOR_FIT) | flag_if(is_short, FIDFREQ_FLAG_SHORT_WINDOW) |
      flag_if(std::isfinite(nearest_rail(set_->rows().values)), FIDFREQ_FLAG_CLIPPED);
  echo.estimate.notes.add(Note::kLowerOrder, m.order < plan_.settings.order);
  return echo;
}

}  // namespace fidfreq::jobs
