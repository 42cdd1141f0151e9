#include <pybind11/stl.h>

#include "batch/estimator_pool.hpp"
#include "gate.hpp"

namespace fidfreq::python {
namespace {

void bind_options(py::module_& module) {
  py::class_<fidfreq_options> options(module, "Options");
  options.def(py::init(&initial_options));
#define FIELD(name) options.def_readwrite(#name, &fidfreq_options::name)
  FIELD(t0), FIELD(window_start), FIELD(window_stop), FIELD(threshold), FIELD(band_low);
  FIELD(band_high), FIELD(noise_sigma), FIELD(smooth_width), FIELD(iq), FIELD(method), FIELD(order);
  FIELD(smooth), FIELD(fit), FIELD(smooth_passes), FIELD(downsample), FIELD(bias_correction);
#undef FIELD
}

// The fields of one result, in the order of fidfreq.Result.
py::tuple one(EstimatorPool& pool, const py::array& samples) {
  const Samples record = stack_of(samples).first;
  fidfreq_result r;
  {
    const py::gil_scoped_release release;
    r = pool.run(record);
  }
  py::array_t<double> window(2);
  window.mutable_at(0) = r.window_start;
  window.mutable_at(1) = r.window_stop;
  return py::make_tuple(r.frequency, r.error, r.chi2, r.ndf, r.p_value, r.phase, r.amplitude,
                        r.t2_star, r.snr, r.t0, window, r.flags, r.ok != 0);
}

// The same as arrays.
py::tuple many(EstimatorPool& pool, const py::array& samples, int threads) {
  const Stack stack = stack_of(samples);
  constexpr std::array kMembers = {
      &fidfreq_result::frequency, &fidfreq_result::error, &fidfreq_result::chi2,
      &fidfreq_result::p_value,   &fidfreq_result::phase, &fidfreq_result::amplitude,
      &fidfreq_result::t2_star,   &fidfreq_result::snr,   &fidfreq_result::t0};
  std::vector<py::array_t<double>> a;
  std::array<double*, kMembers.size()> columns{};
  for (double*& column : columns) column = a.emplace_back(stack.shape).mutable_data();
  py::array_t<double> window = rows_like<double>(stack, 2);
  py::array_t<std::int32_t> ndf(stack.shape), flags(stack.shape);
  py::array_t<bool> ok(stack.shape);
  const auto store = [&, windows = window.mutable_data(), ndfs = ndf.mutable_data(),
                      bits = flags.mutable_data(),
                      oks = ok.mutable_data()](Index i, const fidfreq_result& r) {
    for (std::size_t j = 0; j < columns.size(); ++j) columns[j][i] = r.*kMembers[j];
    windows[2 * i] = r.window_start;
    windows[2 * i + 1] = r.window_stop;
    ndfs[i] = r.ndf;
    bits[i] = static_cast<std::int32_t>(r.flags);
    oks[i] = r.ok != 0;
  };
  released(threads, [&](const Workers& workers) { pool.run(stack, workers, store); });
  return py::make_tuple(a[0], a[1], a[2], ndf, a[3], a[4], a[5], a[6], a[7], a[8], window, flags,
                        ok);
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
      "NOT_DECAYING"_a = +FIDFREQ_FLAG_NOT_DECAYING, "INTERFERENCE"_a = +FIDFREQ_FLAG_INTERFERENCE);
  module.attr("choices") = py::dict(
      "method"_a = py::dict(
          "hilbert"_a = +FIDFREQ_METHOD_HILBERT, "baseband"_a = +FIDFREQ_METHOD_BASEBAND,
          "integral"_a = +FIDFREQ_METHOD_INTEGRAL, "damped_sine"_a = +FIDFREQ_METHOD_DAMPED_SINE,
          "zero_crossing"_a = +FIDFREQ_METHOD_ZERO_CROSSING),
      "smooth"_a = py::dict("signal"_a = +FIDFREQ_SMOOTH_SIGNAL, "phase"_a = +FIDFREQ_SMOOTH_PHASE,
                            "none"_a = +FIDFREQ_SMOOTH_NONE),
      "fit"_a =
          py::dict("covariance"_a = +FIDFREQ_FIT_COVARIANCE, "diagonal"_a = +FIDFREQ_FIT_DIAGONAL,
                   "unweighted"_a = +FIDFREQ_FIT_UNWEIGHTED));
  module.attr("order_auto") = +FIDFREQ_ORDER_AUTO;
  module.def("check_options",
             [](const fidfreq_options& options) { return Settings(options).length; });
  py::class_<EstimatorPool>(module, "Plan")
      .def(py::init(
          [](const fidfreq_options& options, const Doubles& frequencies, const Doubles& density) {
            return new EstimatorPool(options,
                                     {{frequencies.data(), frequencies.data() + frequencies.size()},
                                      {density.data(), density.data() + density.size()}});
          }))
      .def("one", one)
      .def("many", many)
      .def("trace", trace);
}

}  // namespace fidfreq::python
