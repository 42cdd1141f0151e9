// What the C functions share: the plan, the checks of a caller's arrays, and the one place where
// exceptions become status codes.
#pragma once

#include <atomic>
#include <new>
#include <stdexcept>

#include "fidfreq/fidfreq.h"
#include "jobs/learn/learner.hpp"

struct fidfreq_plan {
  fidfreq_plan(const fidfreq_options& given, fidfreq::Density noise)
      : options(given),
        density(std::move(noise)),
        estimator(std::make_shared<fidfreq::Plan>(options, density)) {}
  fidfreq_plan(const fidfreq_options& given, const fidfreq::Template& learnt)
      : options(fidfreq::options_for(given, &learnt, 1)),
        estimator(std::make_shared<fidfreq::Plan>(options, density, true)),
        shape(learnt) {}
  fidfreq_options options;
  fidfreq::Density density;
  fidfreq::Estimator estimator;
  std::optional<fidfreq::LineTemplate> shape;
  std::atomic<bool> busy{false};
};

namespace fidfreq::c {

inline fidfreq_status explain(fidfreq_status status, const char* text, char* message,
                              int64_t size) {
  if (message && size > 0) {
    if (!text) text = fidfreq_status_message(status);
    int64_t length = 0;
    for (; length + 1 < size && text[length]; ++length) message[length] = text[length];
    message[length] = '\0';
  }
  return status;
}

template <class Work>
fidfreq_status guarded(char* message, int64_t size, Work work) noexcept {
  try {
    work();
    return explain(FIDFREQ_OK, "", message, size);
  } catch (const std::invalid_argument& error) {
    return explain(FIDFREQ_ERROR_OPTION, error.what(), message, size);
  } catch (const std::bad_alloc&) {
    return explain(FIDFREQ_ERROR_MEMORY, nullptr, message, size);
  } catch (...) {
    return explain(FIDFREQ_ERROR_INTERNAL, nullptr, message, size);
  }
}

// Runs the work, unless another thread holds the same flag.
template <class Work>
fidfreq_status exclusively(std::atomic<bool>& busy, Work work) noexcept {
  if (busy.exchange(true, std::memory_order_acquire)) return FIDFREQ_ERROR_BUSY;
  fidfreq_status own = FIDFREQ_OK;
  const fidfreq_status status = guarded(nullptr, 0, [&] { own = work(); });
  busy.store(false, std::memory_order_release);
  return status == FIDFREQ_OK ? own : status;
}

// The defaults, but for the options that every job takes.
inline fidfreq_options job_options(const fidfreq_options& given) {
  fidfreq_options options = initial_options(given.length, given.sample_rate);
  options.iq = given.iq, options.noise_sigma = given.noise_sigma;
  options.band_low = given.band_low, options.band_high = given.band_high;
  std::copy(std::begin(given.reserved), std::end(given.reserved), options.reserved);
  return options;
}

inline Density density_of(const double* frequencies, const double* density, int64_t count) {
  if (count < 2 || count > 2 * int64_t{kLongestRecord})
    throw std::invalid_argument("count is out of range; give the density at 2 to 2^28 frequencies");
  return {{frequencies, frequencies + count}, {density, density + count}};
}

// True for records that lie as they would if their stride had been given in samples: one after
// another, but too close by the size of a sample, or of a pair. Sliding windows are rarely just so.
inline bool overlap(int64_t size, int64_t length, int64_t stride, int64_t record_stride) {
  const auto step = [](int64_t bytes) { return std::abs(static_cast<double>(bytes)); };
  const double apart = step(record_stride), extent = step(stride) * static_cast<double>(length);
  if (apart == 0 || apart >= extent) return false;
  return record_stride % size != 0 || apart == static_cast<double>(length) ||
         apart * static_cast<double>(size) == extent;
}

// The records, or nothing if they are not laid out as records of this kind can be.
inline std::optional<Samples> first_record(const void* samples, const void* quadrature,
                                           int32_t type, int64_t length, bool iq, int64_t stride,
                                           int64_t count, int64_t record_stride) {
  const int64_t size = type == FIDFREQ_DOUBLE ? 8 : type >= FIDFREQ_INT32 ? 4 : 2;
  // No array is larger than the address space, so nothing is narrowed on a 32-bit machine.
  const auto fits = [](int64_t items, int64_t bytes) {
    return items >= 0 && std::max(static_cast<double>(items), 1.0) *
                                 std::max(std::abs(static_cast<double>(bytes)), 1.0) <
                             static_cast<double>(std::numeric_limits<Index>::max());
  };
  if (type < FIDFREQ_INT16 || type > FIDFREQ_DOUBLE || !fits(length, stride) ||
      !fits(count, count > 1 ? record_stride : 0) || (stride < size && stride > -size) ||
      (quadrature != nullptr) != iq || (count > 1 && overlap(size, length, stride, record_stride)))
    return {};
  return Samples{static_cast<const unsigned char*>(samples),
                 static_cast<const unsigned char*>(quadrature),
                 static_cast<SampleType>(type),
                 false,
                 static_cast<Index>(length),
                 static_cast<Index>(stride)};
}

}  // namespace fidfreq::c
