// A record as a sum of parts: lines and tones, their image and harmonics, and a baseline.
#pragma once

#include <array>
#include <cstdint>

#include "signal/basics.hpp"

namespace fidfreq::jobs {

// A set of the powers 1, 2, 3, ... as bits.
using Powers = std::uint32_t;
constexpr Powers power_bit(int power) { return Powers{1} << power; }
constexpr Powers powers_up_to(int power) { return power_bit(power + 1) - 2; }
constexpr Powers odd_powers_up_to(int power) { return powers_up_to(power) & 0xAAAAAAAAU; }

// A(t) exp(sum of exponent[k] u^k), with u = (t - origin) / unit. A is a Chebyshev series over the
// model's span. It is a constant, unless the line's shape is beyond the exponent.
struct Line {
  static constexpr int kHighestPower = 13, kHighestDegree = 20;

  // One exponential, whose amplitude is yet to be fitted.
  static Line lorentzian(double origin, double unit, double frequency, double life) {
    Line line;
    line.origin = origin;
    line.unit = unit;
    line.exponent[1] = {-unit / life, kTwoPi * frequency * unit};
    return line;
  }
  // Both at the origin.
  [[nodiscard]] double frequency() const { return exponent[1].imag() / (kTwoPi * unit); }
  [[nodiscard]] double rate() const { return -exponent[1].real() / unit; }

  double origin = 0, unit = 1;
  Powers level_powers = power_bit(1), phase_powers = power_bit(1);  // the parts that are fitted
  int degree = 0;
  bool rigid = false;  // it gets no further terms
  // The echo of a Lorentzian line has a further factor, exp(cusp.real() |u - cusp.imag()|).
  bool has_cusp = false;
  Complex cusp;
  std::array<Complex, kHighestPower + 1> exponent{};
  std::array<Complex, kHighestDegree + 1> amplitude{};
};

// What is known of a value before the fit.
struct Prior {
  Complex value;
  double sigma = kInfinity;  // of either part
};

// With z the sum of the lines and m the first of them, an I/Q record is
//   z + image conj(z) + harmonic[0] m^2 / size + harmonic[1] m^3 / size^2 + baseline,
// and a real one is the real part of that.
struct Model {
  static constexpr int kMostLines = 33, kMostBaselineTerms = 10, kMostUnknowns = 192;

  // One line and a constant.
  void reset(bool is_iq, Span samples, const Line& line) {
    iq = is_iq;
    span = samples;
    lines[0] = line;
    count = baseline_terms = 1;
    harmonics = 0;
    baseline = {};
    harmonic = {};
    image = 0;
    offset = {};
    image_sigma = 0;
    size = 1;
    baseline_life = static_cast<double>(samples.size());
  }
  [[nodiscard]] int unknowns() const;
  // True if the baseline changes by more than noise of this variance.
  [[nodiscard]] bool drifts(double variance) const {
    return baseline_terms > 2 || std::norm(baseline[1]) > variance;
  }

  bool iq = false;
  Span span;
  int count = 0;
  std::array<Line, kMostLines> lines;
  bool probing = false;  // the last line gives derivatives, but is no part of the sum

  // A constant, a slope, and polynomials in exp(-t / baseline_life), which follow decays of any
  // rate near or above that one.
  int baseline_terms = 1;
  double baseline_life = 1;
  std::array<Complex, kMostBaselineTerms> baseline{};
  Prior offset;

  Complex image;
  double image_sigma = 0;  // of its prior; zero leaves the image out
  int harmonics = 0;
  std::array<Complex, 2> harmonic{};
  double size = 1;
};

// Evenly spaced values to fit: samples, or the means of blocks of `step` samples.
struct Rows {
  Signal values;
  double first = 0;  // the time of the first
  Index step = 1;
  Index fade = 0;  // rows at each end whose weight falls to zero, which keeps out distant lines

  [[nodiscard]] double time(Index row) const { return first + static_cast<double>(row * step); }
  [[nodiscard]] Rows part(Span rows) const { return {values.part(rows), time(rows.start), step}; }
  // The rows that lie within these samples.
  [[nodiscard]] Span within(Span samples) const {
    const auto size = static_cast<double>(step);
    const double edge = first - (size - 1) / 2;
    const Index start = nearest(std::ceil((static_cast<double>(samples.start) - edge) / size));
    const Index stop = nearest(std::floor((static_cast<double>(samples.stop) - edge) / size));
    const Index low = std::clamp<Index>(start, 0, values.length);
    return {low, std::clamp(stop, low, values.length)};
  }
};

enum class Unknown : char { kLinear, kRate, kOther };

// Calls visit(value, kind) for each value that is fitted, in the order of the fit's columns.
template <class AnyModel, class Visit>
void for_unknowns(AnyModel& model, Visit visit) {
  const auto part = [](auto& z, int which) -> auto& {
    using Real = std::conditional_t<std::is_const_v<AnyModel>, const double, double>;
    return reinterpret_cast<Real*>(&z)[which];
  };
  const auto both = [&](auto& z, Unknown kind) {
    visit(part(z, 0), kind), visit(part(z, 1), kind);
  };
  for (int k = 0; k < model.baseline_terms; ++k) {
    visit(part(model.baseline[k], 0), Unknown::kLinear);
    if (model.iq) visit(part(model.baseline[k], 1), Unknown::kLinear);
  }
  for (int j = 0; j < model.count; ++j) {
    auto& line = model.lines[j];
    for (int k = 0; k <= line.degree; ++k) both(line.amplitude[k], Unknown::kLinear);
    for (int k = 1; ((line.level_powers | line.phase_powers) >> k) != 0; ++k) {
      const Unknown kind = k == 1 ? Unknown::kRate : Unknown::kOther;
      if (line.level_powers & power_bit(k)) visit(part(line.exponent[k], 0), kind);
      if (line.phase_powers & power_bit(k)) visit(part(line.exponent[k], 1), kind);
    }
    if (line.has_cusp) both(line.cusp, Unknown::kOther);
  }
  if (model.image_sigma > 0) both(model.image, Unknown::kOther);
  for (int k = 0; k < model.harmonics; ++k) both(model.harmonic[k], Unknown::kOther);
}

inline int Model::unknowns() const {
  int total = 0;
  for_unknowns(*this, [&](const double& /*value*/, Unknown /*kind*/) { ++total; });
  return total;
}

}  // namespace fidfreq::jobs
