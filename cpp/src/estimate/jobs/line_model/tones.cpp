#include "estimate/jobs/line_model/tones.hpp"

#include "estimate/jobs/line_model/tuning.hpp"

namespace fidfreq::jobs {
namespace {

// True if a peak at 0 Hz decays as the line does. It is then another line, such as a solvent's.
bool is_on_resonance(const Peak& other, const Peak& line) {
  constexpr double kAlike = 3;
  constexpr double kDecays = 0.25;  // of its trial; an offset seems to live for 0.3
  return kAlike * other.life > line.life && other.life < kAlike * line.life &&
         other.life < kDecays * static_cast<double>(other.length);
}

}  // namespace

Kinship kinship(const Peak& other, const Peak& line, bool iq) {
  constexpr double kDrift = 8;  // cycles in which a hump near 0 Hz is still baseline
  const auto apart = [&](double frequency) {
    const double direct = separation(other.frequency, frequency);
    return iq ? direct : std::min(direct, separation(other.frequency, -frequency));
  };
  const double cycles = apart(line.frequency) * tuning::kWindowInLives * line.life;
  const double slow = std::abs(other.frequency);
  const double slow_cycles = slow * static_cast<double>(other.length);
  // In an I/Q record, a peak whose foot is clear of 0 Hz turns one way, as no drift does.
  const bool drifts =
      other.at_zero() || (slow_cycles < kDrift && kDrift * slow < std::abs(line.frequency) &&
                          !(iq && slow > other.width));
  if (drifts && !(iq && is_on_resonance(other, line))) return Kinship::kOwn;
  constexpr double kManyCycles = 25;  // in a life: the smoothing then nulls an image of any size
  if (iq && std::abs(line.frequency) * line.life > kManyCycles &&
      apart(-line.frequency) < line.width / 2)
    return Kinship::kOwn;
  if (other.height < line.height / 3 && !(other.steady() && !line.steady())) {
    for (const int multiple : {-1, 2, 3, 4, 5, 7, 9}) {
      const bool plausible =
          cycles > 3 || multiple < 0 || std::abs(multiple * line.frequency) < 0.5;
      if ((iq || multiple > 0) && plausible && (multiple < 4 || other.height < line.height / 20) &&
          apart(multiple * line.frequency) < std::abs(multiple) * line.width / 2)
        return Kinship::kOwn;
    }
    if (cycles < tuning::kSatellite) return Kinship::kSatellite;
  }
  return other.steady() && cycles > tuning::kDistantTone ? Kinship::kDistantTone
                                                         : Kinship::kNeighbour;
}

void subtract_tone(Canvas& canvas, const Peak& tone, Index origin) {
  constexpr Index kChunk = 256;
  const Index length = canvas.signal().length;
  const double exponent[] = {std::log(std::abs(tone.amplitude)), std::arg(tone.amplitude), 0,
                             kTwoPi * tone.frequency};
  double values[2][kChunk];
  for (Index first = canvas.first(); first < length; first += kChunk) {
    const Index n = std::min(kChunk, length - first);
    kernels().exponential(exponent, 1, static_cast<double>(first - origin), 1, n, values[0],
                          values[1]);
    for (int c = 0; c < 2; ++c) {
      float* x = canvas.edit(c);
      for (Index i = 0; x && i < n; ++i) x[first + i] -= static_cast<float>(values[c][i]);
    }
  }
}

int remove_distant_tones(Canvas& canvas, const Peaks& peaks) {
  int removed = 0;
  for (int j = 0; j < peaks.count; ++j) {
    const Peak& tone = peaks.others[j];
    if (kinship(tone, peaks.line, canvas.signal().im != nullptr) != Kinship::kDistantTone) continue;
    subtract_tone(canvas, tone, peaks.start);
    ++removed;
  }
  return removed;
}

}  // namespace fidfreq::jobs
