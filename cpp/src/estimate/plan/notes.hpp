// What a stage did or saw. Result.explain() puts each note into words.
#pragma once

#include <cstdint>

namespace fidfreq {

// clang-format off
// NOLINTNEXTLINE(bugprone-macro-parentheses)
#define FIDFREQ_NOTES(X)                                                                   \
  /* Why there is no frequency. */                                                         \
  X(Constant) X(NoPeak) X(OutsideBand) X(TooFewCycles) X(LikeNoise) X(EmptyWindow)         \
  /* What was passed over or removed. */                                                   \
  X(HeaderWords) X(Transient) X(Tones) X(Neighbours) X(Baseline) X(Image) X(Harmonics)     \
  X(Drive) X(SecondPulse) X(CloseChoice)                                                   \
  /* How the fit was made. */                                                              \
  X(Direct) X(Stretched) X(LowerOrder) X(UsualSmoothing) X(FewerPoints) \
  /* What is behind a flag. */                                                             \
  X(Mains) X(PulseTrain) X(NotExponential) X(Echo) X(OtherShape)        \
  X(NotLorentzian) X(Unconfirmed) X(TooManyLines) X(MayBeOffset) X(Unexplained)
// clang-format on

enum class Note {
#define FIDFREQ_NOTE(name) k##name,
  FIDFREQ_NOTES(FIDFREQ_NOTE)
#undef FIDFREQ_NOTE
};

struct Notes {
  void add(Note note, bool holds = true) {
    bits |= static_cast<std::uint32_t>(holds) << static_cast<int>(note);
  }
  void add(Notes others) { bits |= others.bits; }
  [[nodiscard]] bool has(Note note) const { return (bits >> static_cast<int>(note) & 1) != 0; }

  std::uint32_t bits = 0;
};

}  // namespace fidfreq
