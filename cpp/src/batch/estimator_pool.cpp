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
    if (!estimator_) estimator_ = std::make_unique<Estimator>(pool.options_, pool.density_);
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

EstimatorPool::EstimatorPool(const fidfreq_options& options, Density density)
    : options_(options), density_(std::move(density)) {
  shelf_.reserve(kShelfSize);
  const Loan checks_the_options(*this);
}

void EstimatorPool::check(const Samples& samples) const {
  if (samples.length != options_.length || (samples.im != nullptr) != (options_.iq != 0)) {
    throw std::invalid_argument("samples has records of " + std::to_string(samples.length) +
                                " samples, but the plan is for " + std::to_string(options_.length) +
                                "; check axis, or make an Extractor for this length");
  }
}

fidfreq_result EstimatorPool::run(const Samples& samples, Trace* trace) {
  check(samples);
  return (*Loan(*this))(samples, trace);
}

void EstimatorPool::run(const Stack& stack, const Workers& workers,
                        const std::function<void(Index, const fidfreq_result&)>& store) {
  const Index count = stack.count();
  if (count > 0) check(stack.first);
  std::vector<std::optional<Loan>> loans(threads_for(count, options_.length, workers));
  parallel_for(count, options_.length, workers, [&](int thread, Index i) {
    auto& loan = loans[thread];
    if (!loan) loan.emplace(*this);
    store(i, (**loan)(stack[i]));
  });
}

}  // namespace fidfreq
