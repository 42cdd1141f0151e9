// Estimators with the same options, lent to whichever threads need one.
#pragma once

#include <atomic>
#include <memory>
#include <vector>

#include "batch/parallel.hpp"
#include "estimate/extract.hpp"

namespace fidfreq {

// What differs between the records of a stack. Either array may be null. A record whose template
// has a negative place is passed over.
struct PerRecord {
  const double* t0 = nullptr;           // in seconds
  const std::int32_t* shape = nullptr;  // the places of their templates; else the first serves all
};

class EstimatorPool {
 public:
  // Throws std::invalid_argument, naming the option and the fix.
  EstimatorPool(const fidfreq_options& options, const Density& density,
                const std::vector<Template>& templates = {});

  // Calls store(index, estimate) for each record. Any number of threads may call this at once.
  void run(const Stack& stack, const PerRecord& own, const Workers& workers,
           const std::function<void(Index, const Estimate&)>& store);
  Estimate run(const Samples& samples, Trace* trace = nullptr, Cleaning* cleaning = nullptr);
  [[nodiscard]] const Settings& settings() const { return plan_->settings; }

 private:
  class Loan;
  void check(const Samples& samples) const;

  std::vector<LineTemplate> templates_;
  std::shared_ptr<const Plan> plan_;
  // A thread that finds the shelf in use makes its own estimator. So nothing ever waits, and a
  // child process cannot inherit a lock that is held.
  std::atomic<bool> shelf_in_use_{false};
  std::vector<std::unique_ptr<Estimator>> shelf_;
};

}  // namespace fidfreq
