// The one way in for arrays: dtype, byte order, strides, threads and the GIL.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <vector>

#include "batch/parallel.hpp"
#include "signal/samples.hpp"

namespace fidfreq::python {

namespace py = pybind11;

using Doubles = py::array_t<double, py::array::c_style | py::array::forcecast>;

// A view of the array's records, which run along its last axis. Nothing is copied.
Stack stack_of(const py::array& array);

// A new array with the stack's shape and a last axis of this length.
template <class T>
py::array_t<T> rows_like(const Stack& stack, Index length) {
  std::vector<Index> shape = stack.shape;
  shape.push_back(length);
  return py::array_t<T>(shape);
}

template <class T>
py::array_t<T> to_array(const std::vector<T>& values) {
  return py::array_t<T>(static_cast<Index>(values.size()), values.data());
}

// Raises KeyboardInterrupt if Ctrl-C was pressed. It looks at most every 50 ms, and only on a
// thread that is inside released().
void check_signals();

// While it lives, this thread has no GIL and can be interrupted.
class Released {
 public:
  Released();
  Released(const Released&) = delete;
  Released& operator=(const Released&) = delete;
  ~Released();

 private:
  py::gil_scoped_release release_;
};

// Runs work(workers) without the GIL. Ctrl-C stops it.
template <class Work>
auto released(int threads, Work work) {
  const Released scope;
  return work(Workers{threads, check_signals});
}

void bind_extract(py::module_& module);
void bind_templates(py::module_& module);
void bind_jobs(py::module_& module);
void bind_run(py::module_& module);
void bind_dsp(py::module_& module);
void bind_spectra(py::module_& module);
void bind_text(py::module_& module);

}  // namespace fidfreq::python
