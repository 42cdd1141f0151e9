#include <pybind11/stl.h>

#include "estimate/jobs/echoes.hpp"
#include "estimate/jobs/line_search.hpp"
#include "estimate/jobs/lines.hpp"
#include "estimate/jobs/track.hpp"
#include "estimate/prepare/rails.hpp"
#include "fitting/statistics.hpp"
#include "results.hpp"
#include "templates.hpp"

namespace fidfreq::python {
namespace {

using namespace jobs;

template <class Item, class Value>
py::array_t<Value> column_of(const std::vector<Item>& items, Value Item::*member) {
  py::array_t<Value> column(static_cast<Index>(items.size()));
  std::transform(items.begin(), items.end(), column.mutable_data(),
                 [&](const Item& item) { return item.*member; });
  return column;
}

py::tuple every_line(const fidfreq_options& options, const Doubles& frequencies,
                     const Doubles& density, const py::array& samples, int count) {
  const Plan plan(options, density_of(frequencies, density));
  const Samples record = stack_of(samples).first;
  const auto found =
      released(1, [&](const Workers& /*workers*/) { return find_every_line(plan, record, count); });
  const ResultColumns columns({static_cast<Index>(found.size())});
  for (std::size_t j = 0; j < found.size(); ++j)
    columns.store(static_cast<Index>(j), found[j].estimate);
  return py::make_tuple(columns.fields(), column_of(found, &FoundLine::amplitude_error),
                        column_of(found, &FoundLine::phase_error));
}

py::tuple every_echo(const fidfreq_options& options, const Doubles& frequencies,
                     const Doubles& density, const py::array& samples,
                     const std::vector<double>& centres) {
  const Plan plan(options, density_of(frequencies, density));
  const Samples record = stack_of(samples).first;
  const Echoes found = released(
      1, [&](const Workers& /*workers*/) { return measure_echoes(plan, record, centres); });
  const ResultColumns columns({static_cast<Index>(found.each.size())});
  for (std::size_t j = 0; j < found.each.size(); ++j)
    columns.store(static_cast<Index>(j), found.each[j]);
  return py::make_tuple(columns.fields(), found.frequency, found.error, found.t2, found.t2_error,
                        found.flags);
}

py::tuple centred_echo(const fidfreq_options& options, const Doubles& frequencies,
                       const Doubles& density, const py::array& samples, double frequency,
                       double reach) {
  const Plan plan(options, density_of(frequencies, density));
  const ResultColumns columns({1});
  columns.store(0, measure_centred_echo(plan, stack_of(samples).first, frequency, reach));
  return columns.fields();
}

bool is_clipped(const py::array& array) {
  const Samples samples = stack_of(array).first;
  std::vector<float> re(samples.length + kLanes<float>), im(re.size());
  samples.read({0, samples.length}, re.data(), samples.im ? im.data() : nullptr, 0, 1);
  return std::isfinite(nearest_rail({re.data(), samples.im ? im.data() : nullptr, samples.length}));
}

}  // namespace

void bind_jobs(py::module_& module) {
  module.attr("most_lines") = LineSearch::kMostLines;
  module.attr("most_echoes") = kMostEchoes;
  module.def("chi2_tail", chi2_tail);
  module.def("is_clipped", is_clipped);
  module.def("lines", every_line);
  module.def("centred_echo", centred_echo);
  module.def("echoes", every_echo);
  py::class_<Tracker>(module, "Tracker")
      .def(py::init([](const fidfreq_options& options, const Doubles& frequencies,
                       const Doubles& density, double interval) {
        return new Tracker(options, density_of(frequencies, density), interval);
      }))
      .def("edge", &Tracker::edge)
      .def("add",
           [](Tracker& tracker, const py::array& samples) {
             const Samples part = stack_of(samples).first;
             released(1, [&](const Workers& /*workers*/) { tracker.add(part); });
           })
      .def("finish", [](Tracker& tracker) {
        const std::vector<Interval> track = tracker.finish();
        return py::make_tuple(
            column_of(track, &Interval::frequency), column_of(track, &Interval::error),
            column_of(track, &Interval::phase), column_of(track, &Interval::phase_error),
            column_of(track, &Interval::amplitude), column_of(track, &Interval::flags));
      });
}

}  // namespace fidfreq::python
