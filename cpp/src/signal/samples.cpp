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
    double size =
        exponent == 0 ? std::ldexp(fraction, -24) : std::ldexp(1024 + fraction, exponent - 25);
    if (exponent == 31) size = fraction == 0 ? kInfinity : kNaN;
    return bits >> 15 ? -size : size;
  }
};

template <class T, class Out>
void read_channel(const Samples& samples, const unsigned char* from, Index n, double offset,
                  double scale, Out* out) {
  std::array<unsigned char, sizeof(T)> bytes{};
  T value;
  for (Index i = 0; i < n; ++i) {
    std::memcpy(bytes.data(), from + i * samples.stride, sizeof(T));
    if (samples.swapped) std::reverse(bytes.begin(), bytes.end());
    std::memcpy(&value, bytes.data(), sizeof(T));
    out[i] = static_cast<Out>((static_cast<double>(value) - offset) * scale);
  }
}

// In the order of SampleType.
template <class Out, class... Types>
constexpr std::array kReadersOf = {read_channel<Types, Out>...};
template <class Out>
constexpr auto kReaders =
    kReadersOf<Out, std::int16_t, std::uint16_t, std::int32_t, float, double, std::int8_t,
               std::uint8_t, std::uint32_t, std::int64_t, std::uint64_t, Half, long double>;

const Passes<double>& passes(const double* /*precision*/) { return kernels(); }
const Passes<float>& passes(const float* /*precision*/) { return kernels().single; }

}  // namespace

template <class Out>
void Samples::read(Span span, Out* out_re, Out* out_im, Complex offset, double scale) const {
  const int code = static_cast<int>(type);
  const Index size = type == SampleType::kDouble  ? 8
                     : type >= SampleType::kInt32 ? 4
                                                  : 2,
              at = span.start * stride;
  const bool usual = type <= SampleType::kDouble && !swapped && scale == 1;
  if (usual && stride == 2 * size && im && im - size == re) {
    passes(out_re).separate(code, re + at, span.size(), offset.real(), offset.imag(), out_re,
                            out_im);
    return;
  }
  const auto channel = [&](const unsigned char* from, double shift, Out* out) {
    if (usual && stride == size) {
      passes(out).convert(code, from, span.size(), shift, out);
    } else {
      kReaders<Out>[code - FIDFREQ_INT16](*this, from, span.size(), shift, scale, out);
    }
  };
  channel(re + at, offset.real(), out_re);
  if (im) channel(im + at, offset.imag(), out_im);
}

template void Samples::read(Span, float*, float*, Complex, double) const;
template void Samples::read(Span, double*, double*, Complex, double) const;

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
