// The peaks of one power spectrum that stand clear of the spectrum around them.
#pragma once

#include <array>
#include <optional>

#include "signal/fourier.hpp"

namespace fidfreq::jobs {

struct SpectralPeak {
  double frequency, power, floor;
  double half_width, foot;  // from the centre to half the power, and to a sixteenth of it
};

class SpectralPeaks {
 public:
  static constexpr int kMost = 64;

  explicit SpectralPeaks(Index most_bins);

  // Of a record of `length` samples. A peak needs `least` times the floor's power. If there are too
  // many, the tallest are kept. Returns their number.
  int find(const RecordSpectrum& spectrum, Index length, double least) {
    return find(spectrum, length, least, {0, spectrum.bins()}, least);
  }
  // Outside these bins, it needs `elsewhere` times the floor.
  int find(const RecordSpectrum& spectrum, Index length, double inside, Span band,
           double elsewhere);
  const SpectralPeak& operator[](int i) const { return found_[i]; }
  // The resolved peak on whose top this frequency lies, however high its skirts. `spectrum` must be
  // the one last searched, though it may have been given another record of that length.
  [[nodiscard]] std::optional<SpectralPeak> nearest_to(const RecordSpectrum& spectrum,
                                                       double frequency, double floor) const;
  [[nodiscard]] double floor_at(Index bin) const;
  // True if a real spectrum is highest within a few bins of 0 Hz, and far above the rest.
  [[nodiscard]] bool towers_at_zero() const;

 private:
  static constexpr Index kSide = 24;  // independent bins on each side that give a peak's floor

  [[nodiscard]] bool exists(Index bin) const { return iq_ || (bin >= 0 && bin < bins_); }
  [[nodiscard]] float at(Index bin) const;
  [[nodiscard]] double rough_floor(Index block) const;
  [[nodiscard]] double wide_floor(Index block) const;
  [[nodiscard]] bool is_resolved(Index bin, double floor) const;
  [[nodiscard]] double reach(Index bin, double share) const;
  [[nodiscard]] SpectralPeak peak_at(const RecordSpectrum& spectrum, Index bin, double floor) const;
  void keep(const SpectralPeak& peak);

  const float* power_ = nullptr;
  Index bins_ = 0, blocks_ = 0;
  Index near_blocks_ = 0, far_blocks_ = 0;  // from a peak to the two ends of its floor
  double step_ = 1;                         // bins between independent values
  bool iq_ = false;
  int count_ = 0, beside_count_ = 0;
  std::array<Index, kSide> beside_{};  // their distances
  Buffer<float> sums_, squares_;  // of blocks; the kernel gives both, and only the sums are read
  Buffer<SpectralPeak> found_;
};

}  // namespace fidfreq::jobs
