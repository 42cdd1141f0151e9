// The C interface. Exceptions become status codes here and nowhere else.
#include <atomic>
#include <cstring>
#include <new>
#include <stdexcept>

#include "estimate/jobs/learner.hpp"
#include "fidfreq/fidfreq.h"

static_assert(sizeof(fidfreq_options) == 256 && sizeof(fidfreq_result) == 128);

struct fidfreq_plan {
  fidfreq_plan(const fidfreq_options& options, const fidfreq::Density& density)
      : estimator(std::make_shared<fidfreq::Plan>(options, density)) {}
  fidfreq_plan(const fidfreq_options& options, const fidfreq::Template& learnt)
      : estimator(std::make_shared<fidfreq::Plan>(fidfreq::options_for(options, &learnt, 1),
                                                  fidfreq::Density{}, true)),
        shape(learnt) {}
  fidfreq::Estimator estimator;
  std::optional<fidfreq::LineTemplate> shape;
  std::atomic<bool> busy{false};
};

namespace {

fidfreq_status explain(fidfreq_status status, const char* text, char* message, int64_t size) {
  if (message && size > 0) {
    if (!text) text = fidfreq_status_message(status);
    const std::size_t length = std::min(std::strlen(text), static_cast<std::size_t>(size - 1));
    std::memcpy(message, text, length);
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

// True for records that lie as they would if their stride had been given in samples: one after
// another, but too close by the size of a sample, or of a pair. Sliding windows are rarely just so.
bool overlap(int64_t size, int64_t length, int64_t stride, int64_t record_stride) {
  const auto step = [](int64_t bytes) { return std::abs(static_cast<double>(bytes)); };
  const double apart = step(record_stride), extent = step(stride) * static_cast<double>(length);
  if (apart == 0 || apart >= extent) return false;
  return record_stride % size != 0 || apart == static_cast<double>(length) ||
         apart * static_cast<double>(size) == extent;
}

// The records, or nothing if they are not laid out as records of this kind can be.
std::optional<fidfreq::Samples> first_record(const void* samples, const void* quadrature,
                                             int32_t type, int64_t length, bool iq, int64_t stride,
                                             int64_t count, int64_t record_stride) {
  const int64_t size = type == FIDFREQ_DOUBLE ? 8 : type >= FIDFREQ_INT32 ? 4 : 2;
  if (type < FIDFREQ_INT16 || type > FIDFREQ_DOUBLE || count < 0 ||
      (stride < size && stride > -size) || (quadrature != nullptr) != iq ||
      (count > 1 && overlap(size, length, stride, record_stride)))
    return {};
  return fidfreq::Samples{static_cast<const unsigned char*>(samples),
                          static_cast<const unsigned char*>(quadrature),
                          static_cast<fidfreq::SampleType>(type),
                          false,
                          length,
                          stride};
}

}  // namespace

const char* fidfreq_version(void) { return FIDFREQ_VERSION; }

const char* fidfreq_status_message(fidfreq_status status) {
  switch (status) {
    case FIDFREQ_OK:
      return "success";
    case FIDFREQ_ERROR_NULL:
      return "a required pointer is NULL";
    case FIDFREQ_ERROR_OPTION:
      return "an option is invalid; the message of fidfreq_create names it";
    case FIDFREQ_ERROR_INPUT:
      return "the samples do not match the plan; check type, length, count, quadrature, and that "
             "the strides are in bytes";
    case FIDFREQ_ERROR_MEMORY:
      return "out of memory";
    case FIDFREQ_ERROR_BUSY:
      return "the plan is in use by another thread; give each thread its own";
    case FIDFREQ_ERROR_INTERNAL:
      return "internal error; please report it";
    default:
      return "unknown status";
  }
}

fidfreq_status fidfreq_options_init(fidfreq_options* options, int64_t length, double sample_rate) {
  if (!options) return FIDFREQ_ERROR_NULL;
  *options = fidfreq::initial_options(length, sample_rate);
  return FIDFREQ_OK;
}

fidfreq_status fidfreq_create(const fidfreq_options* options, fidfreq_plan** plan, char* message,
                              int64_t message_size) {
  if (plan) *plan = nullptr;
  if (!options || !plan) return explain(FIDFREQ_ERROR_NULL, nullptr, message, message_size);
  return guarded(message, message_size,
                 [&] { *plan = new fidfreq_plan(*options, fidfreq::Density{}); });
}

fidfreq_status fidfreq_create_with_noise(const fidfreq_options* options, const double* frequencies,
                                         const double* density, int64_t count, fidfreq_plan** plan,
                                         char* message, int64_t message_size) {
  if (plan) *plan = nullptr;
  if (!options || !plan || !frequencies || !density)
    return explain(FIDFREQ_ERROR_NULL, nullptr, message, message_size);
  return guarded(message, message_size, [&] {
    if (count < 2 || count > 2 * int64_t{FIDFREQ_MAX_LENGTH}) {
      throw std::invalid_argument(
          "count is out of range; give the density at 2 to 2^28 frequencies");
    }
    *plan = new fidfreq_plan(
        *options, fidfreq::Density{{frequencies, frequencies + count}, {density, density + count}});
  });
}

fidfreq_status fidfreq_create_with_template(const fidfreq_options* options, const void* bytes,
                                            int64_t size, fidfreq_plan** plan, char* message,
                                            int64_t message_size) {
  if (plan) *plan = nullptr;
  if (!options || !plan || !bytes)
    return explain(FIDFREQ_ERROR_NULL, nullptr, message, message_size);
  return guarded(message, message_size, [&] {
    *plan = new fidfreq_plan(*options, fidfreq::Template::from_bytes(bytes, size));
  });
}

fidfreq_status fidfreq_learn_template(const fidfreq_options* options, const void* samples,
                                      const void* quadrature, int32_t type, int64_t stride,
                                      int64_t count, int64_t record_stride, void* bytes,
                                      char* message, int64_t message_size) {
  if (!options || !samples || !bytes)
    return explain(FIDFREQ_ERROR_NULL, nullptr, message, message_size);
  const auto first = first_record(samples, quadrature, type, options->length, options->iq != 0,
                                  stride, count, record_stride);
  if (!first) return explain(FIDFREQ_ERROR_INPUT, nullptr, message, message_size);
  return guarded(message, message_size, [&] {
    const auto learner = std::make_unique<fidfreq::Learner>(*options, fidfreq::Density{});
    learner->add({*first, {count}, {record_stride}}, 1,
                 [](fidfreq::Index shots, const auto& measure) {
                   for (fidfreq::Index i = 0; i < shots; ++i) measure(0, i);
                 });
    const fidfreq::Template learnt = learner->finish();
    std::memcpy(bytes, &learnt, sizeof learnt);
  });
}

fidfreq_status fidfreq_execute(fidfreq_plan* plan, const void* samples, const void* quadrature,
                               int32_t type, int64_t length, int64_t stride,
                               fidfreq_result* result) {
  return fidfreq_execute_batch(plan, samples, quadrature, type, length, stride, 1, 0, result);
}

fidfreq_status fidfreq_execute_batch(fidfreq_plan* plan, const void* samples,
                                     const void* quadrature, int32_t type, int64_t length,
                                     int64_t stride, int64_t count, int64_t record_stride,
                                     fidfreq_result* results) {
  if (!plan || (count != 0 && (!samples || !results))) return FIDFREQ_ERROR_NULL;
  if (count == 0) return FIDFREQ_OK;
  const fidfreq::Settings& settings = plan->estimator.settings();
  const auto first =
      first_record(samples, quadrature, type, length, settings.iq, stride, count, record_stride);
  if (!first || length != settings.length) return FIDFREQ_ERROR_INPUT;
  if (plan->busy.exchange(true, std::memory_order_acquire)) return FIDFREQ_ERROR_BUSY;
  const fidfreq_status status = guarded(nullptr, 0, [&] {
    for (int64_t i = 0; i < count; ++i) {
      fidfreq::Raw raw{*first, settings.timing, plan->shape ? &*plan->shape : nullptr};
      raw.samples.re += i * record_stride;
      if (raw.samples.im) raw.samples.im += i * record_stride;
      if (i + 1 < count) raw.next = raw.samples.re + record_stride;
      results[i] = plan->estimator(raw).result;
    }
  });
  plan->busy.store(false, std::memory_order_release);
  return status;
}

void fidfreq_destroy(fidfreq_plan* plan) { delete plan; }
