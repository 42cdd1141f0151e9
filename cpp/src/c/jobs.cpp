// The C functions for several lines, for echoes, for relaxation, for cycles, and for tracking a
// line.
#include "c/boundary.hpp"
#include "jobs/cycles/cycles.hpp"
#include "jobs/echoes/echoes.hpp"
#include "jobs/lines/lines.hpp"
#include "jobs/relaxation/relaxation.hpp"
#include "jobs/track/track.hpp"

static_assert(sizeof(fidfreq_line) == 160 && sizeof(fidfreq_echo_summary) == 128 &&
              sizeof(fidfreq_track_point) == 64 && sizeof(fidfreq_cycle) == 32 &&
              sizeof(fidfreq_relaxation) == 64);
static_assert(FIDFREQ_TRACK_DELAY == fidfreq::PhaseCounter::kAhead);

using fidfreq::c::exclusively;
using fidfreq::c::explain;
using fidfreq::c::first_record;
using fidfreq::c::guarded;
using fidfreq::c::job_options;

namespace {

std::optional<fidfreq::Samples> record_for(const fidfreq_plan& plan, const void* samples,
                                           const void* quadrature, int32_t type, int64_t length,
                                           int64_t stride, int64_t capacity) {
  if (length != plan.options.length || capacity < 0) return {};
  return first_record(samples, quadrature, type, length, plan.options.iq != 0, stride, 1, 0);
}

}  // namespace

struct fidfreq_tracker {
  fidfreq_tracker(const fidfreq_options& options, const fidfreq::Density& density, double interval)
      : tracker(job_options(options), density, interval) {}
  fidfreq::Tracker tracker;
  bool is_open = true;  // the stream has not ended, and no call has failed half way
  std::atomic<bool> busy{false};
};

fidfreq_status fidfreq_find_lines(const fidfreq_plan* plan, const void* samples,
                                  const void* quadrature, int32_t type, int64_t length,
                                  int64_t stride, int32_t wanted, fidfreq_line* lines,
                                  int64_t capacity, int64_t* count) {
  if (count) *count = 0;
  if (!plan || !samples || !count || (capacity > 0 && !lines)) return FIDFREQ_ERROR_NULL;
  const auto record = record_for(*plan, samples, quadrature, type, length, stride, capacity);
  if (!record || wanted < 0 || wanted > fidfreq::LineGrowth::kMostLines) return FIDFREQ_ERROR_INPUT;
  return guarded(nullptr, 0, [&] {
    fidfreq_options options = job_options(plan->options);
    options.t0 = plan->options.t0;
    for (const auto& line : fidfreq::find_lines({options, plan->density}, *record, wanted)) {
      if (*count < capacity)
        lines[*count] = {line.estimate.result, line.amplitude_error, line.phase_error, {}};
      ++*count;
    }
  });
}

fidfreq_status fidfreq_measure_echoes(const fidfreq_plan* plan, const void* samples,
                                      const void* quadrature, int32_t type, int64_t length,
                                      int64_t stride, const double* centres, int64_t centre_count,
                                      double spacing, fidfreq_echo_summary* summary,
                                      fidfreq_result* each, int64_t capacity, char* message,
                                      int64_t message_size) {
  if (!plan || !samples || !summary || (capacity > 0 && !each) || (centre_count > 0 && !centres))
    return explain(FIDFREQ_ERROR_NULL, nullptr, message, message_size);
  const auto record = record_for(*plan, samples, quadrature, type, length, stride, capacity);
  if (!record || centre_count < 0 || centre_count > fidfreq::kMostEchoes)
    return explain(FIDFREQ_ERROR_INPUT, nullptr, message, message_size);
  return guarded(message, message_size, [&] {
    fidfreq_options options = job_options(plan->options);
    options.threshold = plan->options.threshold;
    if (plan->options.order != FIDFREQ_ORDER_AUTO) options.order = plan->options.order;
    const fidfreq::Echoes found = fidfreq::measure_echoes(
        {options, plan->density}, *record, {centres, centres + centre_count}, spacing);
    *summary = {found.frequency, found.error, found.t2,    found.t2_error,
                found.spacing,   0,           found.flags, {}};
    for (const fidfreq::Estimate& echo : found.each) {
      if (summary->count < capacity) each[summary->count] = echo.result;
      ++summary->count;
    }
  });
}

