#include "gate.hpp"

#include <chrono>

namespace fidfreq::python {
namespace {

using Clock = std::chrono::steady_clock;
constexpr auto kLookEvery = std::chrono::milliseconds(50);
thread_local Clock::time_point next_look = Clock::time_point::max();

SampleType type_of(char kind, Index size, const py::dtype& dtype) {
  using T = SampleType;
  if (kind == 'i')
    return size == 1 ? T::kInt8 : size == 2 ? T::kInt16 : size == 4 ? T::kInt32 : T::kInt64;
  if (kind == 'u')
    return size == 1 ? T::kUint8 : size == 2 ? T::kUint16 : size == 4 ? T::kUint32 : T::kUint64;
  if (kind == 'f' || kind == 'c')
    return size == 2 ? T::kHalf : size == 4 ? T::kFloat : size == 8 ? T::kDouble : T::kLongDouble;
  throw py::type_error("samples has dtype " + std::string(py::str(dtype)) +
                       "; give real or complex numbers");
}

}  // namespace

Released::Released() { next_look = Clock::now() + kLookEvery; }
Released::~Released() { next_look = Clock::time_point::max(); }

void check_signals() {
  if (Clock::now() < next_look) return;
  const py::gil_scoped_acquire gil;
  if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  next_look = Clock::now() + kLookEvery;
}

Stack stack_of(const py::array& array) {
  if (array.ndim() < 1) throw py::value_error("samples is a single number; give an array");
  const py::dtype dtype = array.dtype();
  const bool complex = dtype.kind() == 'c';
  const Index size = dtype.itemsize() / (complex ? 2 : 1), last = array.ndim() - 1;
  const char foreign = __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? '>' : '<';
  const auto* data = static_cast<const unsigned char*>(array.data());
  return {{data, complex ? data + size : nullptr, type_of(dtype.kind(), size, dtype),
           dtype.byteorder() == foreign, array.shape(last), array.strides(last)},
          {array.shape(), array.shape() + last},
          {array.strides(), array.strides() + last}};
}

}  // namespace fidfreq::python
