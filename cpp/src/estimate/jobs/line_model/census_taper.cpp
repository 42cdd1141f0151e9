// What the census learns from the tapered record, in which no line has skirts.
#include "estimate/jobs/line_model/census.hpp"
#include "estimate/jobs/line_model/matched_filter.hpp"

namespace fidfreq::jobs {
namespace {

// Within its half width, or one bin.
bool is_on_top(const Peak& peak, double frequency) {
  return separation(peak.frequency, frequency) <
         1 / (kTwoPi * peak.life) + 1 / static_cast<double>(peak.length);
}

}  // namespace

int Census::measure_falls(Signal signal, List& list) {
  const auto n = static_cast<double>(signal.length);
  const double sure = confirmed_power(n);
  if (std::none_of(list.begin(), list.end(),
                   [&](const Peak& peak) { return peak.significance > sure / 1.5; }))
    return 0;
  const Signal tapered = taper(signal, re_.data(), im_.data());
  RecordSpectrum& spectrum = trials_[0].spectrum;
  spectrum.transform(tapered);
  const int count = finder_->find(spectrum, signal.length, sure);
  for (Peak& peak : list) {
    if (peak.length < signal.length || peak.life < n / 6 || peak.significance < sure / 1.5)
      continue;
    // Without the peak's own skirts, the floor is the noise's.
    peak.floor = std::min(
        peak.floor, finder_->floor_at(nearest(spectrum.bin(peak.frequency))) / (kTaperSquares * n));
    measure_fall(tapered, peak);
  }
  // The taper also shows the steady tones that stand on a strong line's skirts.
  for (int i = 0; i < count && list.count < kMostPeaks; ++i) {
    const SpectralPeak& found = (*finder_)[i];
    Peak tone;
    tone.frequency = found.frequency;
    tone.life = n;
    tone.length = signal.length;
    tone.significance = found.power / found.floor;
    tone.floor = found.floor / (kTaperSquares * n);
    tone.width = 1.5 / n;
    const bool known = std::any_of(list.begin(), list.end(), [&](const Peak& peak) {
      return separation(peak.frequency, tone.frequency) < peak.width + tone.width;
    });
    if (!known) measure_fall(tapered, tone);
    tone.height = std::abs(tone.amplitude) * n / (signal.im ? 1.6 : 3.2);  // as a trial would give
    if (tone.steady()) list.peaks[list.count++] = tone;
  }
  list.sort_by_height();
  return count;
}

// The skirts of a multiplet's lines are each other's floor, so the longest trial misses them, and a
// shorter one sees shoulders or a blend. The taper leaves no skirts: a resolved peak that it
// confirms is a line, and its floor is the noise's. Returns true if any line was added.
bool Census::resolve_multiplets(Signal signal, int tapered, List& list) {
  const auto n = static_cast<double>(signal.length);
  constexpr double kLeastMember = 0.03;  // of the tallest; slighter ones are left to the residuals
  const auto is_settled = [&](double frequency) {
    return std::any_of(list.begin(), list.end(), [&](const Peak& peak) {
      return peak.length == signal.length && !peak.faint && is_on_top(peak, frequency);
    });
  };
  bool any_new = false;
  for (int i = 0; i < tapered; ++i) any_new |= !is_settled((*finder_)[i].frequency);
  if (tapered < 2 || !any_new) return false;

  Trial& trial = trials_[0];
  trial.spectrum.transform(weigh(signal, level_of(signal), trial));
  List lines{spare_.data()};
  const double least = square(kLeastMember * list.peaks[0].height);
  for (int i = 0; i < tapered; ++i) {
    const double floor = (*finder_)[i].floor * trial.squares / (kTaperSquares * n);
    const auto found = finder_->nearest_to(trial.spectrum, (*finder_)[i].frequency, floor);
    const auto same = [&](const Peak& peak) { return peak.frequency == found->frequency; };
    if (found && found->power > std::max(confirmed_power(n) * floor, least) &&
        std::none_of(lines.begin(), lines.end(), same))
      lines.peaks[lines.count++] = peak_of(*found, signal.length, trial.squares);
  }
  if (lines.count < 2) return false;

  // A brief peak stays if it is taller than the one line that it covers: that is only its tail.
  const auto gives_way = [&](const Peak& peak) {
    if (!peak.faint && peak.length == signal.length) return false;
    int covered = 0;
    for (const Peak& line : lines) {
      if (separation(peak.frequency, line.frequency) >= peak.width) continue;
      if (++covered > 1 || peak.faint || peak.height < kTaller * line.height) return true;
    }
    return false;
  };
  list.count = static_cast<int>(std::remove_if(list.begin(), list.end(), gives_way) - list.begin());
  const List kept = list;
  for (const Peak& line : lines) {
    const auto same = [&](const Peak& peak) { return is_on_top(peak, line.frequency); };
    if (list.count < kMostPeaks && std::none_of(kept.begin(), kept.end(), same))
      list.peaks[list.count++] = line;
  }
  list.sort_by_height();
  return list.count > kept.count;
}

}  // namespace fidfreq::jobs
