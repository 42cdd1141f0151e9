// One echo's centre, frequency and size.
#pragma once

#include <optional>

#include "estimate/estimate.hpp"
#include "estimate/jobs/echo_finder.hpp"
#include "estimate/jobs/line_model/record.hpp"
#include "estimate/jobs/line_set.hpp"
#include "estimate/plan/plan.hpp"

namespace fidfreq::jobs {

struct Echo {
  Estimate estimate;
  // The root mean square over the window, which does not depend on the terms that were fitted.
  double size = kNaN, size_error = kNaN;
  bool is_whole = false;  // its window is as long as the others'
};

class EchoFit {
 public:
  static constexpr Index kFewestRows = 10;

  EchoFit(const Plan& plan, const Record& record, Signal signal, double offset_sigma)
      : plan_(plan), record_(record), signal_(signal), offset_sigma_(offset_sigma) {}

  // `reach` is the window's on either side. The centre moves, unless it was given.
  Echo run(Hump hump, double reach, bool given);

 private:
  bool fit_plain(const Hump& hump, double reach);
  void fit_shape(const Hump& hump, int order);
  [[nodiscard]] double fitted_centre() const;
  [[nodiscard]] double distinct_top(const Hump& hump, double reach) const;
  Echo conclude(const Hump& hump, bool is_short);
  [[nodiscard]] NoiseLevel noise() const {
    Line steady = set_->model().lines[0];
    steady.exponent[1].real(0);
    return set_->noise_at(steady, plan_.noise, record_.scale);
  }

  const Plan& plan_;
  const Record& record_;
  Signal signal_;
  double offset_sigma_;
  std::optional<LineSet> set_;
  Index capacity_ = 0;
};

}  // namespace fidfreq::jobs
