#include "jobs/track/track.hpp"

#include <stdexcept>

#include "estimate/plan/tuning.hpp"
#include "signal/interruption.hpp"

namespace fidfreq {
namespace {

// In samples. The rounding keeps 0.1 s at 10 kHz a whole number.
double samples_in(double seconds, double rate) {
  constexpr double kShortest = 16;
  const double samples = std::round(1e6 * seconds * rate) / 1e6;
  if (!(samples >= kShortest && samples <= Tracker::kLongestInterval))
    throw std::invalid_argument(
        "interval is out of range; give seconds that hold from 16 to 2097152 samples");
  return samples;
}

fidfreq_options for_intervals(fidfreq_options options, double interval) {
  options.length = static_cast<std::int64_t>(std::ceil(interval));
  return options;
}

}  // namespace

Tracker::Tracker(const fidfreq_options& options, const Density& density, double interval)
    : interval_(samples_in(interval, options.sample_rate)),
      plan_(for_intervals(options, interval_), density),
      samples_((iq() ? 2 : 1) * plan_.settings.length),
      record_(plan_.settings.length, iq()),
      tapered_((iq() ? 2 : 1) * plan_.settings.length),
      spectrum_(plan_.settings.length, iq()),
      fit_(plan_, interval_) {}

std::int64_t Tracker::points_after(std::int64_t samples) const {
  const double all = static_cast<double>(edge(measured_) + held_) + static_cast<double>(samples);
  auto whole = static_cast<std::int64_t>(all / interval_) + 1;
  while (static_cast<double>(edge(whole)) > all) --whole;
  return std::max<std::int64_t>(whole - PhaseCounter::kAhead - emitted_, 0);
}

void Tracker::add(const Samples& samples, const Emit& emit) {
  for (Index done = 0; done < samples.length;) {
    const auto size = static_cast<Index>(edge(measured_ + 1) - edge(measured_));
    const Index n = std::min(size - held_, samples.length - done);
    samples.read({done, done + n}, &samples_[held_],
                 iq() ? &samples_[plan_.settings.length + held_] : nullptr);
    done += n, held_ += n;
    if (held_ < size) return;
    allow_interruption();
    counter_.add(measure());
    held_ = 0, ++measured_;
    if (waiting() > PhaseCounter::kAhead) emit_next(emit);
  }
}

void Tracker::finish(const Emit& emit) {
  while (waiting() > 0) emit_next(emit);
}

void Tracker::emit_next(const Emit& emit) {
  const Interval own = counter_.take();
  const double rate = plan_.settings.sample_rate, to_hertz = rate / (kPi * interval_);
  fidfreq_track_point point{};
  point.time = (static_cast<double>(emitted_++) + 0.5) * interval_ / rate;
  point.frequency = own.frequency * to_hertz, point.error = own.error * to_hertz;
  point.phase = own.phase, point.phase_error = own.phase_error;
  point.amplitude = own.amplitude, point.flags = own.flags;
  emit(point);
}

Interval Tracker::measure() {
  const auto bytes = [&](Index at) {
    return reinterpret_cast<const unsigned char*>(&samples_[at]);
  };
  record_.open({{bytes(0), iq() ? bytes(plan_.settings.length) : nullptr, SampleType::kDouble,
                 false, held_, sizeof(double)},
                plan_.settings.timing});
  const double centre =
      (static_cast<double>(measured_) + 0.5) * interval_ - static_cast<double>(edge(measured_));
  std::optional<Interval> found;
  if (record_.read_all() && 2 * (record_.length() - record_.first()) >= held_) {
    if (course_) found = fit_.run(record_, centre, *course_, tuning::kExpectedLine);
    if (!found) found = search(centre);
  }
  const bool is_sound = found && (found->flags & FIDFREQ_FLAG_POOR_FIT) == 0;
  if (is_sound) fit_.keep_tones();
  // A line that a tone hides is taken to go on as it did.
  if ((is_sound && (found->flags & FIDFREQ_FLAG_INTERFERENCE) == 0) || (found && !course_))
    course_ = fit_.course();
  if (course_)
    course_->frequency = wrap_turns(course_->frequency + course_->chirp * interval_ / kPi);
  fit_.advance();
  Interval none;
  none.flags = record_.finite() ? FIDFREQ_FLAG_NO_SIGNAL : FIDFREQ_FLAG_NON_FINITE;
  return found.value_or(none);
}

// The frequency and the height of the tallest peak in the band that is no known tone. Hann's taper
// keeps the skirts of taller ones outside it low.
std::pair<double, double> Tracker::tallest_in(Span span) {
  const Signal x = record_.signal().part(span);
  const Complex mean = record_.level(span).mean, step = turn(0.5 / static_cast<double>(x.length));
  float *re = tapered_.data(), *im = x.im ? re + x.length : nullptr;
  Complex arc = std::sqrt(step);
  for (Index i = 0; i < x.length; ++i, arc *= step) {
    const Complex value = square(arc.imag()) * (x[i] - mean);
    re[i] = static_cast<float>(value.real());
    if (im) im[i] = static_cast<float>(value.imag());
  }
  spectrum_.transform({re, im, x.length});
  const float* power = spectrum_.power();
  const Index bins = spectrum_.bins(),
              stop = std::min(nearest(spectrum_.bin(plan_.settings.band_high)) + 1, bins);
  std::pair best(kNaN, 0.0);
  for (Index k = std::max<Index>(nearest(spectrum_.bin(plan_.settings.band_low)), 0); k < stop;
       ++k) {
    if (power[k] <= square(best.second) ||
        power[k] < std::max(power[std::max<Index>(k - 1, 0)], power[std::min(k + 1, bins - 1)]))
      continue;
    const double frequency = spectrum_.frequency(static_cast<double>(k));
    if (!fit_.is_taken({frequency})) best = {frequency, std::sqrt(power[k])};
  }
  return best;
}

std::optional<Interval> Tracker::search(double centre) {
  constexpr double kSharper = 1.2;  // a quick chirp's peak, in the halves over that in the whole
  constexpr double kManyIntervals =
      3;  // noise has so many more chances than in one record, in nepers
  const Settings& settings = plan_.settings;
  const Span span{record_.first(), record_.length()};
  const Index middle = span.start + span.size() / 2;
  const auto [whole, height] = tallest_in(span);
  const auto [early, first] = tallest_in({span.start, middle});
  const auto [late, second] = tallest_in({middle, span.stop});
  const double places = std::max((settings.band_high - settings.band_low) * interval_, 2.0);
  const double needed = 2 * (std::log(places) + tuning::kNewLine + kManyIntervals);
  std::optional<Interval> found;
  if (2 * std::min(first, second) > kSharper * height)
    found = fit_.run(record_, centre, {(early + late) / 2, kTwoPi * (late - early) / interval_},
                     needed + 2 * std::log(places));
  if (!found && height > 0) found = fit_.run(record_, centre, {whole}, needed);
  // An I/Q line that does not turn at all is lost with the mean.
  if (!found && !course_ && iq() && settings.in_band(0))
    found = fit_.run(record_, centre, {}, needed);
  return found;
}

}  // namespace fidfreq
