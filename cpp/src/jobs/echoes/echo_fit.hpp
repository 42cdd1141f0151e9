// One echo's centre, frequency and size.
#pragma once

#include "estimate/estimate.hpp"
#include "fitting/least_squares.hpp"
#include "jobs/echoes/echo_finder.hpp"

namespace fidfreq {

struct Echo {
  Estimate estimate;
  // The root mean square over the window, which does not depend on the terms that were fitted.
  double size = kNaN, size_error = kNaN;
  bool is_whole = false;  // its window is as long as the others'
};

// Fits level(u) exp(i phase(u)) + offset to the samples, where u runs from -1 to 1 over the window.
class EchoFit {
 public:
  static constexpr Index kFewestRows = 10;
  // With fewer in a real window an offset would mimic the echo; an I/Q window needs twice as many.
  static constexpr double kFewestCycles = 3;

  // The signal's offset is zero within `offset_error`, and its size is `scale` times the caller's.
  // A `variance` of its noise that is known from elsewhere counts, unless the window shows more.
  EchoFit(const Plan& plan, Signal signal, double scale, double offset_error, double variance = 0)
      : plan_(plan),
        signal_(signal),
        scale_(scale),
        offset_error_(offset_error),
        known_variance_(variance) {}

  // `reach` is the window's on either side. The centre moves, unless it was given.
  Echo run(Hump hump, double reach, bool given);

 private:
  // The level has powers of u, then |u| and sign(u), which make a cusp near the centre. Each of the
  // last terms comes with its imaginary part.
  enum Term {
    kLevel = 0,
    kCusp = 7,
    kPhase = 9,
    kOffset = 21,
    kDrift = 23,
    kImage = 25,
    kTerms = 27
  };
  using Terms = std::uint32_t;  // a bit for each
  static constexpr Terms bits(int first, int count) { return ((Terms{1} << count) - 1) << first; }

  bool fit_plain(const Hump& hump, double reach);
  void fit_shape();
  void linearise(Terms terms);
  void fit(Terms more);
  double gain_of(Terms more);
  [[nodiscard]] double level_at(double u) const;
  [[nodiscard]] double variance_of(int term) const;
  [[nodiscard]] double middle() const;
  double top_of(const Hump& hump);
  Echo conclude(bool is_short);

  const Plan& plan_;
  Signal signal_;
  double scale_, offset_error_, known_variance_;
  Span span_;
  double centre_ = 0, reach_ = 1;
  bool knows_offset_ = false;
  Terms terms_ = 0;
  std::array<double, kTerms> values_{};
  std::vector<int> order_;  // the term of each column
  LeastSquares fit_;
  Noise noise_;
};

}  // namespace fidfreq
