// One record in, one result out. An estimator holds scratch memory, so it serves one thread. That
// memory holds no decisions: a result never depends on the records before it.
#pragma once

#include <optional>

#include "estimate/flags.hpp"
#include "estimate/methods/adaptive.hpp"
#include "estimate/methods/paper_steps.hpp"
#include "estimate/methods/template_fit.hpp"
#include "estimate/methods/zero_crossing.hpp"
#include "estimate/removed.hpp"
#include "estimate/search/search.hpp"

namespace fidfreq {

class Estimator {
 public:
  explicit Estimator(std::shared_ptr<const Plan> plan);

  // The samples must have the planned length and kind. It leaves the fitted points in `trace`, and
  // what it set aside in `cleaning`, unless they are null.
  Estimate operator()(const Raw& raw, Trace* trace = nullptr, Cleaning* cleaning = nullptr);

  // What the last record took of its budget.
  [[nodiscard]] double work() const { return budget_.spent(); }
  [[nodiscard]] const Settings& settings() const { return plan_->settings; }

 private:
  struct Outcome {
    Measurement measured;
    Findings findings;
    bool dominates = false;  // it is surely the line, so that no search is needed
    bool is_plain = false;   // and it accounts for all
  };
  // One that is still being learnt gives the grid alone.
  [[nodiscard]] bool has_template() const { return shape_ && shape_->stored.shots > 0; }
  bool demodulate(const Candidate& line, Extent extent);
  Outcome measure_alone(Candidate& line);
  Outcome fit_template(const Candidate& line);
  std::optional<Outcome> measure_with_tones(Candidate& line);
  Outcome measure_with_others(Candidate& line);
  Outcome measure_cleaned(Candidate& line, const Model& model);
  [[nodiscard]] const double* known() const {
    return has_template() ? cleaned_points_.data() : nullptr;
  }
  Measurement measure(const Candidate& line, const Model& model);

  std::shared_ptr<const Plan> plan_;
  const LineTemplate* shape_ = nullptr;
  Trace* trace_ = nullptr;
  Cleaning* cleaning_ = nullptr;
  Record record_;
  Budget budget_;
  Search search_;
  Baseband points_;
  Modeller modeller_;
  PolarForm polar_;
  PhaseFit phase_fit_;
  CleanedSamples cleaned_;
  Buffer<double> cleaned_points_;
  std::optional<PaperSteps> paper_steps_;
  std::optional<AdaptiveFit> adaptive_;
  std::optional<TemplateFit> template_fit_;
  std::optional<ZeroCrossing> zero_crossing_;
  ExponentialFit exponential_fit_;
};

}  // namespace fidfreq