fidfreq_status fidfreq_measure_relaxation(const fidfreq_options* options, const void* samples,
                                          const void* quadrature, int32_t type, int64_t stride,
                                          int64_t count, int64_t record_stride,
                                          const double* delays, const double* t0s,
                                          fidfreq_relaxation* relaxation, double* sizes,
                                          double* size_errors, char* message,
                                          int64_t message_size) {
  if (!options || !samples || !delays || !relaxation)
    return explain(FIDFREQ_ERROR_NULL, nullptr, message, message_size);
  const auto first = first_record(samples, quadrature, type, options->length, options->iq != 0,
                                  stride, count, record_stride);
  if (!first) return explain(FIDFREQ_ERROR_INPUT, nullptr, message, message_size);
  return guarded(message, message_size, [&] {
    const fidfreq::Relaxation found =
        fidfreq::measure_relaxation(*options,
                                    {*first,
                                     {static_cast<fidfreq::Index>(count)},
                                     {static_cast<fidfreq::Index>(record_stride)}},
                                    {delays, delays + count}, {t0s, t0s ? t0s + count : nullptr});
    *relaxation = {found.time, found.error, found.flags, {}};
    if (sizes) std::copy(found.sizes.begin(), found.sizes.end(), sizes);
    if (size_errors) std::copy(found.size_errors.begin(), found.size_errors.end(), size_errors);
  });
}

fidfreq_status fidfreq_find_cycles(const fidfreq_options* options, const void* samples,
                                   const void* quadrature, int32_t type, int64_t length,
                                   int64_t stride, double period, fidfreq_cycle* cycles,
                                   int64_t capacity, int64_t* count, char* message,
                                   int64_t message_size) {
  if (count) *count = 0;
  if (!options || !samples || !count || (capacity > 0 && !cycles))
    return explain(FIDFREQ_ERROR_NULL, nullptr, message, message_size);
  const auto stream =
      first_record(samples, quadrature, type, length, options->iq != 0, stride, 1, 0);
  if (!stream || capacity < 0) return explain(FIDFREQ_ERROR_INPUT, nullptr, message, message_size);
  return guarded(message, message_size, [&] {
    fidfreq::CycleFinder finder(options->sample_rate, period);
    for (const auto& some : {finder.add(*stream), finder.finish()}) {
      for (const fidfreq::Cycle& cycle : some) {
        if (*count < capacity) cycles[*count] = {cycle.start, finder.length(), cycle.number, 0};
        ++*count;
      }
    }
  });
}

fidfreq_status fidfreq_tracker_create(const fidfreq_options* options, double interval,
                                      const double* frequencies, const double* density,
                                      int64_t count, fidfreq_tracker** tracker, char* message,
                                      int64_t message_size) {
  if (tracker) *tracker = nullptr;
  if (!options || !tracker || (count != 0 && (!frequencies || !density)))
    return explain(FIDFREQ_ERROR_NULL, nullptr, message, message_size);
  return guarded(message, message_size, [&] {
    *tracker = new fidfreq_tracker(
        *options,
        count != 0 ? fidfreq::c::density_of(frequencies, density, count) : fidfreq::Density{},
        interval);
  });
}

fidfreq_status fidfreq_tracker_add(fidfreq_tracker* tracker, const void* samples,
                                   const void* quadrature, int32_t type, int64_t length,
                                   int64_t stride, fidfreq_track_point* points, int64_t capacity,
                                   int64_t* count) {
  if (count) *count = 0;
  if (!tracker || !count || (length != 0 && !samples) || (capacity > 0 && !points))
    return FIDFREQ_ERROR_NULL;
  if (length == 0) return FIDFREQ_OK;
  const auto block =
      first_record(samples, quadrature, type, length, tracker->tracker.iq(), stride, 1, 0);
  if (!block) return FIDFREQ_ERROR_INPUT;
  return exclusively(tracker->busy, [&] {
    if (!tracker->is_open) return FIDFREQ_ERROR_INPUT;
    const int64_t coming = tracker->tracker.points_after(length);
    if (coming > capacity) return *count = coming, FIDFREQ_ERROR_INPUT;
    tracker->is_open = false;
    tracker->tracker.add(*block,
                         [&](const fidfreq_track_point& point) { points[(*count)++] = point; });
    tracker->is_open = true;
    return FIDFREQ_OK;
  });
}

fidfreq_status fidfreq_tracker_finish(fidfreq_tracker* tracker, fidfreq_track_point* points,
                                      int64_t capacity, int64_t* count) {
  if (count) *count = 0;
  if (!tracker || !count || (capacity > 0 && !points)) return FIDFREQ_ERROR_NULL;
  return exclusively(tracker->busy, [&] {
    const int64_t coming = tracker->tracker.waiting();
    if (coming > capacity) return *count = coming, FIDFREQ_ERROR_INPUT;
    tracker->is_open = false;
    tracker->tracker.finish([&](const fidfreq_track_point& point) { points[(*count)++] = point; });
    return FIDFREQ_OK;
  });
}

void fidfreq_tracker_destroy(fidfreq_tracker* tracker) { delete tracker; }
