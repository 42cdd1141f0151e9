#include "templates.hpp"

#include "jobs/learn/learner.hpp"

namespace fidfreq::python {
namespace {

void add_shots(Learner& learner, const py::array& samples, int threads) {
  const Stack stack = stack_of(samples);
  released(threads, [&](const Workers& workers) {
    learner.add(stack, threads, [&](Index count, const auto& measure) {
      parallel_for(count, stack.first.length, workers, measure);
      workers.poll();
    });
  });
}

py::dict facts_of(const std::string& bytes) {
  using namespace py::literals;
  const Template t = template_of(bytes);
  py::array_t<double> time(t.count);
  py::array_t<Complex> shape(t.count);
  for (Index k = 0; k < t.count; ++k) {
    time.mutable_at(k) = (t.first + static_cast<double>(k * t.stride)) / t.sample_rate;
    shape.mutable_at(k) = {t.re[k], t.im[k]};
  }
  return py::dict("length"_a = t.length, "sample_rate"_a = t.sample_rate, "iq"_a = t.iq != 0,
                  "t0"_a = t.t0, "frequency"_a = t.frequency, "zero_error"_a = t.zero_error,
                  "shots"_a = t.shots, "time"_a = time, "shape"_a = shape);
}

}  // namespace

void bind_templates(py::module_& module) {
  module.attr("template_size") = FIDFREQ_TEMPLATE_SIZE;
  module.def("template_facts", facts_of);
  py::class_<Learner>(module, "Learner")
      .def(py::init(
          [](const fidfreq_options& options, const Doubles& frequencies, const Doubles& density) {
            return new Learner(options, density_of(frequencies, density));
          }))
      .def("add", add_shots)
      .def("finish", [](Learner& learner) {
        const Template learnt = learner.finish();
        return py::bytes(reinterpret_cast<const char*>(&learnt), sizeof learnt);
      });
}

}  // namespace fidfreq::python
