// Spreads independent items over threads that live only as long as the call, so that a process
// can fork at any other time.
#pragma once

#include <functional>

#include "kernels/kernels.hpp"

namespace fidfreq {

struct Workers {
  int count = 1;
  // Called on the calling thread after each chunk of items. It stops the work by throwing.
  std::function<void()> poll;
};

// How many threads parallel_for will use, for items that each hold `item_size` samples.
int threads_for(Index items, Index item_size, const Workers& workers);

// Calls work(thread, item) once per item, and rethrows the first exception.
void parallel_for(Index items, Index item_size, const Workers& workers,
                  const std::function<void(int, Index)>& work);

}  // namespace fidfreq
