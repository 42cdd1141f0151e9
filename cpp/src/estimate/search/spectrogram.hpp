// Finds the strongest peak of a signal in frames of several lengths, so that one of them roughly
// matches any decay.
#pragma once

#include <vector>

#include "signal/fourier.hpp"

namespace fidfreq {

struct Peak {
  [[nodiscard]] bool found() const { return energy > 0; }

  double frequency = 0;
  double energy = 0;  // |X|^2 over the frame's length, less the noise's
  Span frame;
};

class Spectrogram {
 public:
  // For signals of up to `length` samples, and frames of `shortest` or more.
  Spectrogram(Index length, bool iq, Index shortest);

  struct Peaks {
    Peak anywhere, in_band;
  };
  // The frames begin with the signal; with `sliding`, they cover it. The signal must have no
  // offset. Frames beyond `longest` give the noise alone.
  Peaks strongest(Signal signal, double band_low, double band_high, bool sliding, Index longest);

  // The mean of |X|^2 / length that the last signal's noise had under a decay of this life, which
  // gathers noise from its whole width; and how many independent values gave that.
  [[nodiscard]] double noise_under(double frequency, double life) const;
  [[nodiscard]] double noise_values() const { return noise_values_; }
  // The last signal's sum of squares.
  [[nodiscard]] double energy() const { return energy_; }

 private:
  struct Scale {
    Index length;
    std::unique_ptr<RecordSpectrum> spectrum;
  };
  void measure_noise(const RecordSpectrum& spectrum, Index length);
  // At a place that is counted in blocks from the lowest frequency.
  [[nodiscard]] double noise_in(double blocks) const;
  void scan(const RecordSpectrum& spectrum, Span frame, double low, double high, double threshold,
            Peak& best);

  std::vector<Scale> scales_;
  Buffer<float> sums_, peaks_, noise_, humps_;
  Index noise_blocks_ = 0, bins_in_block_ = 0;
  double noise_values_ = 0, mean_noise_ = 0, slowest_ = 0, energy_ = 0;
};

}  // namespace fidfreq
