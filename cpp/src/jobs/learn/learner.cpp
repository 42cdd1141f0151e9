#include "jobs/learn/learner.hpp"

#include <stdexcept>
#include <string>

#include "estimate/plan/tuning.hpp"
#include "signal/phase.hpp"

namespace fidfreq {
namespace {

constexpr std::size_t kFirstShots = 32;  // their median has a fifth of one shot's noise
constexpr Index kFewestShots = 10;       // fewer leave the template noisier than a third of a shot
constexpr std::size_t kRemembered = 8192;  // shots among which a copy is noticed
constexpr Index kBlock = 256;              // shots in memory at a time

// A fit of fixed order may be poor on a line whose shape a template takes as it is.
bool is_usable(const Estimate& estimate) {
  return estimate.ok() && !estimate.has(~std::uint32_t{FIDFREQ_FLAG_POOR_FIT});
}

// The shot's points, less its own size, phase and frequency.
std::vector<Complex> aligned(const fidfreq_result& r, const Trace& trace, const Template& shape) {
  const double size = r.amplitude / (shape.shots > 0 ? shape.first_size() : 1);
  const double frequency = r.frequency / shape.sample_rate, t0 = r.t0 * shape.sample_rate;
  std::vector<Complex> points;
  for (std::size_t k = 0; k < trace.time.size(); ++k) {
    const double time = trace.time[k];
    points.push_back(std::polar(trace.envelope[k] / size, trace.phase[k] - r.phase) *
                     turn(trace.frequency * time) * turn(-frequency * (time - t0)));
  }
  return points;
}

// Of either part of a point, over the line's size.
double point_noise(const fidfreq_result& result, const Trace& trace) {
  return trace.sigma[0] * trace.envelope[0] / result.amplitude;
}

template <class Items, class Value>
double quantile(const Items& items, double share, Value value_of) {
  std::vector<double> values;
  values.reserve(items.size());
  for (const auto& item : items) values.push_back(value_of(item));
  std::sort(values.begin(), values.end());
  return values[static_cast<std::size_t>(share * static_cast<double>(values.size()))];
}

[[noreturn]] void too_few(Index good, Index seen) {
  throw std::invalid_argument("only " + std::to_string(good) + " of " + std::to_string(seen) +
                              " shots are good and no copies, and a template needs " +
                              std::to_string(kFewestShots) +
                              "; give more shots of one probe, and see what extract says of them");
}

}  // namespace

Learner::Learner(const fidfreq_options& options, const Density& density)
    : options_(options), density_(density), plan_(std::make_shared<Plan>(options, density)) {
  if (std::isnan(options.t0))
    throw std::invalid_argument("t0 is missing; a template counts its time from the pulse");
  Settings(options, true);  // refuses the options that a template cannot honour
}

Estimator& Learner::estimator(int thread) {
  auto& own = estimators_[thread];
  if (!own) own = std::make_unique<Estimator>(plan_);
  return *own;
}

Learner::Shot Learner::measure(int thread, const Samples& samples) {
  Shot shot;
  shot.estimate =
      estimator(thread)({samples, plan_->settings.timing, prepared_ ? &*prepared_ : nullptr},
                        prepared_ ? &shot.trace : nullptr);
  return shot;
}

void Learner::add(const Stack& shots, int threads, const Spread& spread) {
  estimators_.resize(std::max<std::size_t>(estimators_.size(), threads));
  std::vector<Shot> measured(kBlock);
  for (Index first = 0; first < shots.count();) {
    const bool begun = !sum_.empty();
    const Index count = std::min(begun ? kBlock : static_cast<Index>(kFirstShots - kept_.size()),
                                 shots.count() - first);
    spread(count, [&](int thread, Index i) { measured[i] = measure(thread, shots[first + i]); });
    for (Index i = 0; i < count; ++i)
      begun ? average_in(measured[i]) : keep(shots[first + i], measured[i].estimate);
    first += count;
    seen_ += count;
    if (!begun && kept_.size() == kFirstShots) begin();
  }
}

void Learner::keep(const Samples& samples, const Estimate& estimate) {
  const auto is_same = [&](const Kept& kept) {
    return kept.estimate.result.frequency == estimate.result.frequency;
  };
  if (!is_usable(estimate) || std::any_of(kept_.begin(), kept_.end(), is_same)) return;
  std::vector<double> re(samples.length), im(samples.length);
  samples.read({0, samples.length}, re.data(), im.data());
  Kept& kept = kept_.emplace_back(Kept{{}, estimate});
  for (Index i = 0; i < samples.length; ++i) kept.samples.emplace_back(re[i], im[i]);
}

Samples Learner::samples_of(const Kept& kept) const {
  const auto* bytes = reinterpret_cast<const unsigned char*>(kept.samples.data());
  return {bytes,
          options_.iq ? bytes + sizeof(double) : nullptr,
          SampleType::kDouble,
          false,
          static_cast<Index>(options_.length),
          sizeof(Complex)};
}

void Learner::begin() {
  place_points();
  plan_ = std::make_shared<Plan>(options_for(options_, &rough_, 1), density_, true);
  for (auto& own : estimators_) own.reset();
  prepared_.emplace().stored = rough_;
  take_median();
  prepared_.emplace(rough_);
  sum_.resize(rough_.count);
  // Neighbours that keep their phase are taken out in the same way from each shot, so what that
  // misses does not average away. It shows in how the shots' two results differ.
  std::vector<double> errors, differences;
  for (const Kept& kept : kept_) {
    const Shot shot = measure(0, samples_of(kept));
    average_in(shot);
    const fidfreq_result& alone = kept.estimate.result;
    const bool cleaned = shot.estimate.ok() && (kept.estimate.notes.has(Note::kNeighbours) ||
                                                shot.estimate.notes.has(Note::kNeighbours));
    errors.push_back(cleaned ? alone.error / 2 : 0);
    differences.push_back(cleaned ? shot.estimate.result.frequency - alone.frequency : 0);
  }
  const auto count = static_cast<Index>(kept_.size());
  cleaning_error_ = std::hypot(median(errors.data(), count), median(differences.data(), count));
  kept_.clear();
}

// From the clean start to where the line has died, with a few points in its fall to 70%.
void Learner::place_points() {
  constexpr double kLives = 10, kPointSnr = 10, kRoom = 1.16;
  constexpr double kFewestInLife = 12;
  const double rate = options_.sample_rate, t0 = options_.t0 * rate;
  const auto median_of = [&](double fidfreq_result::*field) {
    return quantile(kept_, 0.5, [&](const Kept& kept) { return kept.estimate.result.*field; });
  };
  const double frequency = median_of(&fidfreq_result::frequency) / rate,
               life = median_of(&fidfreq_result::t2_star) * rate;
  const double start =
      quantile(kept_, 0.8, [](const Kept& kept) { return kept.estimate.result.window_start; }) *
          rate +
      2;
  const double span = std::min(static_cast<double>(options_.length) - t0 - start, kLives * life);
  const double needed = std::min(square(kPointSnr / median_of(&fidfreq_result::snr)),
                                 std::min(life, span) / (2 * kFewestInLife));
  const double least = std::max(span / (Template::kMostPoints - 4) * 1.06, needed);
  double width = whole_periods(std::max(least, 8.0), frequency);
  // An I/Q line needs no whole periods.
  if (options_.iq && std::min(life, span) < 2 * kFewestInLife * width) width = std::ceil(least);
  const Smoothing widest{kRoom * width, 3, std::max<Index>(nearest(width), 1)};
  rough_.iq = options_.iq;
  rough_.length = options_.length;
  rough_.sample_rate = rate;
  rough_.t0 = options_.t0;
  rough_.frequency = frequency * rate;
  rough_.first = std::ceil(t0 + start) - t0 + static_cast<double>(widest.reach());
  rough_.width = width;
  rough_.stride = widest.stride;
  rough_.count = std::min<Index>(widest.points_in(nearest(span) - 2), Template::kMostPoints);
  if (rough_.count < Template::kFewestPoints || life < kFewestInLife * width) {
    throw std::invalid_argument(
        "the line has too few cycles for a template, which needs 20 in a real record and 12 in its "
        "decay time; detune the mixer further, or use the method 'adaptive'");
  }
}

void Learner::take_median() {
  std::vector<std::vector<Complex>> shots;
  std::vector<double> noises;
  for (const Kept& kept : kept_) {
    const auto [estimate, trace] = measure(0, samples_of(kept));
    if (!estimate.ok() || static_cast<Index>(trace.time.size()) < rough_.count) continue;
    shots.push_back(aligned(estimate.result, trace, rough_));
    noises.push_back(point_noise(estimate.result, trace));
  }
  if (static_cast<Index>(shots.size()) < kFewestShots)
    too_few(static_cast<Index>(shots.size()), seen_);
  for (Index k = 0; k < rough_.count; ++k) {
    rough_.re[k] = quantile(shots, 0.5, [&](const auto& shot) { return shot[k].real(); });
    rough_.im[k] = quantile(shots, 0.5, [&](const auto& shot) { return shot[k].imag(); });
  }
  rough_.shots = static_cast<Index>(shots.size());
  rough_.noise =
      median(noises.data(), rough_.shots) * std::sqrt(kPi / 2 / static_cast<double>(rough_.shots));
  set_zero(rough_);
}

void Learner::average_in(const Shot& shot) {
  const auto& [estimate, trace] = shot;
  // Against a rough template, only a gross misfit is the shot's fault.
  const fidfreq_result& result = estimate.result;
  const bool fits = !estimate.has(FIDFREQ_FLAG_POOR_FIT) ||
                    (result.chi2 < 6 * result.ndf && !std::isnan(result.p_value));
  if (!is_usable(estimate) || !fits || static_cast<Index>(trace.time.size()) < rough_.count) return;
  if (counted_.size() == kRemembered) counted_.clear();
  if (!counted_.insert(result.frequency).second) return;
  const std::vector<Complex> points = aligned(result, trace, rough_);
  const double weight = 1 / square(std::max(point_noise(result, trace), 1e-8));
  for (Index k = 0; k < rough_.count; ++k) sum_[k] += weight * points[k];
  weights_ += weight;
  frequencies_ += estimate.result.frequency;
  ++used_;
}

// Turns the points so that an odd polynomial of order 7, to 70%, gives no phase and no frequency.
void Learner::set_zero(Template& shape) const {
  constexpr int kTerms = 5;
  constexpr double kThreshold = 0.7;
  const auto size = [&](Index k) { return std::hypot(shape.re[k], shape.im[k]); };
  Index n = kTerms + 3;
  while (n < shape.count && size(n) > kThreshold * size(0)) ++n;
  const auto stride = static_cast<double>(shape.stride);
  Demodulator demodulator(shape.length + 16);
  demodulator.tune(0, smoothing_of(shape.width));
  const double covariance[] = {1, demodulator.overlap(shape.stride) / demodulator.overlap(0),
                               demodulator.overlap(2 * shape.stride) / demodulator.overlap(0)};
  Whitener whitener(3);
  whitener.factor(covariance, 2, n);
  std::vector<double> sizes(n), phases(n);
  unwrapped_phase(shape.re.data(), shape.im.data(), n, phases.data());
  for (Index k = 0; k < n; ++k) phases[k] *= sizes[k] = size(k);
  OddPolynomial fit(n);
  fit.solve({n, shape.first, stride, demodulator.spread(), sizes.data(), phases.data(), &whitener},
            kTerms, FIDFREQ_FIT_COVARIANCE);
  const double turns = fit.omega() / kTwoPi;
  kernels().rotate(shape.re.data(), shape.im.data(), shape.count,
                   -fit.phase_at(0) / kTwoPi - turns * shape.first, -turns * stride, 1);
  const double variance = fit.variance(phases.data());
  // What the polynomial cannot follow counts as noise does.
  const OddPolynomial::Beyond beyond = fit.beyond();
  const double misfit = beyond.squares / beyond.terms;
  const double noise =
      misfit > square(tuning::kDisagrees * shape.noise) ? std::sqrt(misfit) : shape.noise;
  shape.zero_error = noise * std::sqrt(variance) / kTwoPi * shape.sample_rate;
}

Template Learner::finish() {
  if (sum_.empty() && static_cast<Index>(kept_.size()) < kFewestShots)
    too_few(static_cast<Index>(kept_.size()), seen_);
  if (sum_.empty()) begin();
  if (used_ < kFewestShots) too_few(used_, seen_);
  Template shape = rough_;
  for (Index k = 0; k < shape.count; ++k) {
    shape.re[k] = sum_[k].real() / weights_;
    shape.im[k] = sum_[k].imag() / weights_;
  }
  shape.shots = used_;
  shape.noise = 1 / std::sqrt(weights_);
  shape.frequency = frequencies_ / static_cast<double>(used_);
  set_zero(shape);
  shape.zero_error = std::hypot(shape.zero_error, cleaning_error_);
  shape.seal();
  return shape;
}

}  // namespace fidfreq
