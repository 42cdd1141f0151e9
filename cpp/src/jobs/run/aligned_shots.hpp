// The shots of one probe as points on one grid, each turned and scaled onto their mean shape.
#pragma once

#include <vector>

#include "estimate/estimate.hpp"
#include "signal/demodulator.hpp"

namespace fidfreq {

// A record, and what the default method made of it.
struct Shot {
  Samples samples;
  Estimate* estimate;
};

class AlignedShots {
 public:
  struct Member {
    Shot shot;
    double weight;            // in proportion to 1 over its points' variance
    double frequency, phase;  // that lay it on the mean shape; the phase is at its pulse
    double pulse;             // in samples
    Index start;              // its first sample that counts
  };

  // It stays empty if the line has too few cycles for a grid. The pulse times are the shots' own
  // if they are `timed`. Otherwise they are onsets, whose differences are mostly noise.
  AlignedShots(const std::vector<Shot>& shots, double sample_rate, bool timed);

  // Fits each shot's size, phase and frequency, with the mean of all as its shape.
  void align();
  void drop(const std::vector<bool>& unwanted);

  [[nodiscard]] const std::vector<Member>& members() const { return members_; }
  [[nodiscard]] Index samples_used() const { return smoothing_.samples_for(count_); }
  // How each shot differs from the mean, as the sizes of a few slow cosines. A change of the
  // line's shape lies in those, and a tone far from the line does not. There is a row for each
  // cosine's real and imaginary part, with a value for each shot. Their noise is white.
  [[nodiscard]] std::vector<std::vector<double>> differences() const;
  // The variance of a shot's fitted frequency, over that of one of its differences.
  [[nodiscard]] double frequency_variance() const { return frequency_variance_; }

 private:
  bool take(const Shot& shot, double pulse, Index start, Index periods);
  double* points(std::size_t shot) { return &points_[static_cast<Index>(shot) * 2 * pitch_]; }

  double rate_;
  Smoothing smoothing_;
  Demodulator demodulator_{1};
  Index count_ = 0, pitch_ = 0;
  std::vector<Member> members_;
  std::vector<float> re_, im_;
  Buffer<double> points_, mean_;
  double frequency_variance_ = kInfinity;
};

}  // namespace fidfreq
