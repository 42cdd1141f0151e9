// A minimal harness, and simulated records with a known frequency.
#pragma once

#include <cmath>
#include <complex>
#include <cstdio>
#include <random>
#include <vector>

#define CHECK(condition) check::that(condition, #condition, __FILE__, __LINE__)
#define CHECK_NEAR(a, b, tolerance) CHECK(std::abs((a) - (b)) <= (tolerance))

namespace check {

inline int failures = 0;

inline void that(bool holds, const char* text, const char* file, int line) {
  if (!holds && ++failures <= 20) std::printf("%s:%d: failed: %s\n", file, line, text);
}

inline int status() { return failures == 0 ? 0 : 1; }

constexpr double kRate = 1e6, kTurn = 6.283185307179586;

struct Fid {
  double frequency = 50123.4, amplitude = 8000, noise = 13, t2 = 3e-3, pedestal = 0;
  long length = 4096, onset = 300;
  unsigned seed = 1;

  [[nodiscard]] std::vector<std::complex<double>> iq() const {
    std::mt19937 random(seed);
    std::normal_distribution<double> gauss;
    const double phase = 3 * gauss(random);
    std::vector<std::complex<double>> z(length);
    for (long i = 0; i < length; ++i) {
      const double t = static_cast<double>(i - onset) / kRate, a = gauss(random), b = gauss(random);
      z[i] = pedestal + noise * std::complex<double>(a, b);
      if (t >= 0) z[i] += std::polar(amplitude * std::exp(-t / t2), kTurn * frequency * t + phase);
    }
    return z;
  }

  template <class T = double>
  [[nodiscard]] std::vector<T> real() const {
    std::vector<T> x;
    x.reserve(length);
    for (const auto z : iq()) x.push_back(static_cast<T>(std::round(z.real())));
    return x;
  }
};

}  // namespace check
