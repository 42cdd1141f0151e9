// Runs a step on each record of a stack, converted to doubles one at a time.
#pragma once

#include "batch/parallel.hpp"
#include "signal/samples.hpp"

namespace fidfreq {

// Calls step(thread, row, re, im) on a copy that it may change. `im` is zero for a real record.
template <class Step>
void for_rows(const Stack& stack, const Workers& workers, Step step) {
  const Index n = stack.first.length, count = n > 0 ? stack.count() : 0;
  std::vector<Buffer<double>> copies(threads_for(count, n, workers));
  parallel_for(count, n, workers, [&](int thread, Index row) {
    double *re = copies[thread].reserve(2 * padded(n)), *im = re + padded(n);
    if (!stack.first.im) std::fill_n(im, n, 0.0);
    stack[row].read({0, n}, re, im);
    step(thread, row, re, im);
  });
}

}  // namespace fidfreq
