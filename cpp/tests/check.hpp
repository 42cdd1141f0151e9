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

// A line of any kind, with nuisances drawn at random. One record in eight is random bits.
inline std::vector<std::complex<double>> composed(unsigned seed) {
  std::mt19937 random(seed);
  const auto between = [&](double low, double high) {
    return low * std::pow(high / low, static_cast<double>(random()) / 4294967296.0);
  };
  const auto sometimes = [&] { return random() % 3 == 0; };
  Fid fid;
  fid.seed = seed, fid.noise = between(1, 1e4), fid.t2 = between(1e-4, 2e-2);
  fid.frequency = sometimes() ? between(10, 3e5) : between(49e3, 51e3);
  std::vector<std::complex<double>> z = fid.iq();
  for (int others = 0; others < 12 && random() % 4 > 0; ++others) {
    const double frequency = sometimes() ? 0 : fid.frequency * between(0.5, 2);
    const double rate = sometimes() ? 0 : 1 / between(3, 5000);
    const std::complex<double> step = std::exp(std::complex(-rate, kTurn * frequency / kRate));
    std::complex<double> value = between(10, 3e4);
    for (long i = rate > 0 ? fid.onset : 0; i < fid.length && std::abs(value) > 1e-9; ++i)
      z[i] += value *= step;
  }
  if (sometimes()) z[random() % z.size()] += between(100, 1e6);
  const double rail = sometimes() ? between(3e3, 3e4) : 1e9;
  for (auto& value : z) {
    value = {std::min(value.real(), rail), std::min(value.imag(), rail)};
    if (seed % 8 == 7) value = std::polar(between(1e-3, 1e6), between(1, 100));
  }
  return z;
}

}  // namespace check
