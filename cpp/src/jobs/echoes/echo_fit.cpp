#include "jobs/echoes/echo_fit.hpp"

#include "estimate/flags.hpp"
#include "estimate/plan/tuning.hpp"
#include "estimate/prepare/rails.hpp"
#include "estimate/search/exponential.hpp"
#include "fitting/statistics.hpp"
#include "signal/interruption.hpp"

namespace fidfreq {
namespace {

constexpr double kLeastStrength = 5;  // a matched filter's signal-to-noise ratio, at a known place
constexpr double kFullStrength = 14;  // under this the higher terms would wander, and are left out
constexpr double kFurthest = 0.5;     // of the reach: the fit moves a centre no further
constexpr double kFurtherTerms = 16;  // variances: two terms gain this once in 3000 echoes

}  // namespace

double EchoFit::level_at(double u) const {
  double level = 0;
  for (int k = kCusp; k-- > kLevel;) level = level * u + values_[k];
  return level + values_[kCusp] * std::abs(u) + values_[kCusp + 1] * (u < 0 ? -1 : 1);
}

// Solves for a step of the fitted terms and of more. The imaginary rows follow the real ones, and
// the priors of the offset and the image follow those.
void EchoFit::linearise(Terms terms) {
  const Index n = span_.size(), pitch = padded(n), parts = signal_.im ? 2 : 1;
  order_.clear();
  for (const Terms some : {terms_, terms & ~terms_}) {
    for (int term = 0; term < kTerms; ++term) {
      if (some >> term & 1 && (signal_.im || term < kOffset || (term - kOffset) % 2 == 0))
        order_.push_back(term);
    }
  }
  const auto columns = static_cast<int>(order_.size());
  fit_.reset(parts * pitch + columns, columns);
  std::fill_n(fit_.target(), (columns + 1) * fit_.pitch(), 0.0);
  const auto pair = [&](int term) { return Complex(values_[term], values_[term + 1]); };
  for (Index i = 0; i < n; ++i) {
    const double u = (static_cast<double>(span_.start + i) - centre_) / reach_;
    std::array<double, kOffset - kPhase> powers{1};
    double phase = values_[kPhase];
    for (int k = 1; k < kOffset - kPhase; ++k)
      phase += values_[kPhase + k] * (powers[k] = u * powers[k - 1]);
    const Complex carrier = std::polar(1.0, phase), line = level_at(u) * carrier;
    const auto put = [&](double* column, Complex value) {
      column[i] = value.real();
      if (signal_.im) column[pitch + i] = value.imag();
    };
    put(fit_.target(), signal_[span_.start + i] - line - pair(kOffset) - u * pair(kDrift) -
                           pair(kImage) * std::conj(line));
    for (int j = 0; j < columns; ++j) {
      const int term = order_[j];
      const Complex part = term % 2 == kOffset % 2 ? Complex(1, 0) : Complex(0, 1);
      put(fit_.column(j), term < kCusp    ? powers[term] * carrier
                          : term < kPhase ? (term == kCusp ? std::abs(u)
                                             : u < 0       ? -1.0
                                                           : 1.0) *
                                                carrier
                          : term < kOffset ? Complex(0, powers[term - kPhase]) * line
                          : term < kImage  ? part * (term < kDrift ? 1 : u)
                                           : part * std::conj(line));
    }
  }
  for (int j = 0; j < columns; ++j) {
    const int term = order_[j];
    const bool is_known = knows_offset_ && term >= kOffset && term < kDrift;
    const double weight = std::sqrt(noise_.variance) /
                          (term >= kImage ? tuning::kUsualImage
                           : is_known     ? offset_error_ + 1e-6 * std::abs(values_[kLevel]) + 1e-30
                                          : kInfinity);
    fit_.column(j)[parts * pitch + j] = weight,
                                   fit_.target()[parts * pitch + j] = -weight * values_[term];
  }
  fit_.solve();
}

void EchoFit::fit(Terms more) {
  constexpr int kMostSteps = 12;
  constexpr double kSettled = 0.01;  // variances
  terms_ |= more;
  const Layout layout{span_.size(), padded(span_.size()), !signal_.im};
  for (int step = 0; step < kMostSteps; ++step) {
    allow_interruption();
    linearise(terms_);
    const auto columns = static_cast<int>(order_.size());
    const LeastSquares::Vector change = fit_.coefficients(columns);
    for (int j = 0; j < columns; ++j) values_[order_[j]] += change[j];
    noise_.variance =
        fit_.chi2() / static_cast<double>(span_.size() * (signal_.im ? 2 : 1) - columns);
    if (fit_.chi2(0) - fit_.chi2() <
        kSettled * (noise_.variance + square(tuning::kRounding * values_[kLevel])))
      break;
  }
  const auto unknowns = static_cast<double>(order_.size());
  const double angle = values_[kPhase + 1] / reach_;
  std::vector<double> left(2 * layout.pitch);
  std::copy_n(fit_.residual(), layout.pitch * (signal_.im ? 2 : 1), left.begin());
  noise_ = noise_left(
      layout, left.data(), unknowns, [=](Index /*size*/) { return unknowns - 1; }, angle, true);
  noise_.variance += square(tuning::kRounding * values_[kLevel]);
  if (noise_.variance < known_variance_ * (1 + 3 * std::sqrt(2 / noise_.freedom)))
    noise_ = {known_variance_, kInfinity};
  if (plan_.noise.known())
    noise_ = {square(plan_.noise.sigma(wrap_turns(angle / kTwoPi), 1 / reach_) * scale_) *
                  (signal_.im && !plan_.settings.iq ? 2 : 1),
              kInfinity};
}

// The fall of chi^2 that more terms would give, if the window has room for them.
double EchoFit::gain_of(Terms more) {
  constexpr Index kValuesForTerm = 2;
  const auto fitted = static_cast<int>(order_.size());
  if (fitted + 2 > LeastSquares::kMaxColumns ||
      kValuesForTerm * (fitted + 2) > span_.size() * (signal_.im ? 2 : 1))
    return 0;
  linearise(terms_ | more);
  // What they would explain must not count as noise.
  const double left =
      fit_.chi2() / static_cast<double>(span_.size() * (signal_.im ? 2 : 1) - fitted);
  const double least = square(tuning::kRounding * values_[kLevel]);
  const double gain = (fit_.chi2(fitted) - fit_.chi2()) /
                      (2 * fit_.chi2() < fit_.chi2(fitted) ? left + least : noise_.variance);
  linearise(terms_);
  return gain;
}

double EchoFit::variance_of(int term) const {
  LeastSquares::Vector wanted{};
  wanted[std::find(order_.begin(), order_.end(), term) - order_.begin()] = 1;
  const auto columns = static_cast<int>(order_.size());
  return noise_.error_variance() * sum_of_squares(fit_.response(wanted, columns), columns);
}

// A steady carrier. False if there is no such thing.
bool EchoFit::fit_plain(const Hump& hump, double reach) {
  span_ = {std::max<Index>(nearest(hump.centre - reach), 0),
           std::min(nearest(hump.centre + reach) + 1, signal_.length)};
  if (span_.size() < kFewestRows) return false;
  const auto n = static_cast<double>(span_.size());
  centre_ = hump.centre, reach_ = reach;
  knows_offset_ = std::abs(hump.frequency) * n < kFewestCycles * (signal_.im ? 2 : 1);
  const Complex size = sum_at(signal_.part(span_), hump.frequency) *
                       turn(hump.frequency * (centre_ - static_cast<double>(span_.start)));
  values_ = {}, terms_ = 0, noise_.variance = level_of(signal_.part(span_)).power;
  values_[kLevel] = std::abs(size) * (signal_.im ? 1 : 2) / n;
  values_[kPhase] = std::arg(size), values_[kPhase + 1] = kTwoPi * hump.frequency * reach;
  fit(bits(kLevel, 1) | bits(kPhase, 2) | bits(kOffset, 2));
  const auto strength = [&] { return square(values_[kLevel]) / variance_of(kLevel); };
  // A strong echo's own curvature passes for noise until it is fitted.
  if (strength() > square(kFullStrength) || gain_of(bits(kLevel, 3)) > 2 * kFurtherTerms)
    fit(bits(kLevel, 3));
  return separation(values_[kPhase + 1] / (kTwoPi * reach), hump.frequency) * n < 1 &&
         strength() > square(kLeastStrength);
}

// In a symmetric window the even terms of the phase cost the frequency nothing.
void EchoFit::fit_shape() {
  if ((terms_ & bits(kLevel + 2, 1)) == 0) return;
  Terms odd = 0;
  for (int k = 3; k <= std::min<Index>(plan_.settings.order, span_.size() / (signal_.im ? 3 : 6));
       k += 2)
    odd |= bits(kPhase + k, 1);
  fit(odd | bits(kPhase + 2, 1));
  // Each round takes the terms that gain most.
  std::vector<Terms> further{bits(kLevel + 3, 2), bits(kCusp, 2), bits(kLevel + 5, 2),
                             bits(kPhase + 4, 1)};
  if (!knows_offset_) further.push_back(bits(kDrift, 2));
  if (!knows_offset_ && signal_.im) further.push_back(bits(kImage, 2));
  while (!further.empty()) {
    std::pair best(0.0, further.begin());
    for (auto terms = further.begin(); terms != further.end(); ++terms)
      best = std::max(best, {gain_of(*terms), terms});
    if (!(best.first > kFurtherTerms)) return;
    fit(*best.second);
    further.erase(best.second);
  }
}

// Where the level is as high at both ends of the window, which a flat top cannot upset.
double EchoFit::middle() const {
  const double fall = level_at(0.8) + level_at(-0.8) - level_at(1) - level_at(-1);
  const double u = 0.2 * (level_at(0.9) - level_at(-0.9)) / fall;
  return centre_ + (fall > 0 && std::abs(u) < kFurthest ? u : 0) * reach_;
}

// The top of a strong echo whose flanks are lopsided, as those of a sample with edges in an uneven
// field are. It is the middle, unless the inner half of the window surely says otherwise.
double EchoFit::top_of(const Hump& hump) {
  constexpr double kErrors = 5, kStep = 1.0 / 512;
  const double usual = middle();
  if ((terms_ & bits(kCusp, 1)) != 0 || (terms_ & bits(kLevel + 4, 1)) == 0 ||
      !fit_plain(hump, reach_ / 2))
    return usual;
  fit_shape();
  fit(bits(kLevel, 5));
  double top = 0;
  for (int k = 0; k * kStep < 2 * kFurthest; ++k) {
    if (const double u = k * kStep - kFurthest; level_at(u) > level_at(top)) top = u;
  }
  const double slope =
      (level_at((usual - centre_) / reach_ + kStep) - level_at((usual - centre_) / reach_)) / kStep;
  return square(slope) > square(kErrors) * variance_of(kLevel + 1) ? centre_ + top * reach_ : usual;
}

Echo EchoFit::run(Hump hump, double reach, bool given) {
  const double room = std::min(hump.centre - static_cast<double>(hump.room.start),
                               static_cast<double>(hump.room.stop - 1) - hump.centre);
  const double own = std::min(reach, std::max(room, given ? reach / 2 : 0));
  if (!fit_plain(hump, own)) {
    Echo none{refusal(plan_.settings, hump.centre, true, {})};
    none.estimate.notes.add(Note::kLikeNoise);
    return none;
  }
  fit_shape();
  if (!given) {
    const double centre = top_of(hump);
    const bool moves = std::abs(centre - hump.centre) >= 0.5;
    if (moves) hump.centre = centre;
    if (moves || reach_ != own) return run(hump, reach, true);
  }
  Echo echo = conclude(own < reach / tuning::kHarmlessStretch);
  echo.is_whole = own > 0.98 * reach;
  return echo;
}

Echo EchoFit::conclude(bool is_short) {
  constexpr double kSpike = 60;  // times the residuals' mean power
  constexpr int kPlaces = 128;   // the same in every echo, wherever its samples fall
  const Settings& settings = plan_.settings;
  const auto n = static_cast<double>(span_.size());
  Measurement m;
  m.frequency = wrap_turns(values_[kPhase + 1] / (kTwoPi * reach_));
  m.error = std::sqrt(variance_of(kPhase + 1)) / (kTwoPi * reach_);
  m.phase = wrap_angle(values_[kPhase] + (values_[kLevel] < 0 ? kPi : 0));
  if (!signal_.im && m.frequency < 0) m.frequency = -m.frequency, m.phase = -m.phase;
  m.amplitude = std::abs(values_[kLevel]), m.sigma = std::sqrt(noise_.variance), m.window = span_;
  for (m.order = 1; terms_ >> (kPhase + m.order + 2) & 1;) m.order += 2;
  m.ndf = span_.size() * (signal_.im ? 2 : 1) - static_cast<Index>(order_.size());
  if (plan_.noise.known()) m.chi2 = fit_.chi2() / noise_.variance;
  if (!std::isnan(settings.noise_sigma))
    m.p_value = chi2_tail(m.chi2, static_cast<double>(m.ndf), kInfinity);
  const Extremes left =
      kernels().extremes(fit_.residual(), padded(span_.size()) * (signal_.im ? 2 : 1));
  const bool spiked =
      square(std::max(left.max, -left.min)) > kSpike * std::max(fit_.chi2() / n, noise_.variance);

  Echo echo;
  double power = 0;
  for (int k = 0; k < kPlaces; ++k)
    power += square(level_at((2 * k + 1.0) / kPlaces - 1)) / kPlaces;
  const double variance = noise_.error_variance() * (signal_.im ? 1 : 2) / n;
  const auto in_line =
      std::count_if(order_.begin(), order_.end(), [](int term) { return term < kOffset; });
  echo.size = std::sqrt(std::max(power - static_cast<double>(in_line - 1) * variance, power / 4));
  echo.size_error = std::sqrt(variance + (knows_offset_ ? square(offset_error_) : 0));

  const bool poor = gain_of(bits(kPhase + m.order + 2, 1)) > kFurtherTerms || spiked ||
                    m.p_value < tuning::kPoorFit;
  echo.estimate.result = in_units(m, centre_, settings.sample_rate, scale_);
  echo.estimate.result.flags =
      flag_if(poor, FIDFREQ_FLAG_POOR_FIT) | flag_if(is_short, FIDFREQ_FLAG_SHORT_WINDOW) |
      flag_if(std::isfinite(nearest_rail(signal_.part(span_))), FIDFREQ_FLAG_CLIPPED);
  echo.estimate.notes.add(Note::kLowerOrder, m.order < settings.order);
  return echo;
}

}  // namespace fidfreq
