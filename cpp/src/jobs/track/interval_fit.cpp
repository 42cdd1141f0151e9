#include "jobs/track/interval_fit.hpp"

#include "estimate/flags.hpp"
#include "estimate/plan/tuning.hpp"
#include "estimate/prepare/rails.hpp"

namespace fidfreq {
namespace {

constexpr int kMostColumns = 100, kSteps = 8;
constexpr std::size_t kMostTones = 12;  // the leakage of fainter ones counts as noise
// In cycles over an interval: what is nearer to the line looks like its own change of shape.
constexpr double kOwn = 1.6;
constexpr double kMostFall = 5;  // nepers in an interval; more is no steady line

ComponentFit::Sum operator*(Complex factor, ComponentFit::Sum sum) {
  for (ComponentFit::Term& term : sum) term.factor *= factor;
  return sum;
}

ComponentFit::Sum operator+(ComponentFit::Sum a, const ComponentFit::Sum& b) {
  a.insert(a.end(), b.begin(), b.end());
  return a;
}

}  // namespace

IntervalFit::IntervalFit(const Plan& plan, double interval)
    : plan_(plan),
      interval_(interval),
      re_(plan.settings.length + kLanes<float>),
      im_(plan.settings.iq ? plan.settings.length + kLanes<float> : 0),
      points_(plan, std::min(plan.settings.length, kMostSpanPoints)),
      fit_(points_.pitch(), kMostColumns, false),
      scan_(points_.pitch(), false) {}

bool IntervalFit::is_near(const SteadyTone& tone, Course course) const {
  const double sweep = std::abs(course.chirp) * square(interval_) / kTwoPi;
  return tone.is_known() &&
         separation(tone.cycles() / interval_, course.frequency) * interval_ < kOwn + sweep;
}

bool IntervalFit::is_taken(Course course) const {
  return std::any_of(tones_.begin(), tones_.end(),
                     [&](const SteadyTone& tone) { return is_near(tone, course); });
}

// The tones that are too near to be fitted are subtracted, as earlier intervals foretell them.
void IntervalFit::take_points() {
  const Span span{record_->first(), record_->length()};
  const Signal x = record_->signal();
  const Index n = span.size();
  const double scale = record_->scale();
  level_ = x.im && is_near(offset_, course_) ? record_->zero() + scale * offset_.size()
                                             : record_->level(span).mean;
  const auto copy = [&](const float* from, float* to, double level) {
    std::fill_n(std::copy_n(from + span.start, n, to + span.start), kLanes<float>, 0.0F);
    kernels().single.shift_and_scale(to + span.start, n, level, 1);
  };
  copy(x.re, re_.data(), level_.real());
  if (x.im) copy(x.im, im_.data(), level_.imag());
  for (const SteadyTone& tone : tones_) {
    const double frequency = tone.cycles() / interval_;
    const Complex size = scale * tone.size() *
                         turn(frequency * (static_cast<double>(span.start) - centre_)),
                  pole(0, kTwoPi * frequency);
    if (is_near(tone, course_))
      kernels().subtract_exponential(&re_[span.start], x.im ? &im_[span.start] : nullptr, n,
                                     reinterpret_cast<const double*>(&size),
                                     reinterpret_cast<const double*>(&pole));
  }
  const Signal cleaned{re_.data(), x.im ? im_.data() : nullptr, span.stop};
  const Grid grid = grid_over(span, course_.frequency, x.im != nullptr);
  grid.count > 0 ? points_.take(cleaned, grid) : points_.take_samples(cleaned, span);
}

// What was subtracted stays in the model, with the error of its forecast as a prior.
void IntervalFit::begin_model() {
  constexpr double kCyclesForTerm = 4,
                   kMostOffsetTerms = 4;  // so that a drift costs the line little
  const Grid& grid = points_.grid();
  const auto stride = static_cast<double>(grid.smoothing.stride);
  const auto in_band = [&](double frequency) {
    return separation(frequency, grid.carrier) * stride <= 0.5;
  };
  const auto add = [&](Component c, const SteadyTone& tone) {
    c.pole = points_.pole_of(tone.cycles() / interval_, 0);
    if (is_near(tone, course_) && (!c.pinned || plan_.settings.iq))
      c.pinned = true, c.prior = record_->scale() * tone.error() + 1e-30;
    if (in_band(tone.cycles() / interval_) && 8 * fit_.count() < points_.count() + 8) fit_.add(c);
  };
  fit_.open(points_);
  Component line, offset;
  line.pole = points_.pole_of(course_.frequency, 0), line.chirp = course_.chirp * square(stride);
  line.of_line = line.symmetric = offset.pinned = offset.of_line = true;
  fit_.add(line);
  const double cycles =
      std::min(std::abs(course_.frequency) * interval_, static_cast<double>(points_.count()) / 8);
  offset.terms = static_cast<int>(std::clamp(cycles / kCyclesForTerm, 1.0, kMostOffsetTerms));
  if (grid.real || plan_.settings.iq) add(offset, offset_);
  for (const SteadyTone& tone : tones_) add({}, tone);
}

IntervalFit::Shape IntervalFit::shape() {
  const auto values = fit_.values_around(0, points_.count() / 2);
  const auto phase = [&](int k) { return Complex(0, -1) / fit_.value_of(values[k]) * values[k]; };
  const Complex value = fit_.value_of(values[1]);
  return {value, 1.0 / value * values[1], phase(1), 0.5 * phase(2) + -0.5 * phase(0),
          0.5 * phase(0) + -1.0 * phase(1) + 0.5 * phase(2)};
}

// The line's polynomial follows only a slight bend, so a larger one is moved into its columns.
void IntervalFit::follow_chirp() {
  constexpr double kSlight = 0.03;  // radians at the ends
  constexpr double kErrors = 3;
  constexpr int kMostRounds = 4;
  const double reach = square(static_cast<double>(points_.count()) / 2);
  for (int round = 0; round < kMostRounds; ++round) {
    const double bend = turning().second - fit_[0].chirp;
    if (!(std::abs(bend) * reach > kSlight)) return;
    const ComponentFit::Sum change = shape().bend;
    if (square(bend) < square(kErrors) * fit_.variance() * fit_.covariance(change, change)) return;
    fit_.set_chirp(0, fit_[0].chirp + std::clamp(bend, -2 / reach, 2 / reach));
    fit_.fit(kSteps);
  }
}

// The first and the second order of the line's phase about the point in the middle.
std::pair<double, double> IntervalFit::turning() {
  const Index middle = points_.count() / 2;
  const double* line = fit_.evaluate(0);
  const auto at = [&](Index k) { return Complex(line[k], line[points_.pitch() + k]); };
  const double before = std::arg(at(middle) * std::conj(at(middle - 1)));
  const double bend = wrap_angle(std::arg(at(middle + 1) * std::conj(at(middle))) - before) / 2;
  return {before + bend, bend};
}

// True if some stretch misses the line by far more than the rest does, as at a dropout.
bool IntervalFit::is_interrupted() const {
  constexpr Index kBlocks = 32, kShortest = 8;
  constexpr double kLarge = 0.25, kRougher = 5;  // of the line's size; and of the usual power
  const Index n = points_.count(), blocks = std::clamp<Index>(n / kShortest, 1, kBlocks);
  std::array<double, kBlocks> powers{};
  for (Index k = 0; k < blocks; ++k) {
    const Index size = (k + 1) * n / blocks - k * n / blocks;
    const double *re = fit_.whitened_residual() + k * n / blocks, *im = re + points_.pitch();
    powers[k] =
        (kernels().dot(re, re, size) + kernels().dot(im, im, size)) / static_cast<double>(size);
  }
  const double top = *std::max_element(powers.begin(), powers.end());
  return top > square(kLarge) * fit_[0].energy / static_cast<double>(n) &&
         top > kRougher * median(powers.data(), blocks);
}

// Grows the model if the residuals are more than noise. False if that takes anything but tones.
bool IntervalFit::explain_rest() {
  constexpr int kMostTerms = 6;
  const auto n = static_cast<double>(points_.count());
  const double* left = fit_.whitened_residual();
  const double limit = 2 * (std::log(fit_.values()) + tuning::kNewComponent) * fit_.variance();
  const Extremes re = kernels().extremes(left, points_.count()),
                 im = kernels().extremes(left + points_.pitch(), points_.count());
  const bool is_noise = scan_.largest_gain(points_, left) < limit &&
                        square(std::max({re.max, -re.min, im.max, -im.min})) < limit;
  misfit_ = !is_noise;
  if (is_noise && tones_.empty()) return true;
  if (!is_noise && is_interrupted()) return false;
  const bool complete =
      Growth(fit_, scan_,
             {0, kMostTerms, !is_noise, true, tuning::kWorkInSample * tuning::kUsualLength})
          .run()
          .finished;
  follow_chirp();
  const std::vector<Component> all = fit_.components();
  return complete && std::none_of(all.begin(), all.end(), [&](const Component& c) {
           return c.form == Component::Form::kFreePoints || c.rate() * n > kMostFall;
         });
}

// True if the line's level is far from straight, as it is beside a tone that was never seen apart.
bool IntervalFit::beats() {
  constexpr double kStraight = 0.02, kErrors = 12;  // of the level; and of its mean's error
  if (!misfit_ || fit_[0].terms <= 2) return false;
  const Index n = points_.count();
  double* level = fit_.evaluate(0);
  kernels().magnitude(level, level + points_.pitch(), n, level);
  const double step = (level[n - 1] - level[0]) / static_cast<double>(n - 1);
  double furthest = 0;
  for (Index k = 0; k < n; ++k)
    furthest = std::max(furthest, std::abs(level[k] - level[0] - step * static_cast<double>(k)));
  return furthest >
         level[n / 2] * std::max(kStraight, kErrors * std::sqrt(fit_.variance() / fit_[0].energy));
}

Noise IntervalFit::noise() const {
  constexpr double kOfLine = 6;  // unknowns
  if (plan_.noise.known())
    return {square(plan_.noise.sigma(course_.frequency, 1 / interval_) * record_->scale()),
            kInfinity};
  Noise noise = noise_left(
      layout_of(points_), fit_.whitened_residual(), fit_.values() - fit_.freedom(),
      [](Index /*size*/) { return kOfLine; }, fit_[0].pole.imag(), true);
  noise.variance += fit_.least_variance();
  return noise;
}

std::optional<Interval> IntervalFit::run(const Record& record, double centre, Course course,
                                         double needed) {
  record_ = &record, centre_ = centre, course_ = course;
  take_points(), begin_model();
  const auto n = static_cast<double>(points_.count());
  const Complex expected = fit_[0].pole;
  fit_.fit(0), fit_.fit(kSteps);
  // The level may rise or fall and the phase may bend, each with one further term.
  fit_.reshape(0, 2, 3);
  fit_.weigh_priors(), fit_.fit(kSteps);
  if (!(std::abs(fit_[0].pole.imag() - expected.imag()) * n < kTwoPi * kOwn &&
        fit_[0].rate() * n < kMostFall && fit_[0].energy > needed * fit_.variance() / 2))
    return {};
  follow_chirp();
  const bool is_steady = explain_rest();
  fit_.weigh_priors(), fit_.fit(0);
  const Shape line = shape();
  const double variance = noise().error_variance();
  // A line that a tone hides is still followed, with its large error.
  const double alone = 1 / fit_[0].energy, of_level = fit_.covariance(line.level, line.level);
  const bool hidden = of_level > square(tuning::kHarmfulTone) * alone;
  if (!(needed * variance * (hidden && is_taken(course) ? alone : of_level) < 1)) return {};

  Interval found = conclude(line, variance);
  const bool turns =
      plan_.settings.iq || std::min(course_.frequency, 0.5 - course_.frequency) * interval_ > 1;
  if (!turns || !plan_.settings.in_band(course_.frequency)) return {};
  const Span span{record.first(), record.length()};
  found.flags =
      flag_if(!is_steady || static_cast<double>(span.size() + 1) < interval_,
              FIDFREQ_FLAG_POOR_FIT) |
      flag_if(hidden || beats(), FIDFREQ_FLAG_INTERFERENCE) |
      flag_if(std::isfinite(nearest_rail(record.signal().part(span))), FIDFREQ_FLAG_CLIPPED);
  return found;
}

// The bend is free here, and is later tied to the frequencies on either side.
Interval IntervalFit::conclude(const Shape& line, double variance) {
  const Grid& grid = points_.grid();
  const auto stride = static_cast<double>(grid.smoothing.stride);
  const Index middle = points_.count() / 2;
  const double off = (centre_ - grid.time(static_cast<double>(middle))) / stride,
               half = interval_ / (2 * stride);
  const auto [slope, bend] = turning();
  const double detuning = (slope + 2 * off * bend) / (kTwoPi * stride);
  Interval found;
  found.amplitude =
      std::abs(line.value) / (record_->scale() * points_.demodulator().gain(detuning));
  // Smoothing with variance v adds v times the bend to the phase.
  found.phase = wrap_angle(std::arg(line.value) + off * (slope + off * bend) -
                           points_.spread() * bend + kTwoPi * wrap_turns(grid.carrier * centre_));
  found.bend = bend * square(half);
  course_ = {wrap_turns(grid.carrier + detuning), fit_[0].chirp / square(stride)};
  if (!plan_.settings.iq && course_.frequency < 0)
    course_ = {-course_.frequency, -course_.chirp}, found.phase = -found.phase,
    found.bend = -found.bend;
  found.frequency = kPi * interval_ * course_.frequency;

  const auto covariance = [&](const auto& a, const auto& b) {
    return variance * fit_.covariance(a, b);
  };
  const ComponentFit::Sum bends = square(half) * line.bend, phases = line.phase + off * line.slope,
                          slopes = half * (line.slope + 2 * off * line.bend);
  found.bend_variance = covariance(bends, bends);
  found.phase_per_bend = covariance(phases, bends) / found.bend_variance;
  found.frequency_per_bend = covariance(slopes, bends) / found.bend_variance;
  found.phase_error = std::sqrt(covariance(phases, phases));
  found.error = std::sqrt(covariance(slopes, slopes));
  return found;
}

void IntervalFit::keep_tones() {
  constexpr double kSame = 0.8;     // cycles: a tone is the one that was expected within so many
  constexpr double kCrowded = 1.3;  // the variance of its size, over that of a tone that is alone
  const Grid& grid = points_.grid();
  const bool iq = plan_.settings.iq;
  const double scale = record_->scale(),
               variance = fit_.variance() * (iq ? 1 : 2) / (interval_ * square(scale));
  const Index middle = points_.count() / 2;
  const std::size_t known = tones_.size();
  std::vector<bool> seen(known);
  Complex level = level_;
  for (int j = 1; j < fit_.count(); ++j) {
    const Component& c = fit_[j];
    const double* column = fit_.evaluate(j);
    double frequency = c.pinned ? 0 : points_.frequency_of(c.pole + c.step);
    const double time = grid.time(static_cast<double>(middle));
    Complex size = Complex(column[middle], column[points_.pitch() + middle]) *
                   turn(grid.carrier * time + frequency * (centre_ - time)) /
                   points_.demodulator().gain(frequency - grid.carrier);
    if (c.pinned && c.of_line && std::isinf(c.prior)) level += size;
    frequency = wrap_turns(frequency);
    if (!iq && frequency < 0) frequency = -frequency, size = std::conj(size);
    const double cycles = frequency * interval_;
    if (std::abs(cycles) < kOwn || separation(frequency, course_.frequency) * interval_ < kOwn)
      continue;
    std::size_t k = 0;
    while (k < known && (seen[k] || std::abs(tones_[k].cycles() - cycles) > kSame)) ++k;
    if (k < known) seen[k] = true, tones_[k].update(cycles, size / scale, kCrowded * variance);
    if (k == known && tones_.size() < kMostTones)
      tones_.emplace_back(cycles, size / scale, kCrowded * variance, true);
  }
  for (std::size_t k = known; k-- > 0;) {
    if (!seen[k] && !is_near(tones_[k], course_) && !tones_[k].overlook())
      tones_.erase(tones_.begin() + static_cast<Index>(k));
  }
  if (is_near(offset_, course_)) return;
  const Complex offset = (level - record_->zero()) / scale;
  if (offset_seen_) offset_.update(0, offset, variance);
  if (!offset_seen_) offset_ = {0, offset, variance, false}, offset_seen_ = true;
}

void IntervalFit::advance() {
  offset_.advance();
  for (SteadyTone& tone : tones_) tone.advance();
}

}  // namespace fidfreq
