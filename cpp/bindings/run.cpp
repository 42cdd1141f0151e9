#include "jobs/run/run.hpp"

#include <pybind11/complex.h>
#include <pybind11/stl.h>

#include "batch/estimator_pool.hpp"
#include "jobs/run/aligned_sum.hpp"
#include "jobs/run/probes.hpp"
#include "results.hpp"

namespace fidfreq::python {
namespace {

// Of probes x events x samples: the results, and the default method's frequencies.
py::tuple run_block(EstimatorPool& pool, const py::array& samples, const std::optional<Doubles>& t0,
                    int threads) {
  const Stack stack = stack_of(samples);
  if (stack.shape.size() != 2 || (t0 && t0->size() != stack.count()))
    throw py::value_error("a block is probes x events x samples, with a t0 for each record");
  const Index probes = stack.shape[0], events = stack.shape[1];
  const ResultColumns columns(stack.shape);
  py::array_t<double> alone(stack.shape);
  const double* times = t0 ? t0->data() : nullptr;
  released(threads, [&, frequencies = alone.mutable_data()](const Workers& workers) {
    // Each probe's samples are measured twice, so a few probes at a time stay in the cache.
    const Index together = std::min<Index>(probes, workers.count);
    std::vector<Estimate> estimates(together * events);
    for (Index first = 0; first < probes * events; first += together * events) {
      const Stack some{
          stack[first], {std::min(together, probes - first / events), events}, stack.strides};
      pool.run(some, {times ? times + first : nullptr}, workers, [&](Index i, const Estimate& e) {
        estimates[i] = e, frequencies[first + i] = e.result.frequency;
      });
      parallel_for(some.shape[0], events * stack.first.length, workers, [&](int, Index probe) {
        std::vector<Shot> shots;
        for (Index i = probe * events; i < (probe + 1) * events; ++i)
          shots.push_back({some[i], &estimates[i]});
        measure_together(shots, pool.settings().sample_rate,
                         times || pool.settings().timing.known());
      });
      for (Index i = 0; i < some.count(); ++i) columns.store(first + i, estimates[i]);
    }
  });
  return py::make_tuple(columns.fields(), alone);
}

py::tuple summarize_run(const Doubles& frequency, const Doubles& error) {
  if (frequency.ndim() != 2 || error.size() != frequency.size())
    throw py::value_error("a run's results are events x probes");
  const RunTable table{frequency.data(), error.data(), frequency.shape(0), frequency.shape(1)};
  std::vector<double> mean(table.events), mean_error(table.events), resolution;
  std::vector<fidfreq_probe_summary> summaries(table.probes);
  released(1, [&](const Workers& /*workers*/) {
    mean_of_probes(table, mean.data(), mean_error.data());
    judge_probes(table, mean.data(), summaries.data());
  });
  std::vector<std::int64_t> bad_since;
  for (const fidfreq_probe_summary& probe : summaries)
    resolution.push_back(probe.resolution), bad_since.push_back(probe.bad_since);
  return py::make_tuple(to_array(mean), to_array(mean_error), to_array(resolution),
                        to_array(bad_since));
}

// `lines` has each shot's frequency, phase and t0, in samples. A shot with NaN is left out.
py::array aligned_sum(const py::array& samples, const Doubles& lines, double frequency, double t0) {
  const Stack shots = stack_of(samples);
  if (lines.size() != 3 * shots.count()) throw py::value_error("give a line for each shot");
  AlignedSum sum(shots.first.length, frequency, t0);
  released(1, [&, line = lines.data()](const Workers& workers) {
    for (Index i = 0; i < shots.count(); workers.poll(), ++i) {
      if (!std::isnan(line[3 * i]))
        sum.add(shots[i], {line[3 * i], line[3 * i + 1], line[3 * i + 2]});
    }
  });
  return to_array(sum.sum());
}

}  // namespace

void bind_run(py::module_& module) {
  module.def("next_block", next_block);
  module.attr("longest_block") = kRunBlock + kShortestBlock - 1;
  module.def("run_block", run_block);
  module.def("summarize_run", summarize_run);
  module.def("aligned_sum", aligned_sum);
}

}  // namespace fidfreq::python
