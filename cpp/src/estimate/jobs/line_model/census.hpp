// The thorough search: every line and tone, from spectra of the record under a few trial decays.
#pragma once

#include <optional>
#include <vector>

#include "estimate/jobs/line_model/peaks.hpp"
#include "estimate/jobs/line_model/spectral_peaks.hpp"

namespace fidfreq::jobs {

// The power, over the noise's, that a real line has among so many independent frequencies.
double confirmed_power(double frequencies);

class Census {
 public:
  static constexpr int kMostPeaks = 96;

  // It takes its memory at first need, unless the settings forbid allocation.
  explicit Census(const Settings& settings);

  // The line is the tallest peak in the band that is neither a transient nor hum, after passing
  // over so many. The result points into this object, until its next call of take().
  Peaks take(const Record& record, const Head& head, int passed_over);
  // The tallest peak that is surely there and that wanted(peak) accepts.
  template <class Wanted>
  std::optional<Peak> tallest(Signal signal, Wanted wanted) {
    List list{spare_.data()};
    gather(signal, list);
    for (const Peak& peak : list) {
      if (peak.significance > confirmed_power(static_cast<double>(signal.length)) && wanted(peak))
        return peak;
    }
    return {};
  }

 private:
  // A shorter trial must show a peak so much taller to replace it: that is what it may lose.
  static constexpr double kTaller = 1.1;

  struct Trial {
    Trial(Index most, bool iq);
    Index longest, length = 0;  // of the stretch that it can take, and that the weights are for
    double squares = 0;         // of the weights
    RecordSpectrum spectrum;
    Buffer<float> weights;
  };
  struct List {
    Peak* peaks;
    int count = 0;
    Index longest = 0;  // of the trials
    [[nodiscard]] Peak* begin() const { return peaks; }
    [[nodiscard]] Peak* end() const { return peaks + count; }
    void sort_by_height() const;
  };
  struct Level {
    Complex value;
    double slope = 0;
  };

  static Peak peak_of(const SpectralPeak& found, Index length, double squares);
  void prepare();
  Peaks take_from(const Record& record, const Head& head, Index start, int passed_over);
  void gather(Signal signal, List& list);
  bool gather_about(Signal signal, const Level& level, List& list);
  [[nodiscard]] Level level_of(Signal signal) const;
  Signal weigh(Signal signal, const Level& level, Trial& trial);
  void blank_spikes(Index length);
  void merge(Peak peak, Signal signal, const Level& level, Trial& trial, List& list);
  double later_power(Signal signal, const Level& level, Trial& trial, double frequency);
  Signal flatten(Signal signal);
  void sift(Signal signal, List& list) const;
  static bool is_hump(Signal signal, const Peak& line, const List& list);
  void measure_heights(Signal signal, const List& list);
  // Returns how many peaks it saw under the taper. The finder keeps those.
  int measure_falls(Signal signal, List& list);
  bool resolve_multiplets(Signal signal, int tapered, List& list);
  [[nodiscard]] const Peak* choose(const List& list, int passed_over) const;

  const Settings& settings_;
  std::vector<Trial> trials_;
  std::optional<SpectralPeaks> finder_;
  Buffer<float> re_, im_, sums_, squares_;
  Buffer<Peak> listed_, spare_;
};

}  // namespace fidfreq::jobs
