// The C functions that make a plan and measure records with it.
#include <cstring>

#include "c/boundary.hpp"

static_assert(sizeof(fidfreq_options) == 256 && sizeof(fidfreq_result) == 128);

using fidfreq::c::explain;
using fidfreq::c::first_record;
using fidfreq::c::guarded;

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
      return "the samples do not match the plan; check type, length, count, capacity, quadrature, "
             "and that "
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
    *plan = new fidfreq_plan(*options, fidfreq::c::density_of(frequencies, density, count));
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
    learner->add({*first,
                  {static_cast<fidfreq::Index>(count)},
                  {static_cast<fidfreq::Index>(record_stride)}},
                 1, [](fidfreq::Index shots, const auto& measure) {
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
  return fidfreq::c::exclusively(plan->busy, [&] {
    for (int64_t i = 0; i < count; ++i) {
      fidfreq::Raw raw{*first, settings.timing, plan->shape ? &*plan->shape : nullptr};
      raw.samples.re += i * record_stride;
      if (raw.samples.im) raw.samples.im += i * record_stride;
      if (i + 1 < count) raw.next = raw.samples.re + record_stride;
      results[i] = plan->estimator(raw).result;
    }
    return FIDFREQ_OK;
  });
}

void fidfreq_destroy(fidfreq_plan* plan) { delete plan; }
