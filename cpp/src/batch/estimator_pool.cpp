#include "batch/estimator_pool.hpp"

#include <stdexcept>
#include <string>

namespace fidfreq {
namespace {

constexpr std::size_t kShelfSize = 256;

}  // namespace

class EstimatorPool::Loan {
 public:
  explicit Loan(EstimatorPool& pool) : pool_(pool) {
    if (!pool.shelf_in_use_.exchange(true)) {
      if (!pool.shelf_.empty()) {
        estimator_ = std::move(pool.shelf_.back());
        pool.shelf_.pop_back();
      }
      pool.shelf_in_use_ = false;
    }
    if (!estimator_) estimator_ = std::make_unique<Estimator>(pool.plan_);
  }
  Loan(const Loan&) = delete;
  Loan& operator=(const Loan&) = delete;
  ~Loan() {
    if (pool_.shelf_in_use_.exchange(true)) return;
    if (pool_.shelf_.size() < kShelfSize) pool_.shelf_.push_back(std::move(estimator_));
    pool_.shelf_in_use_ = false;
  }
  Estimator& operator*() const { return *estimator_; }

 private:
  EstimatorPool& pool_;
  std::unique_ptr<Estimator> estimator_;
};

EstimatorPool::EstimatorPool(const fidfreq_options& options, const Density& density,
                             const std::vector<Template>& templates)
    : templates_(templates.begin(), templates.end()),
      plan_(std::make_shared<Plan>(
          templates_.empty()
              ? options
              : options_for(options, templates.data(), static_cast<Index>(templates.size())),
          density, !templates_.empty())) {
  shelf_.reserve(kShelfSize);
}

void EstimatorPool::check(const Samples& samples) const {
  const Settings& settings = plan_->settings;
  if (samples.length != settings.length || (samples.im != nullptr) != settings.iq) {
    throw std::invalid_argument("samples has records of " + std::to_string(samples.length) +
                                " samples, but the plan is for " + std::to_string(settings.length) +
                                "; check axis, or make an Extractor for this length");
  }
}

Estimate EstimatorPool::run(const Samples& samples, Trace* trace, Cleaning* cleaning) {
  check(samples);
  return (*Loan(*this))(
      {samples, plan_->settings.timing, templates_.empty() ? nullptr : templates_.data()}, trace,
      cleaning);
}

void EstimatorPool::run(const Stack& stack, const PerRecord& own, const Workers& workers,
                        const std::function<void(Index, const Estimate&)>& store) {
  const Settings& settings = plan_->settings;
  const Index count = stack.count();
  if (count > 0) check(stack.first);
  std::vector<std::optional<Loan>> loans(threads_for(count, settings.length, workers));
  parallel_for(count, settings.length, workers, [&](int thread, Index i) {
    if (own.shape && own.shape[i] < 0) return;
    auto& loan = loans[thread];
    if (!loan) loan.emplace(*this);
    const LineTemplate* shape =
        templates_.empty() ? nullptr : &templates_.at(own.shape ? own.shape[i] : 0);
    const bool unknown = own.t0 && std::isnan(own.t0[i]) && shape;
    const Timing timing =
        own.t0 ? settings.timing_of(unknown ? shape->stored.t0 : own.t0[i]) : settings.timing;
    store(i, (**loan)({stack[i], timing, shape, i + 1 < count ? stack[i + 1].re : nullptr}));
  });
}

}  // namespace fidfreq
