// The harmonics of the mains repeat as a train of echoes does, and may hide a single echo.
#pragma once

#include "estimate/plan/tuning.hpp"
#include "jobs/common/wave.hpp"
#include "signal/interruption.hpp"

namespace fidfreq {

// The mains' frequency in cycles a sample, if this is its period or half of that; or else NaN.
inline double mains_of(double period, double sample_rate) {
  for (const double hertz : {50, 60}) {
    const double halves = period * 2 * hertz / sample_rate, whole = std::round(halves);
    if ((whole == 1 || whole == 2) && std::abs(halves / whole - 1) < tuning::kGridTolerance)
      return whole / (2 * period);
  }
  return kNaN;
}

// Subtracts each harmonic's mean size. A brief echo has little part in that.
inline void remove_hum(Wave& signal, double mains) {
  constexpr int kMost = 200;  // up to 10 kHz, beyond which a coil picks up little
  for (int h = -kMost; h <= kMost; allow_interruption(), ++h) {
    if (h == 0 || std::abs(h * mains) >= 0.5) continue;
    const Complex step = turn(h * mains);
    Complex size = 0, phase = 1;
    for (const Complex value : signal) size += value * std::conj(phase), phase *= step;
    size /= static_cast<double>(signal.size());
    for (Complex& value : signal) value -= size, size *= step;
  }
}

}  // namespace fidfreq
