// The rules for threads, and the stack that a call needs.
#if !defined(_WIN32)
#include <pthread.h>
#endif

#include <atomic>
#include <thread>

#include "batch/estimator_pool.hpp"
#include "check.hpp"
#include "fidfreq/fidfreq.hpp"

namespace {

const std::vector<double> kRecord = check::Fid().real();
const fidfreq_options kOptions = fidfreq::default_options(4096, check::kRate);

template <class Work>
void on_four_threads(Work work) {
  std::thread threads[4];
  for (auto& thread : threads) thread = std::thread(work);
  for (auto& thread : threads) thread.join();
}

// The first calls of the process happen here, so the choice of kernels is raced too.
double own_plans_agree() {
  std::atomic<int> next{0};
  double found[4] = {};
  on_four_threads(
      [&] { found[next++] = fidfreq::Extractor(kOptions)(kRecord.data(), 4096).frequency; });
  for (const double frequency : found) CHECK(frequency == found[0]);
  return found[0];
}

void a_shared_plan_is_right_or_busy(double expected) {
  fidfreq_plan* plan = nullptr;
  CHECK(fidfreq_create(&kOptions, &plan, nullptr, 0) == FIDFREQ_OK);
  std::atomic<int> right{0}, wrong{0};
  on_four_threads([&] {
    for (int i = 0; i < 100; ++i) {
      fidfreq_result result{};
      const auto status =
          fidfreq_execute(plan, kRecord.data(), nullptr, FIDFREQ_DOUBLE, 4096, 8, &result);
      if (status == FIDFREQ_ERROR_BUSY && result.frequency == 0) continue;
      ++(status == FIDFREQ_OK && result.frequency == expected ? right : wrong);
    }
  });
  CHECK(right > 0 && wrong == 0);
  fidfreq_destroy(plan);
}

void a_pool_serves_many_batches_at_once(double expected) {
  fidfreq::EstimatorPool pool(kOptions, {});
  const auto* bytes = reinterpret_cast<const unsigned char*>(kRecord.data());
  const fidfreq::Stack stack{
      {bytes, nullptr, fidfreq::SampleType::kDouble, false, 4096, 8}, {60}, {0}};
  std::atomic<int> right{0};
  on_four_threads([&] {
    pool.run(stack, {}, {3, {}}, [&](fidfreq::Index /*index*/, const fidfreq::Estimate& estimate) {
      right += estimate.result.frequency == expected;
    });
  });
  CHECK(right == 240);
}

void* every_method(void* /*unused*/) {
  for (int method = 0; method <= FIDFREQ_METHOD_ADAPTIVE; ++method) {
    fidfreq_options options = kOptions;
    options.method = method;
    CHECK(fidfreq::Extractor(options)(kRecord.data(), 4096).ok == 1);
  }
  return nullptr;
}

void a_small_stack_is_enough() {
#if defined(__has_feature)
#if __has_feature(address_sanitizer) || __has_feature(thread_sanitizer)
  return;  // their frames are many times larger
#endif
#endif
#if defined(_WIN32)  // where no thread has less than 64 kB
  std::thread(every_method, nullptr).join();
#else
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, std::max<long>(32L * 1024, PTHREAD_STACK_MIN));
  pthread_t thread;
  CHECK(pthread_create(&thread, &attributes, every_method, nullptr) == 0);
  pthread_join(thread, nullptr);
  pthread_attr_destroy(&attributes);
#endif
}

}  // namespace

int main() {
  const double expected = own_plans_agree();
  a_shared_plan_is_right_or_busy(expected);
  a_pool_serves_many_batches_at_once(expected);
  a_small_stack_is_enough();
  return check::status();
}
