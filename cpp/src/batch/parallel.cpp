#include "batch/parallel.hpp"

#include <algorithm>
#include <atomic>
#include <cfenv>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

namespace fidfreq {
namespace {

// About 0.2 ms of work: more than starting a thread costs.
Index chunk_for(Index item_size) {
  return std::max<Index>(65536 / std::max<Index>(item_size, 64), 1);
}

}  // namespace

int threads_for(Index items, Index item_size, const Workers& workers) {
  const Index chunk = chunk_for(item_size);
  return static_cast<int>(
      std::clamp<Index>((items + chunk - 1) / chunk, 1, std::max(workers.count, 1)));
}

void parallel_for(Index items, Index item_size, const Workers& workers,
                  const std::function<void(int, Index)>& work) {
  const Index chunk = chunk_for(item_size);
  std::atomic<Index> next{0};
  std::mutex mutex;
  std::exception_ptr failure;

  // On Windows a new thread rounds in a way of its own, so results would depend on the thread.
  std::fenv_t rounding;
  std::fegetenv(&rounding);

  const auto run = [&](int thread) {
    if (thread > 0) std::fesetenv(&rounding);
    try {
      for (Index first = next.fetch_add(chunk); first < items; first = next.fetch_add(chunk)) {
        for (Index i = first; i < std::min(first + chunk, items); ++i) work(thread, i);
        if (thread == 0 && workers.poll && first + chunk < items) workers.poll();
      }
    } catch (...) {
      next = items;
      const std::lock_guard<std::mutex> lock(mutex);
      if (!failure) failure = std::current_exception();
    }
  };

  const int count = threads_for(items, item_size, workers);
  std::vector<std::thread> threads;
  threads.reserve(count - 1);
  try {
    for (int thread = 1; thread < count; ++thread) threads.emplace_back(run, thread);
  } catch (const std::system_error&) {
    // The threads that did start share the work.
  }
  run(0);
  for (std::thread& thread : threads) thread.join();
  if (failure) std::rethrow_exception(failure);
}

}  // namespace fidfreq
