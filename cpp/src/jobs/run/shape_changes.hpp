// The few ways in which a probe's line shape changes from shot to shot: the principal components
// that stand out of the noise. And the regression of any quantity on them.
#pragma once

#include "fitting/principal.hpp"

namespace fidfreq {

class ShapeChanges {
 public:
  // `rows` are those of AlignedShots::differences. A shot's noise has the variance noise() /
  // weight.
  ShapeChanges(std::vector<std::vector<double>> rows, const std::vector<double>& weights);

  struct Regression {
    std::vector<double> fitted;  // for each shot
    std::vector<double> misses;  // of a plain least-squares fit, times the root of the weight
    double variance;             // of those
    double noise_gain;           // the variance of `fitted`, over that of the shot's differences
  };
  [[nodiscard]] Regression regress(const std::vector<double>& values) const;

  [[nodiscard]] double noise() const { return noise_; }
  // What a regression leaves of the shots' degrees of freedom.
  [[nodiscard]] double freedom() const {
    return static_cast<double>(roots_.size() - scores_.size());
  }
  // The variance that a shot's fitted value has from the regression's own, over that.
  [[nodiscard]] double leverage(std::size_t shot) const;
  // Of what the components leave of a shot.
  [[nodiscard]] double chi2(std::size_t shot) const;
  [[nodiscard]] double ndf() const { return ndf_; }

 private:
  std::vector<double> roots_;                // of the weights
  std::vector<std::vector<double>> scores_;  // orthonormal; the first is the constant
  std::vector<double> powers_;               // of the components
  std::vector<double> left_;
  double noise_ = 0, ndf_ = 0, noise_power_ = 0;
};

}  // namespace fidfreq
