#include "estimate/search/spectrogram.hpp"

#include <utility>

#include "estimate/plan/tuning.hpp"

namespace fidfreq {
namespace {

constexpr Index kBlock = 32;  // bins
constexpr Index kRatio = 4;   // between frames; one then keeps 68% of any exponential's energy

}  // namespace

Spectrogram::Spectrogram(Index length, bool iq, Index shortest) {
  // The shorter frames are filled with zeros to twice their length, so that no peak falls between
  // two bins.
  for (Index frame = length; frame == length || frame >= shortest; frame /= kRatio)
    scales_.push_back({frame, std::make_unique<RecordSpectrum>(std::min(2 * frame, length), iq)});
  const Index blocks = scales_[0].spectrum->bins() / kBlock;
  for (auto* values : {&sums_, &peaks_, &noise_, &humps_}) values->reserve(blocks);
}

Spectrogram::Peaks Spectrogram::strongest(Signal signal, double band_low, double band_high,
                                          bool sliding, Index longest) {
  constexpr Index kShortestSliding = 128;  // shorter frames are too many to try
  const double lowest = signal.im ? -0.5 : 0;
  const bool banded = band_low > lowest || band_high < 0.5;
  Peaks best;
  for (std::size_t pass = 0; pass < (sliding ? 2 : 1) * scales_.size(); ++pass) {
    // No later frame can beat a peak that holds most of the energy.
    const bool later = pass >= scales_.size(), whole = pass == 0;
    if (later && 2 * best.anywhere.energy > energy_ && !banded) break;
    Scale& scale = scales_[pass % scales_.size()];
    if (!whole && 3 * scale.length > 2 * signal.length) continue;
    const Index size = std::min(scale.length, signal.length);
    const Index frames = !later ? 1 : size >= kShortestSliding ? signal.length / size : 0;
    RecordSpectrum& spectrum = *scale.spectrum;
    for (Index k = later ? 1 : 0; k < frames; ++k) {
      const Span frame{k * size, (k + 1) * size};
      spectrum.transform(signal.part(frame));
      if (whole) measure_noise(spectrum, size);
      if (size > longest) break;
      kernels().block_peaks(spectrum.power(), kBlock, spectrum.bins() / kBlock, sums_.data(),
                            peaks_.data());
      // A later frame has had many more chances.
      const auto places =
          static_cast<double>(k == 0 ? size : 8 * signal.length) / (signal.im ? 1 : 2);
      const auto threshold = [&](double beyond) {
        return std::min(std::log(places) + beyond,
                        noise_values_ * beyond / (8 * tuning::kCandidate));
      };
      // A later frame has an offset of its own, if the baseline drifts.
      slowest_ = k == 0 ? 0 : (signal.im ? 2 : 8) / static_cast<double>(size);
      // Outside the band, only a peak that is surely real is worth a fit.
      scan(spectrum, frame, lowest, 0.5,
           threshold(banded ? tuning::kConfirmed : tuning::kCandidate), best.anywhere);
      if (banded)
        scan(spectrum, frame, band_low, band_high, threshold(tuning::kCandidate), best.in_band);
    }
  }
  if (!banded) best.in_band = best.anywhere;
  return best;
}

// The median of five blocks' means passes over a line, and follows a filter's edge.
void Spectrogram::measure_noise(const RecordSpectrum& spectrum, Index length) {
  const double independent = static_cast<double>(length) / (spectrum.iq() ? 1 : 2);
  noise_blocks_ = spectrum.bins() / kBlock;
  while (noise_blocks_ > 1 && static_cast<double>(noise_blocks_ * kBlock) > 1.5 * independent)
    noise_blocks_ /= 2;
  bins_in_block_ = spectrum.bins() / noise_blocks_ / kBlock * kBlock;
  noise_blocks_ = spectrum.bins() / bins_in_block_;
  kernels().block_peaks(spectrum.power(), bins_in_block_, noise_blocks_, sums_.data(),
                        peaks_.data());
  const float scale = 1 / static_cast<float>(bins_in_block_ * length);
  energy_ = kernels().single.summarize(sums_.data(), noise_blocks_).sum /
            static_cast<double>(spectrum.bins());
  const Index last = noise_blocks_ - 1;
  for (Index k = 0; k <= last; ++k) {
    // Beyond its ends, a real spectrum is mirrored and an I/Q spectrum repeats.
    const auto at = [&](Index j) {
      if (j >= 0 && j <= last) return sums_[j];
      return sums_[spectrum.iq() ? (j + 2 * noise_blocks_) % noise_blocks_
                                 : std::clamp<Index>(j < 0 ? -j - 1 : 2 * last + 1 - j, 0, last)];
    };
    const float a = at(k - 2), b = at(k - 1), c = at(k + 1), d = at(k + 2);
    const float low = std::max(std::min(a, b), std::min(c, d)),
                high = std::min(std::max(a, b), std::max(c, d));
    noise_[k] = scale * std::max(std::min(low, high), std::min(std::max(low, high), sums_[k]));
    humps_[k] = std::clamp(scale * (sums_[k] - peaks_[k]), noise_[k], 3 * noise_[k]);
  }
  mean_noise_ = kernels().single.summarize(noise_.data(), noise_blocks_).sum /
                static_cast<double>(noise_blocks_);
  noise_values_ = std::min(independent, 3 * independent / static_cast<double>(noise_blocks_));
}

double Spectrogram::noise_in(double blocks) const {
  const double place = std::clamp(blocks - 0.5, 0.0, static_cast<double>(noise_blocks_ - 1));
  const auto k = static_cast<Index>(place);
  const double next = noise_[std::min(k + 1, noise_blocks_ - 1)];
  return noise_[k] + (place - static_cast<double>(k)) * (next - noise_[k]);
}

double Spectrogram::noise_under(double frequency, double life) const {
  const RecordSpectrum& whole = *scales_[0].spectrum;
  const double block = whole.frequency(static_cast<double>(bins_in_block_)) - whole.frequency(0);
  const double width = std::max(1 / (kTwoPi * life), 0.0), blurred = width + block / 3;
  double sum = 0, weights = 0;
  for (Index k = 0; k < noise_blocks_; ++k) {
    const double centre = whole.frequency(0) + (static_cast<double>(k) + 0.5) * block;
    // A Lorentzian, whose top is spread over a block.
    const double apart = square(wrap_turns(centre - frequency)),
                 scale = apart < square(block) ? blurred : width;
    const double weight = scale / (square(scale) + apart);
    sum += weight * humps_[k], weights += weight;
  }
  return sum / weights;
}

void Spectrogram::scan(const RecordSpectrum& spectrum, Span frame, double low, double high,
                       double threshold, Peak& best) {
  const float* power = spectrum.power();
  const auto size = static_cast<double>(frame.size());
  const Index first = nearest(spectrum.bin(low)),
              stop = std::min(nearest(spectrum.bin(high)) + 1, spectrum.bins());
  // A frame's edges spread the noise of a pass band over a stop band.
  const double leaked = 8 * mean_noise_ / size;
  const double pitch = static_cast<double>(scales_[0].spectrum->bins()) /
                       static_cast<double>(spectrum.bins() * bins_in_block_);
  const auto noise_at = [&](Index bin) { return noise_in(pitch * static_cast<double>(bin)); };
  // Without zeros to fill the frame, a peak between two bins is lower. Its higher side tells where.
  const double most_lost =
      spectrum.frequency(1) - spectrum.frequency(0) > 0.75 / size ? square(kPi / 2) : 1;
  const auto lost = [&](Index k) {
    if (most_lost == 1 || k == 0 || k + 1 == spectrum.bins()) return 1.0;
    const double side = std::sqrt(std::max(power[k - 1], power[k + 1]) / power[k]),
                 angle = kPi * side / (1 + side) + 1e-9;
    return square(angle / std::sin(angle));
  };
  double above = noise_at(first);
  for (Index block = first / kBlock; block * kBlock < stop; ++block) {
    const double below = std::exchange(above, noise_at((block + 1) * kBlock));
    if (peaks_[block] <=
        std::max(best.energy / most_lost, threshold * (std::min(below, above) + leaked)) * size)
      continue;
    const Span bins{std::max(first, block * kBlock), std::min(stop, (block + 1) * kBlock)};
    const Index k = bins.start + kernels().argmax(power + bins.start, bins.size());
    const double frequency = spectrum.frequency(static_cast<double>(k));
    const double noise = noise_at(k) + leaked, energy = power[k] / size - noise;
    const bool is_top = (k == 0 || power[k] >= power[k - 1]) &&
                        (k + 1 == spectrum.bins() || power[k] >= power[k + 1]);
    if (is_top && std::abs(frequency) >= slowest_ && energy > (threshold - 1) * noise &&
        energy * lost(k) > best.energy)
      best = {frequency, energy * lost(k), frame};
  }
}

}  // namespace fidfreq
