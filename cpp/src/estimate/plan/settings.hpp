// The caller's options, checked and turned into samples and cycles per sample.
#pragma once

#include "estimate/plan/template.hpp"

namespace fidfreq {

fidfreq_options initial_options(std::int64_t length, double sample_rate);

// The options for records of these templates' probes: unless they are given, the first one's pulse
// time, and a band around all of their lines. Throws if a template is for other records.
fidfreq_options options_for(fidfreq_options options, const Template* templates, Index count);

// When a record's pulse was, and what follows from that.
struct Timing {
  [[nodiscard]] bool known() const { return !std::isnan(t0); }

  double t0;
  // The first sample after the pulse, and the first that the user lets us fit.
  Index first_after_pulse, first_usable;
};

struct Settings {
  // Throws std::invalid_argument, naming the option, its value and the fix.
  explicit Settings(const fidfreq_options& options, bool with_template = false);

  // For a record with a pulse time of its own, in seconds. Throws if it does not suit the record.
  [[nodiscard]] Timing timing_of(double seconds) const;

  [[nodiscard]] bool has_window() const { return !std::isnan(window_start); }
  [[nodiscard]] bool in_band(double frequency) const {
    return !has_band || (frequency >= band_low && frequency <= band_high);
  }
  [[nodiscard]] bool never_allocates() const { return templated || quick || reads_little(); }
  // True if a plain record is read only as far as it is fitted.
  [[nodiscard]] bool reads_little() const {
    return !templated && method == FIDFREQ_METHOD_BASEBAND && has_band;
  }
  // True for the methods that take the line for one exponential.
  [[nodiscard]] bool single_line() const {
    return method == FIDFREQ_METHOD_INTEGRAL || method == FIDFREQ_METHOD_DAMPED_SINE;
  }
  // True if the window's end is found, even where its start is given.
  [[nodiscard]] bool finds_stop() const { return std::isnan(window_stop); }
  // True if the fit differs from the default one in more than its order and window.
  [[nodiscard]] bool custom_fit() const;
  // The given window's samples, for a pulse at this time. They may lie outside the record.
  // A stop that is to be found lies far beyond it.
  [[nodiscard]] Span window(double pulse) const;

  // Coefficients of the phase polynomial; the fewest, for the automatic order.
  [[nodiscard]] int terms() const { return order == FIDFREQ_ORDER_AUTO ? 2 : (order + 3) / 2; }

  Index length;
  double sample_rate, window_start, window_stop, threshold, band_low, band_high;
  double noise_sigma, smooth_width;
  bool iq, templated, quick, has_band, bias_correction;
  int method, order, smooth, fit, passes;
  Index downsample;
  Timing timing{};
};

}  // namespace fidfreq
