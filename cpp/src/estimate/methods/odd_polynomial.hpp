// The fit of Hong et al.: phase = phi_0 + omega t + c_3 t^3 + c_5 t^5 + ..., with t counted from
// the pulse. The phase of a free decay is odd in t, and omega is the line's mean frequency (Sec.
// II).
#pragma once

#include "fitting/least_squares.hpp"
#include "fitting/whitener.hpp"

namespace fidfreq {

// A point's phase noise is its stationary noise over its amplitude (Eq. 20). So each row of the fit
// is the phase times the amplitude.
struct PhaseRows {
  Index count = 0;
  double first = 0, step = 1;  // in samples after the pulse
  double spread = 0;           // the smoothing's variance, in samples squared
  const double* amplitude = nullptr;
  const double* scaled_phase = nullptr;
  const Whitener* whitener = nullptr;  // of the rows' noise (Eq. 23, after smoothing)
  // This column, times a polynomial of so many terms, is fitted too. It is a ring-down; or the
  // envelope of real points, whose error would otherwise mix into the phase.
  const double* nuisance = nullptr;
  int nuisance_terms = 0;
};

class OddPolynomial {
 public:
  static constexpr int kMostTerms = 6, kMostNuisanceTerms = 8;

  explicit OddPolynomial(Index most_rows) : fit_(most_rows, kMostTerms + kMostNuisanceTerms) {}

  // `weighting` is a FIDFREQ_FIT_ value. Any fewer terms can be read off afterwards.
  void solve(const PhaseRows& rows, int terms, int weighting);
  void keep(int terms);

  [[nodiscard]] int terms() const { return terms_; }
  [[nodiscard]] double omega() const;                // in radians a sample
  [[nodiscard]] double phase_at(double time) const;  // in samples after the pulse
  // For noise of unit variance: the sum of squares that so many terms leave, and omega's variance.
  [[nodiscard]] double squares(int terms) const;
  double variance(double* weights);  // it may use `weights`, which has a value for each row
  // For noise of unit variance, the sum of squares of the terms just beyond the fitted ones.
  struct Beyond {
    double squares, terms;
  };
  Beyond beyond();
  // The square of what all later terms would add to omega, for noise of this variance.
  [[nodiscard]] double remainder_squared(double noise) const;
  // The weights that give omega from the rows.
  void weights(double* out);
  // The weights that give the length of the residuals that all terms leave. Their variance is 1.
  void residual_weights(double* out) const;

 private:
  PhaseRows rows_;
  LeastSquares fit_;
  LeastSquares::Vector coefficients_{}, slope_{};
  int terms_ = 0, weighting_ = 0;
  double unit_ = 1;
};

}  // namespace fidfreq
