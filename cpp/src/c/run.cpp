// The C functions for a run of many shots.
#include "jobs/run/run.hpp"

#include "c/boundary.hpp"
#include "jobs/run/aligned_sum.hpp"
#include "jobs/run/probes.hpp"

static_assert(sizeof(fidfreq_probe_summary) == 64);

using fidfreq::Index;
using fidfreq::c::first_record;
using fidfreq::c::guarded;

namespace {

void measure_probe(const fidfreq::Stack& shots, fidfreq::Estimator& estimator, Index probes,
                   fidfreq_result* each) {
  const fidfreq::Settings& settings = estimator.settings();
  double before = fidfreq::kNaN;
  for (Index first = 0; first < shots.count();) {
    std::vector<fidfreq::Estimate> estimates(fidfreq::next_block(shots.count() - first));
    std::vector<fidfreq::Shot> block;
    for (fidfreq::Estimate& estimate : estimates) {
      block.push_back({shots[first + static_cast<Index>(block.size())], &estimate});
      estimate = estimator({block.back().samples, settings.timing});
    }
    const bool repeats = fidfreq::is_copy(estimates.front().result.frequency, before);
    before = estimates.back().result.frequency;
    fidfreq::measure_together(block, settings.sample_rate, settings.timing.known());
    if (repeats) estimates.front().result.flags |= FIDFREQ_FLAG_REPEATED;
    for (const fidfreq::Estimate& estimate : estimates) each[probes * first++] = estimate.result;
  }
}

}  // namespace

fidfreq_status fidfreq_measure_run(const fidfreq_plan* plan, const void* samples,
                                   const void* quadrature, int32_t type, int64_t length,
                                   int64_t stride, int64_t events, int64_t event_stride,
                                   int64_t probes, int64_t probe_stride, fidfreq_result* each) {
  if (!plan || !samples || !each) return FIDFREQ_ERROR_NULL;
  const bool iq = plan->options.iq != 0;
  const auto first =
      first_record(samples, quadrature, type, length, iq, stride, events, event_stride);
  if (!first || length != plan->options.length ||
      !first_record(samples, quadrature, type, length, iq, stride, probes, probe_stride))
    return FIDFREQ_ERROR_INPUT;
  return guarded(nullptr, 0, [&] {
    fidfreq_options options = fidfreq::c::job_options(plan->options);
    options.t0 = plan->options.t0;
    fidfreq::Estimator estimator(std::make_shared<fidfreq::Plan>(options, plan->density));
    const fidfreq::Stack starts{
        *first, {static_cast<Index>(probes)}, {static_cast<Index>(probe_stride)}};
    for (Index p = 0; p < probes; ++p)
      measure_probe({starts[p], {static_cast<Index>(events)}, {static_cast<Index>(event_stride)}},
                    estimator, static_cast<Index>(probes), each + p);
  });
}

fidfreq_status fidfreq_summarize_run(const fidfreq_result* each, int64_t events, int64_t probes,
                                     double* mean, double* mean_error,
                                     fidfreq_probe_summary* summaries) {
  if (!each || !mean || !mean_error || !summaries) return FIDFREQ_ERROR_NULL;
  constexpr int64_t kMost = std::numeric_limits<Index>::max() / sizeof(fidfreq_result);
  if (events < 1 || probes < 1 || events > kMost / probes) return FIDFREQ_ERROR_INPUT;
  return guarded(nullptr, 0, [&] {
    std::vector<double> frequency(static_cast<std::size_t>(events * probes)), error(frequency);
    for (std::size_t i = 0; i < frequency.size(); ++i)
      frequency[i] = each[i].flags ? fidfreq::kNaN : each[i].frequency, error[i] = each[i].error;
    const fidfreq::RunTable table{frequency.data(), error.data(), static_cast<Index>(events),
                                  static_cast<Index>(probes)};
    fidfreq::mean_of_probes(table, mean, mean_error);
    fidfreq::judge_probes(table, mean, summaries);
  });
}

fidfreq_status fidfreq_average_shots(const fidfreq_plan* plan, const void* samples,
                                     const void* quadrature, int32_t type, int64_t length,
                                     int64_t stride, int64_t events, int64_t event_stride,
                                     const fidfreq_result* each, int64_t probes, double* average,
                                     double* average_quadrature) {
  if (!plan || !samples || !each || !average || (quadrature && !average_quadrature))
    return FIDFREQ_ERROR_NULL;
  const auto first = first_record(samples, quadrature, type, length, plan->options.iq != 0, stride,
                                  events, event_stride);
  if (!first || length != plan->options.length || probes < 1) return FIDFREQ_ERROR_INPUT;
  return guarded(nullptr, 0, [&] {
    const fidfreq::Stack shots{
        *first, {static_cast<Index>(events)}, {static_cast<Index>(event_stride)}};
    const double rate = plan->options.sample_rate;
    double count = 0, frequency = 0, t0 = 0;
    for (Index e = 0; e < events; ++e) {
      if (const fidfreq_result& r = each[e * probes]; !r.flags)
        ++count, frequency += r.frequency / rate, t0 += r.t0 * rate;
    }
    fidfreq::AlignedSum sum(first->length, frequency / count, t0 / count);
    for (Index e = 0; e < events; ++e) {
      if (const fidfreq_result& r = each[e * probes]; !r.flags)
        sum.add(shots[e], {r.frequency / rate, r.phase, r.t0 * rate});
    }
    for (Index k = 0; k < length; ++k) {
      average[k] = sum.sum()[k].real() / count;
      if (quadrature) average_quadrature[k] = sum.sum()[k].imag() / count;
    }
  });
}
