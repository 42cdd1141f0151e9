// Numbers, spans and scratch memory that every layer uses.
//
// Below the public interfaces, time is in samples and frequency in cycles per sample.
#pragma once

#include <algorithm>
#include <cmath>
#include <complex>
#include <cstdint>
#include <limits>
#include <memory>
#include <new>
#include <type_traits>
#include <vector>

#include "kernels/kernels.hpp"

namespace fidfreq {

using Complex = std::complex<double>;

constexpr double kPi = 3.14159265358979323846;
constexpr double kTwoPi = 2 * kPi;
constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
constexpr double kInfinity = std::numeric_limits<double>::infinity();

constexpr double square(double x) { return x * x; }
template <class T = double>
constexpr Index padded(Index n) {
  return (n + kLanes<T> - 1) / kLanes<T> * kLanes<T>;
}

// The nearest whole number, or a distant one for NaN and for values that are too large.
template <class Whole>
Whole rounded(double x) {
  constexpr double kFar = sizeof(Whole) > 4 ? 1e15 : 2e8;  // a few of them can still be added
  if (!(std::abs(x) < kFar)) x = x < 0 ? -kFar : kFar;
  return static_cast<Whole>(x < 0 ? x - 0.5 : x + 0.5);
}

// The nearest index; values too large for one, and NaN, give one far outside any record.
inline Index nearest(double x) { return rounded<Index>(x); }

// x less the nearest whole number.
inline double wrap_turns(double x) { return x - static_cast<double>(rounded<std::int64_t>(x)); }
inline double wrap_angle(double x) { return kTwoPi * wrap_turns(x / kTwoPi); }
// Between two frequencies, the shorter way round.
inline double separation(double a, double b) { return std::abs(wrap_turns(a - b)); }
inline Complex turn(double turns) { return std::polar(1.0, kTwoPi * wrap_turns(turns)); }

// Writes exp(-rate k) for k < n, but nothing so small that arithmetic on it would be slow.
inline void fill_decay(double rate, Index n, double* out) {
  constexpr Index kRun = 16;
  constexpr double kSmallest = 1e-26;
  double factor = std::exp(-rate);
  out[0] = 1;
  for (Index done = 1, run = 1; done < n; done += run) {
    if (done > 1 && done <= kRun) run = done, factor *= factor;
    for (Index k = done; k < std::min(done + run, n); ++k)
      out[k] = std::max(out[k - run] * factor, kSmallest);
  }
}

inline void prefetch(const void* address) { FIDFREQ_PREFETCH(address, 2); }

// The median, which may reorder the values.
template <class T>
T median(T* values, Index n) {
  constexpr Index kFew = 64;
  if constexpr (std::is_same_v<T, double>) {
    if (n <= kFew) return kernels().median_of_few(values, n);
  }
  std::nth_element(values, values + n / 2, values + n);
  return values[n / 2];
}

// The value below which this share of the others lies.
inline double quantile(std::vector<double> values, double share) {
  const auto place =
      values.begin() + static_cast<Index>(share * static_cast<double>(values.size()));
  std::nth_element(values.begin(), place, values.end());
  return *place;
}

// Samples [start, stop).
struct Span {
  Index start = 0, stop = 0;
  [[nodiscard]] Index size() const { return stop - start; }
};

// A record as two arrays; `im` is null for a real one. kLanes finite values follow the last.
struct Signal {
  const float* re = nullptr;
  const float* im = nullptr;
  Index length = 0;

  [[nodiscard]] Complex operator[](Index i) const { return {re[i], im ? im[i] : 0.0F}; }
  [[nodiscard]] Signal part(Span span) const {
    return {re + span.start, im ? im + span.start : nullptr, span.size()};
  }
};

// Uninitialised, cache-aligned scratch memory that only grows. Pages never touched cost nothing.
template <class T>
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(Index size) { reserve(size); }

  // Growing discards the contents.
  T* reserve(Index size) {
    if (size > capacity_) {
      if (size > std::numeric_limits<Index>::max() / Index{sizeof(T)}) throw std::bad_alloc();
      data_.reset();
      capacity_ = 0;
      data_.reset(static_cast<T*>(::operator new(size * sizeof(T), kAlignment)));
      capacity_ = size;
    }
    return data();
  }
  T* data() { return data_.get(); }
  [[nodiscard]] const T* data() const { return data_.get(); }
  T& operator[](Index i) { return data_.get()[i]; }
  const T& operator[](Index i) const { return data_.get()[i]; }

 private:
  static constexpr std::align_val_t kAlignment{64};
  struct Free {
    void operator()(T* p) const { ::operator delete(p, kAlignment); }
  };
  std::unique_ptr<T, Free> data_;
  Index capacity_ = 0;
};

}  // namespace fidfreq
