#include "signal/samples.hpp"

#include <array>
#include <cstdint>
#include <cstring>

namespace fidfreq {
namespace {

// IEEE 754 binary16.
struct Half {
  std::uint16_t bits;
  explicit operator double() const {
    const int exponent = (bits >> 10) & 31, fraction = bits & 1023;
    double size = exponent == 0 ? std::ldexp(fraction, -24) : std::ldexp(1024 + fraction, exponent - 25);
    if (exponent == 31) size = fraction == 0 ? kInfinity : kNaN;
    return bits >> 15 ? -size : size;
  }
};

template <class T>
void read_channel(const Samples& samples, const unsigned char* from, Index n, double offset,
                  double* out) {
  const Index stride = samples.stride;
  T value;
  if (samples.swapped) {
    std::array<unsigned char, sizeof(T)> bytes{};
    for (Index i = 0; i < n; ++i) {
      std::reverse_copy(from + i * stride, from + i * stride + sizeof(T), bytes.begin());
      std::memcpy(&value, bytes.data(), sizeof(T));
      out[i] = static_cast<double>(value) - offset;
    }
  } else if (stride == sizeof(T) && samples.type <= SampleType::kDouble) {
    kernels().convert(static_cast<int>(samples.type), from, n, offset, out);
  } else {
    for (Index i = 0; i < n; ++i) {
      std::memcpy(&value, from + i * stride, sizeof(T));
      out[i] = static_cast<double>(value) - offset;
    }
  }
}

// In the order of SampleType.
constexpr std::array kReaders = {
    read_channel<std::int16_t>,  read_channel<std::uint16_t>, read_channel<std::int32_t>,
    read_channel<float>,         read_channel<double>,        read_channel<std::int8_t>,
    read_channel<std::uint8_t>,  read_channel<std::uint32_t>, read_channel<std::int64_t>,
    read_channel<std::uint64_t>, read_channel<Half>,          read_channel<long double>};

}  // namespace

void Samples::read(Span span, double* out_re, double* out_im, Complex offset) const {
  const Index size = type == SampleType::kDouble ? 8 : type == SampleType::kFloat ? 4 : type == SampleType::kInt16 ? 2 : 0;
  if (size > 0 && !swapped && stride == 2 * size && im == re + size) {
    kernels().separate(static_cast<int>(type), re + span.start * stride, span.size(), offset.real(), offset.imag(), out_re, out_im);
    return;
  }
  const auto reader = kReaders[static_cast<int>(type) - FIDFREQ_INT16];
  reader(*this, re + span.start * stride, span.size(), offset.real(), out_re);
  if (im) reader(*this, im + span.start * stride, span.size(), offset.imag(), out_im);
}

Index Stack::count() const {
  Index total = 1;
  for (const Index size : shape) total *= size;
  return total;
}

Samples Stack::operator[](Index index) const {
  Index offset = 0;
  for (auto axis = shape.size(); axis-- > 0; index /= shape[axis]) {
    offset += index % shape[axis] * strides[axis];
  }
  Samples record = first;
  record.re += offset;
  if (record.im) record.im += offset;
  return record;
}

}  // namespace fidfreq
