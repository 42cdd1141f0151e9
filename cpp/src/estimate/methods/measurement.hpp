// What a method is given, and what it makes of it: still in samples, and in the working copy's
// size.
#pragma once

#include <vector>

#include "estimate/methods/polar_form.hpp"

namespace fidfreq {

// One line of one record, with all else explained.
struct Subject {
  [[nodiscard]] const Settings& settings() const { return plan.settings; }
  [[nodiscard]] const Baseband& points() const { return *model.points; }
  [[nodiscard]] const Grid& grid() const { return model.points->grid(); }

  const Plan& plan;
  const Record& record;
  const Candidate& line;
  const Model& model;
  PolarForm& polar;
};

struct Measurement {
  static Measurement refused(Note cause) {
    Measurement none;
    none.notes.add(cause);
    return none;
  }
  [[nodiscard]] bool ok() const { return !std::isnan(frequency); }

  double frequency = kNaN, error = kNaN, chi2 = kNaN, p_value = kNaN;
  double phase = kNaN, amplitude = kNaN, t2 = kNaN, t2_error = kNaN;
  double sigma = kNaN;  // of the white noise that has the same density as the noise at the line
  Span window;
  Index ndf = 0;
  int order = 0;
  bool poor = false;       // a test other than that of chi^2 has failed
  bool disturbed = false;  // what lies beside the line can hardly be told from it
  bool is_short = false;   // the window is not the one that was asked for
  Notes notes;
};

// The fitted points, for plots: times in samples, and phases less those of `frequency`.
struct Trace {
  void add(double at, double size, double angle, double fitted_angle, double error) {
    time.push_back(at);
    envelope.push_back(size);
    phase.push_back(angle);
    fitted.push_back(fitted_angle);
    sigma.push_back(error);
  }

  double frequency = kNaN;
  std::vector<double> time{}, envelope{}, phase{}, fitted{}, sigma{};
};

}  // namespace fidfreq
