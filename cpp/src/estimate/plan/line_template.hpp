// A template made ready for fitting: the terms by which a shot may differ from it.
#pragma once

#include "estimate/plan/template.hpp"

namespace fidfreq {

struct LineTemplate {
  // A rigid template would turn a change of the field's gradient into one of frequency. The four
  // shape terms take that up. The second order of a stretch follows from its first, and is not
  // fitted.
  enum Term {
    kSize,
    kDecay,
    kStretch,
    kSkewStretch,
    kPhase,
    kSkew,
    kFrequency,
    kTerms,
    kBend = kTerms
  };
  // With s the template and u the time, these are the real parts of s, u s, u s' and u^2 s'' / 2.
  // Each is followed by its imaginary part.
  enum Series { kS = 0, kUS = 2, kSlope = 4, kCurve = 6, kSeries = 8 };
  // The real or the imaginary part of a term is one of those, with a sign; or it is zero.
  struct Part {
    int series;
    double sign;
  };
  static constexpr Part kParts[kTerms + 1][2] = {
      {{kS, 1}, {kS + 1, 1}},    {{kUS, 1}, {kUS + 1, 1}},      {{kSlope, 1}, {0, 0}},
      {{0, 0}, {kSlope + 1, 1}}, {{kS + 1, -1}, {kS, 1}},       {{0, 0}, {kS + 1, 1}},
      {{kUS + 1, -1}, {kUS, 1}}, {{kCurve, 1}, {kCurve + 1, 1}}};
  static constexpr Index kPitch = Template::kMostPoints;
  using Vector = std::array<double, kTerms>;

  LineTemplate() = default;
  explicit LineTemplate(const Template& shape) : stored(shape) { prepare(shape.count); }
  // For shots that hold only so many of its points.
  void prepare(Index points);

  Template stored{};
  Index count = 0;
  double life = kInfinity;  // the samples after the pulse in which the envelope falls to 1/e
  double unit = 1;          // of u: the samples from the pulse to the last point
  alignas(64) std::array<std::array<double, kPitch>, kSeries> series{};
  std::array<Vector, kTerms> inverse{};  // of the terms' products
  Vector bend_products{};                // of each term with the second order
  double bend_squares = 0;
  // The frequency term is a weighted sum of the points. These are the weights' products at lags 0
  // to 2.
  std::array<double, 3> weight_lags{};
};

}  // namespace fidfreq
