// Fits a shot with its probe's template: gain exp(2 pi i detuning t) s(t), and four shape terms.
#pragma once

#include "estimate/methods/measurement.hpp"
#include "estimate/plan/line_template.hpp"

namespace fidfreq {

class TemplateFit {
 public:
  explicit TemplateFit(Index pitch) : pitch_(pitch), left_(2 * pitch), weights_(2 * pitch) {}

  // `cleaned` is a column: the points less what `others` found beside the line, unless that is
  // null.
  Measurement run(const Plan& plan, const Baseband& points, const double* cleaned, Parts* others,
                  const LineTemplate& shape, const Candidate& line, double scale, Trace* trace);

  // Of the last run, in units of the shot's size.
  [[nodiscard]] const double* whitened_residual() const { return left_.data(); }
  [[nodiscard]] double least_variance() const { return least_variance_; }
  // Writes the column of the template, with the shot's size, phase and frequency.
  void write_line(double* column) const;
  [[nodiscard]] double gain() const { return gain_; }

 private:
  void align(const double* cleaned, const Candidate& line);
  bool settle(const double* cleaned);
  double cleaning_variance(Parts& others);
  void judge(const Plan& plan, double scale, Measurement& result);

  Index pitch_;
  const Baseband* points_ = nullptr;
  const LineTemplate* shape_ = nullptr;
  Buffer<LineTemplate> shortened_{1};
  double first_ = 0, detuning_ = 0, least_variance_ = 0;
  double gain_ = 1, angle_ = 0;  // of the shot against the template, at the pulse
  LineTemplate::Vector found_{};
  Buffer<double> left_, weights_;
};

}  // namespace fidfreq
