// A record reduced to a few points: rotated to zero frequency, smoothed and down-sampled. It knows
// how the points share their noise.
//
// A "column" is one complex value for each point. Its imaginary parts come pitch() after the real
// ones. Its rows are the decay's points, padded, and then any points from before the pulse, padded.
#pragma once

#include <array>

#include "estimate/baseband/grid.hpp"
#include "estimate/plan/plan.hpp"
#include "estimate/prepare/record.hpp"
#include "fitting/whitener.hpp"

namespace fidfreq {

// sum += factor column, for a number of rows that is padded.
inline void add_column(double* sum, Complex factor, const double* column, Index pitch, Index rows) {
  kernels().add_complex(sum, reinterpret_cast<const double*>(&factor), column, pitch, rows);
}

class Baseband {
 public:
  static constexpr Index kMostEarlyPoints = 48;

  // Allocates nothing later, for up to so many points.
  Baseband(const Plan& plan, Index most_points);

  // The samples must have been read.
  void take(Signal signal, const Grid& grid);
  // Takes the samples themselves as the points.
  void take_samples(Signal signal, Span span);
  // Adds up to `most` points from before the onset.
  void take_early(Record& record, Index onset, Index most);
  void drop_early() { early_ = 0; }
  // Writes the column that a constant of 1 in the samples gives.
  void constant(double* column) const;
  void subtract(Complex factor, const double* column) {
    add_column(values_.data(), -factor, column, pitch_, rows());
  }
  // From now on, each point's variance is in proportion to the record's level there.
  void weigh_counts(const Record& record);

  [[nodiscard]] const Grid& grid() const { return grid_; }
  [[nodiscard]] Index count() const { return grid_.count; }
  [[nodiscard]] bool real() const { return grid_.real; }
  // The early points' rows, and the number on the grid of the first. That number is negative.
  [[nodiscard]] Span early_rows() const { return {padded(count()), padded(count()) + early_}; }
  [[nodiscard]] Index first_early() const { return first_early_; }
  [[nodiscard]] Index rows() const { return padded(count()) + padded(early_); }
  [[nodiscard]] Index pitch() const { return pitch_; }
  [[nodiscard]] const double* values() const { return values_.data(); }

  // The noise of weight times point is stationary. It is null if all weights are 1.
  [[nodiscard]] const double* weights() const { return weighed_ ? weights_.data() : nullptr; }
  [[nodiscard]] double weight(Index k) const { return weighed_ ? weights_[k] : 1; }
  // Of either part of the points, for samples whose noise has unit variance.
  [[nodiscard]] const Whitener& whitener() const { return whitener_; }
  // True if the points are the samples themselves.
  [[nodiscard]] bool white() const { return white_; }
  // True if the points lie so close that they repeat each other.
  [[nodiscard]] bool singular() const { return singular_; }
  // Turns a column's noise into that of the samples: white, and of their variance. And back.
  void whiten(double* column, bool early_too = true) const;
  void unwhiten(double* column) const;

  [[nodiscard]] const Demodulator& demodulator() const { return demodulator_; }
  // The smoothing's variance, in points squared.
  [[nodiscard]] double spread() const { return spread_; }
  // A pole in radians and nepers a point, from cycles and nepers a sample; and the way back.
  [[nodiscard]] Complex pole_of(double frequency, double rate) const;
  [[nodiscard]] double frequency_of(Complex pole) const;
  // True unless the user gave a band that leaves this pole out.
  [[nodiscard]] bool is_in_band(Complex pole) const;

 private:
  void demodulate(Signal signal, Index start, Span rows);

  const Plan& plan_;
  NoiseModel::Scratch scratch_;
  Demodulator demodulator_;
  Whitener whitener_;
  Grid grid_;
  Index pitch_, early_ = 0, first_early_ = 0;
  double spread_ = 0;
  bool weighed_ = false, singular_ = false, white_ = false;
  Buffer<double> values_, weights_;
  std::array<double, NoiseModel::kMaxBand + 1> covariance_{};
};

}  // namespace fidfreq
