#include <pybind11/complex.h>
#include <pybind11/stl.h>

#include "fitting/decay.hpp"
#include "jobs/cycles/cycles.hpp"
#include "jobs/echoes/echoes.hpp"
#include "jobs/lines/lines.hpp"
#include "jobs/relaxation/relaxation.hpp"
#include "jobs/track/track.hpp"
#include "results.hpp"
#include "templates.hpp"

namespace fidfreq::python {
namespace {

template <class Item, class Value>
py::array_t<Value> column_of(const std::vector<Item>& items, Value Item::*member) {
  py::array_t<Value> column(static_cast<Index>(items.size()));
  std::transform(items.begin(), items.end(), column.mutable_data(),
                 [&](const Item& item) { return item.*member; });
  return column;
}

py::tuple every_line(const fidfreq_options& options, const Doubles& frequencies,
                     const Doubles& density, const py::array& samples, int count, int most) {
  const Plan plan(options, density_of(frequencies, density));
  const Samples record = stack_of(samples).first;
  const auto found = released(
      1, [&](const Workers& /*workers*/) { return find_lines(plan, record, count, most); });
  const ResultColumns columns({static_cast<Index>(found.size())});
  for (std::size_t j = 0; j < found.size(); ++j)
    columns.store(static_cast<Index>(j), found[j].estimate);
  return py::make_tuple(columns.fields(), column_of(found, &FoundLine::amplitude_error),
                        column_of(found, &FoundLine::phase_error));
}

py::tuple every_echo(const fidfreq_options& options, const Doubles& frequencies,
                     const Doubles& density, const py::array& samples,
                     const std::vector<double>& centres, double spacing) {
  const Plan plan(options, density_of(frequencies, density));
  const Samples record = stack_of(samples).first;
  const Echoes found = released(1, [&](const Workers& /*workers*/) {
    return measure_echoes(plan, record, centres, spacing);
  });
  const ResultColumns columns({static_cast<Index>(found.each.size())});
  for (std::size_t j = 0; j < found.each.size(); ++j)
    columns.store(static_cast<Index>(j), found.each[j]);
  return py::make_tuple(columns.fields(), found.frequency, found.error, found.t2, found.t2_error,
                        found.flags, found.spacing, to_array(found.summed));
}

py::tuple relaxation(const fidfreq_options& options, const py::array& samples,
                     const std::vector<double>& delays, const std::vector<double>& pulses) {
  const Stack records = stack_of(samples);
  const Relaxation found = released(1, [&](const Workers& /*workers*/) {
    return measure_relaxation(options, records, delays, pulses);
  });
  return py::make_tuple(found.time, found.error, found.flags, to_array(found.sizes),
                        to_array(found.size_errors));
}

// The columns of the points that step(emit) gives.
template <class Step>
py::tuple track_columns(Step step) {
  using Point = fidfreq_track_point;
  std::vector<Point> points;
  released(1, [&](const Workers& /*workers*/) {
    step([&](const Point& point) { points.push_back(point); });
  });
  return py::make_tuple(column_of(points, &Point::time), column_of(points, &Point::frequency),
                        column_of(points, &Point::error), column_of(points, &Point::phase),
                        column_of(points, &Point::phase_error),
                        column_of(points, &Point::amplitude), column_of(points, &Point::flags));
}

template <class Step>
py::tuple cycle_columns(Step step) {
  const std::vector<Cycle> cycles = released(1, [&](const Workers& /*workers*/) { return step(); });
  return py::make_tuple(column_of(cycles, &Cycle::start), column_of(cycles, &Cycle::number));
}

}  // namespace

void bind_jobs(py::module_& module) {
  module.attr("most_lines") = LineGrowth::kMostLines;
  module.attr("longest_interval") = Tracker::kLongestInterval;
  module.attr("most_echoes") = kMostEchoes;
  module.def("relaxation", relaxation);
  module.def("lines", every_line);
  module.def("decay_rate",
             [](const std::vector<double>& times, const std::vector<double>& sizes, double error) {
               const Decay decay = fit_decay(times, sizes, error, false, 0);
               return std::pair(decay.rate, decay.error);
             });
  module.def("echoes", every_echo);
  py::class_<CycleFinder>(module, "CycleFinder")
      .def(py::init<double, double>())
      .def("add",
           [](CycleFinder& finder, const py::array& samples) {
             return cycle_columns([&, part = stack_of(samples).first] { return finder.add(part); });
           })
      .def("finish",
           [](CycleFinder& finder) { return cycle_columns([&] { return finder.finish(); }); })
      .def_property_readonly("needed", &CycleFinder::needed)
      .def_property_readonly("length", &CycleFinder::length);
  py::class_<Tracker>(module, "Tracker")
      .def(py::init([](const fidfreq_options& options, const Doubles& frequencies,
                       const Doubles& density, double interval) {
        return new Tracker(options, density_of(frequencies, density), interval);
      }))
      .def("add",
           [](Tracker& tracker, const py::array& samples) {
             const Samples part = stack_of(samples).first;
             return track_columns([&](const auto& emit) { tracker.add(part, emit); });
           })
      .def("finish", [](Tracker& tracker) {
        return track_columns([&](const auto& emit) { tracker.finish(emit); });
      });
}

}  // namespace fidfreq::python
