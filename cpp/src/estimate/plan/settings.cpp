#include "estimate/plan/settings.hpp"

#include <array>
#include <cstdio>
#include <stdexcept>
#include <string>
#include "signal/samples.hpp"

namespace fidfreq {
namespace {

constexpr Index kShortestRecord = 16, kShortestWindow = 8;
constexpr double kSlack = 1e-6;  // of a sample: a time that was rounded still names its sample

std::string text(double value) {
  std::array<char, 32> digits{};
  std::snprintf(digits.data(), digits.size(), "%.10g", value);
  return digits.data();
}

std::string text(double a, double b) { return "(" + text(a) + ", " + text(b) + ")"; }

[[noreturn]] void refuse(const char* option, const std::string& value, const std::string& fix) {
  throw std::invalid_argument(std::string(option) + " is " + value + "; " + fix);
}

void require(bool holds, const char* option, const std::string& value, const std::string& fix) {
  if (!holds) refuse(option, value, fix);
}

void require_in(double value, double low, double high, const char* option, const char* fix) {
  require(value >= low && value <= high, option, text(value), fix);
}

void check_values(const fidfreq_options& o) {
  require_in(static_cast<double>(o.length), kShortestRecord, kLongestRecord, "length",
             kLongestRecord == FIDFREQ_MAX_LENGTH
                 ? "a record needs 16 to 134217728 samples, so check the axis or split the record"
                 : "a record needs 16 to 16777216 samples on a 32-bit machine, so split it");
  require_in(o.sample_rate, 1e-100, 1e100, "sample_rate", "give a positive rate in hertz");
  require_in(o.iq, 0, 1, "iq", "use 0 or 1");
  require_in(o.bias_correction, 0, 1, "bias_correction", "use 0 or 1");
  require_in(o.method, 0, FIDFREQ_METHOD_ADAPTIVE, "method", "use a FIDFREQ_METHOD_ value");
  require_in(o.smooth, 0, FIDFREQ_SMOOTH_NONE, "smooth", "use a FIDFREQ_SMOOTH_ value");
  require_in(o.fit, 0, FIDFREQ_FIT_UNWEIGHTED, "fit", "use a FIDFREQ_FIT_ value");
  require(o.effort <= FIDFREQ_EFFORT_QUICK, "effort", text(static_cast<double>(o.effort)),
          "use a FIDFREQ_EFFORT_ value");
  require(o.order == FIDFREQ_ORDER_AUTO || (o.order >= 1 && o.order <= 9 && o.order % 2 == 1),
          "order", text(o.order), "the polynomial is odd, so use 1, 3, 5, 7, 9 or 'auto'");
  require(o.threshold > 0 && o.threshold < 1, "threshold", text(o.threshold),
          "give a share of the envelope between 0 and 1, such as 0.7");
  require_in(o.smooth_passes, 1, 6, "smooth_passes", "use 1 to 6");
  require_in(o.downsample, 0, static_cast<double>(o.length) / 4, "downsample",
             "use from 1 sample to a quarter of the record");
  if (!std::isnan(o.noise_sigma)) {
    require_in(o.noise_sigma, 1e-300, 1e300, "noise", "give a positive standard deviation");
  }
  if (!std::isnan(o.smooth_width)) {
    const double samples = o.smooth_width * o.sample_rate;
    require(
        samples >= 1 - kSlack && samples * (o.smooth_passes + 2) <= static_cast<double>(o.length),
        "smooth_width", text(o.smooth_width),
        "give seconds: at least one sample, and a small part of the record");
  }
  for (const auto word : o.reserved) {
    require(word == 0, "reserved", "not zero",
            "start from fidfreq_options_init, or use a library as new as the header");
  }
}

// `stop` is NaN for a window whose end is found.
void check_times(double length, double rate, double t0, double start, double stop) {
  const auto lasts = [&] { return "the record lasts " + text(length / rate) + " s"; };
  const double pulse = std::isnan(t0) ? 0 : t0 * rate;
  if (!(pulse <= length - kShortestWindow && pulse >= -1e3 * length))
    refuse("t0", text(t0), lasts() + ", so give seconds from its first sample to the pulse");
  if (std::isnan(start) && std::isnan(stop)) return;
  const double first = start * rate,
               last = std::isnan(stop) ? first + kShortestWindow : stop * rate;
  if (!(first >= 0 && last - first >= kShortestWindow - 1 - kSlack)) {
    refuse("window", text(start, stop),
           "give (start, stop) in seconds after the pulse, at least 8 samples apart");
  }
  if (!(pulse + last <= length + kSlack && (pulse + last >= kShortestWindow || std::isnan(stop)))) {
    refuse("window", text(start, stop),
           "it must end inside the record, and " + lasts() + "; mind t0 and the unit");
  }
}

void check_band(const fidfreq_options& o) {
  if (std::isnan(o.band_low) && std::isnan(o.band_high)) return;
  const double nyquist = o.sample_rate / 2, lowest = o.iq ? -nyquist : 0;
  require(o.band_low < o.band_high && o.band_low < nyquist && o.band_high > lowest &&
              (o.iq || o.band_low >= 0),
          "band", text(o.band_low, o.band_high),
          "give (low, high) in hertz within " + text(lowest, nyquist));
}

// An option at its default is always accepted.
void check_combinations(const fidfreq_options& o, bool templated) {
  const fidfreq_options usual = initial_options(o.length, o.sample_rate);
  const auto only = [&](bool set, bool honoured, const char* option, const char* where) {
    require(!set || honoured, option, "set",
            std::string("it applies only ") + where + (templated ? ", without a template" : ""));
  };
  require(!templated || o.method <= FIDFREQ_METHOD_BASEBAND, "method", "set",
          "a template is a method of its own, so leave it out");
  const bool hilbert = o.method == FIDFREQ_METHOD_HILBERT && !templated;
  const bool phase_fit = o.method <= FIDFREQ_METHOD_BASEBAND && !templated;
  const bool crossing = o.method == FIDFREQ_METHOD_ZERO_CROSSING;
  const bool smooths = phase_fit && o.smooth != FIDFREQ_SMOOTH_NONE;
  const char* polynomials = "to the methods 'hilbert', 'baseband' and 'zero_crossing'";
  const char* phase_fits = "to the methods 'hilbert' and 'baseband'";
  const char* smoothing = "to the methods 'hilbert' and 'baseband', unless smooth is 'none'";
  only(o.order != usual.order, phase_fit || crossing, "order", polynomials);
  only(o.threshold != usual.threshold, phase_fit || crossing, "threshold", polynomials);
  only(o.threshold != usual.threshold, std::isnan(o.window_stop), "threshold",
       "to a window that is found, so give either threshold or window");
  only(!std::isnan(o.window_start), !templated && o.method != FIDFREQ_METHOD_ADAPTIVE, "window",
       "to the methods other than 'adaptive'");
  only(o.fit != usual.fit, phase_fit, "fit", phase_fits);
  only(o.downsample != usual.downsample, phase_fit, "downsample", phase_fits);
  only(o.smooth != usual.smooth, hilbert, "smooth", "to the method 'hilbert'");
  only(!std::isnan(o.smooth_width), smooths, "smooth_width", smoothing);
  only(o.smooth_passes != usual.smooth_passes, smooths, "smooth_passes", smoothing);
  only(o.bias_correction != 0, o.method == FIDFREQ_METHOD_INTEGRAL, "bias_correction",
       "to the method 'integral'");
  require(!crossing || !o.iq, "method", "'zero_crossing'",
          "it takes real records only, so pass one channel or use another method");
  require(!crossing || o.order != FIDFREQ_ORDER_AUTO, "order", "'auto'",
          "the method 'zero_crossing' has no test to choose by, so give a number");
}

const fidfreq_options& checked(const fidfreq_options& options, bool templated) {
  check_values(options);
  check_times(static_cast<double>(options.length), options.sample_rate, options.t0,
              options.window_start, options.window_stop);
  check_band(options);
  check_combinations(options, templated);
  return options;
}

}  // namespace

fidfreq_options initial_options(std::int64_t length, double sample_rate) {
  fidfreq_options o{};
  o.length = length;
  o.sample_rate = sample_rate;
  o.t0 = o.window_start = o.window_stop = o.band_low = o.band_high = kNaN;
  o.noise_sigma = o.smooth_width = kNaN;
  o.threshold = 0.7;
  o.order = 5;
  o.smooth_passes = 3;
  return o;
}

fidfreq_options options_for(fidfreq_options options, const Template* templates, Index count) {
  constexpr double kMayMove = 0.3;  // of the frequency: the smoothing could not follow it further
  double low = kInfinity, high = -kInfinity;
  for (const Template* shape = templates; shape != templates + count; ++shape) {
    shape->require(options.length, options.sample_rate, options.iq != 0);
    // An I/Q line near 0 Hz may move as far within the band of its points.
    const double reach = kMayMove * std::max(std::abs(shape->frequency),
                                             shape->iq ? shape->sample_rate / shape->width : 0);
    low = std::min(low, shape->frequency - reach), high = std::max(high, shape->frequency + reach);
  }
  if (std::isnan(options.t0)) options.t0 = templates->t0;
  if (std::isnan(options.band_low) && std::isnan(options.band_high))
    options.band_low = low, options.band_high = high;
  return options;
}

Settings::Settings(const fidfreq_options& options, bool with_template)
    : length(checked(options, with_template).length),
      sample_rate(options.sample_rate),
      window_start(options.window_start * sample_rate),
      window_stop(options.window_stop * sample_rate),
      threshold(options.threshold),
      band_low(std::fmax(options.band_low / sample_rate, options.iq ? -0.5 : 0.0)),
      band_high(std::fmin(options.band_high / sample_rate, 0.5)),
      noise_sigma(options.noise_sigma),
      smooth_width(options.smooth_width * sample_rate),
      iq(options.iq != 0),
      templated(with_template),
      quick(options.effort == FIDFREQ_EFFORT_QUICK),
      has_band(!std::isnan(options.band_low)),
      bias_correction(options.bias_correction != 0),
      method(options.method),
      order(options.order),
      smooth(options.smooth),
      fit(options.fit),
      passes(options.smooth_passes),
      downsample(options.downsample) {
  timing = timing_of(options.t0);
}

Timing Settings::timing_of(double seconds) const {
  check_times(static_cast<double>(length), sample_rate, seconds, window_start / sample_rate,
              window_stop / sample_rate);
  const double t0 = seconds * sample_rate;
  if (std::isnan(t0)) return {t0, 0, 0};
  const Index after = std::max<Index>(nearest(std::ceil(t0 - kSlack)), 0);
  return {t0, after, std::min(std::max(after, has_window() ? window(t0).start : 0), length - 6)};
}

bool Settings::custom_fit() const {
  return smooth != FIDFREQ_SMOOTH_SIGNAL || fit != FIDFREQ_FIT_COVARIANCE || passes != 3 ||
         downsample != 0 || !std::isnan(smooth_width);
}

Span Settings::window(double pulse) const {
  return {nearest(std::ceil(pulse + window_start - kSlack)),
          nearest(std::floor(pulse + window_stop + kSlack)) + 1};
}

}  // namespace fidfreq
