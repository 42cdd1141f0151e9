#include <pybind11/stl.h>

#include "batch/estimator_pool.hpp"
#include "results.hpp"
#include "templates.hpp"

namespace fidfreq::python {
namespace {

void bind_options(py::module_& module) {
  py::class_<fidfreq_options> options(module, "Options");
  options.def(py::init(&initial_options));
#define FIELD(name) options.def_readwrite(#name, &fidfreq_options::name)
  FIELD(t0), FIELD(window_start), FIELD(window_stop), FIELD(threshold), FIELD(band_low);
  FIELD(band_high), FIELD(noise_sigma), FIELD(smooth_width), FIELD(iq), FIELD(method), FIELD(order);
  FIELD(smooth), FIELD(fit), FIELD(smooth_passes), FIELD(downsample), FIELD(bias_correction);
  FIELD(effort);
#undef FIELD
}

// The result's fields, what was removed, and the cleaned samples with the first one's place.
py::tuple one(EstimatorPool& pool, const py::array& samples, bool wants_samples) {
  const Samples record = stack_of(samples).first;
  Cleaning cleaning{wants_samples};
  const Estimate estimate = [&] {
    const Released scope;
    return pool.run(record, nullptr, &cleaning);
  }();
  py::list removed;
  for (const Removed& part : cleaning.removed) {
    if (estimate.ok())
      removed.append(
          py::make_tuple(part.kind, part.frequency, part.amplitude, part.start, part.stop));
  }
  if (!wants_samples) return py::make_tuple(result_of(estimate), removed);
  return py::make_tuple(result_of(estimate), removed, cleaning.first, to_array(cleaning.samples));
}

py::tuple many(
    EstimatorPool& pool, const py::array& samples, const std::optional<Doubles>& t0,
    const std::optional<py::array_t<std::int32_t, py::array::c_style | py::array::forcecast>>&
        places,
    int threads) {
  const Stack stack = stack_of(samples);
  if ((t0 && t0->size() != stack.count()) || (places && places->size() != stack.count()))
    throw py::value_error("t0 and template must have a value for each record");
  const ResultColumns columns(stack.shape);
  released(
      threads, [&, own = PerRecord{t0 ? t0->data() : nullptr, places ? places->data() : nullptr}](
                   const Workers& workers) {
        pool.run(stack, own, workers, [&](Index i, const Estimate& e) { columns.store(i, e); });
      });
  return columns.fields();
}

py::tuple trace(EstimatorPool& pool, const py::array& samples) {
  Trace t;
  pool.run(stack_of(samples).first, &t);
  return py::make_tuple(t.frequency, to_array(t.time), to_array(t.envelope), to_array(t.phase),
                        to_array(t.fitted), to_array(t.sigma));
}

}  // namespace

void bind_extract(py::module_& module) {
  using namespace py::literals;
  bind_options(module);
  module.attr("flags") = py::dict(
      "NO_SIGNAL"_a = +FIDFREQ_FLAG_NO_SIGNAL, "NON_FINITE"_a = +FIDFREQ_FLAG_NON_FINITE,
      "CLIPPED"_a = +FIDFREQ_FLAG_CLIPPED, "SPIKE"_a = +FIDFREQ_FLAG_SPIKE,
      "POOR_FIT"_a = +FIDFREQ_FLAG_POOR_FIT, "SHORT_WINDOW"_a = +FIDFREQ_FLAG_SHORT_WINDOW,
      "NOT_DECAYING"_a = +FIDFREQ_FLAG_NOT_DECAYING, "INTERFERENCE"_a = +FIDFREQ_FLAG_INTERFERENCE,
      "PHASE_SLIP"_a = +FIDFREQ_FLAG_PHASE_SLIP, "REPEATED"_a = +FIDFREQ_FLAG_REPEATED);
  module.attr("choices") = py::dict(
      "method"_a = py::dict(
          "hilbert"_a = +FIDFREQ_METHOD_HILBERT, "baseband"_a = +FIDFREQ_METHOD_BASEBAND,
          "integral"_a = +FIDFREQ_METHOD_INTEGRAL, "damped_sine"_a = +FIDFREQ_METHOD_DAMPED_SINE,
          "zero_crossing"_a = +FIDFREQ_METHOD_ZERO_CROSSING,
          "adaptive"_a = +FIDFREQ_METHOD_ADAPTIVE),
      "smooth"_a = py::dict("signal"_a = +FIDFREQ_SMOOTH_SIGNAL, "phase"_a = +FIDFREQ_SMOOTH_PHASE,
                            "none"_a = +FIDFREQ_SMOOTH_NONE),
      "effort"_a = py::dict("full"_a = +FIDFREQ_EFFORT_FULL, "quick"_a = +FIDFREQ_EFFORT_QUICK),
      "fit"_a =
          py::dict("covariance"_a = +FIDFREQ_FIT_COVARIANCE, "diagonal"_a = +FIDFREQ_FIT_DIAGONAL,
                   "unweighted"_a = +FIDFREQ_FIT_UNWEIGHTED));
  py::dict notes;
#define NOTE(name) notes[#name] = 1 << static_cast<int>(Note::k##name);
  FIDFREQ_NOTES(NOTE)
#undef NOTE
  module.attr("notes") = notes;
  module.attr("order_auto") = +FIDFREQ_ORDER_AUTO;
  module.def("check_options", [](const fidfreq_options& options, bool templated) {
    return Settings(options, templated).length;
  });
  py::class_<EstimatorPool>(module, "Plan")
      .def(py::init([](const fidfreq_options& options, const Doubles& frequencies,
                       const Doubles& density, const std::vector<std::string>& files) {
        std::vector<Template> templates;
        templates.reserve(files.size());
        for (const std::string& bytes : files) templates.push_back(template_of(bytes));
        return new EstimatorPool(options, density_of(frequencies, density), templates);
      }))
      .def("one", one)
      .def("many", many)
      .def("trace", trace);
}

}  // namespace fidfreq::python
