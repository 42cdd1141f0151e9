#include "gate.hpp"
#include "signal/interruption.hpp"

PYBIND11_MODULE(_core, module) {
  namespace py = pybind11;
  using namespace fidfreq;
  interruption_check = python::check_signals;
  module.attr("version") = FIDFREQ_VERSION;
  module.attr("compiler") = FIDFREQ_COMPILER;
  module.attr("max_length") = kLongestRecord;
  module.def("instruction_set", [] { return kernels().name; });
  module.def("instruction_sets", [] {
    py::list names;
    for (int i = 0; available_kernels(i); ++i) names.append(available_kernels(i)->name);
    return names;
  });
  python::bind_extract(module);
  python::bind_templates(module);
  python::bind_jobs(module);
  python::bind_run(module);
  python::bind_dsp(module);
  python::bind_spectra(module);
  python::bind_text(module);
}
