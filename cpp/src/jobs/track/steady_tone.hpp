// What earlier intervals of a track have shown of a tone beside the line, or of the offset.
#pragma once

#include "signal/basics.hpp"

namespace fidfreq {

// A Kalman filter on the tone's complex size and on that size's change in an interval.
class SteadyTone {
 public:
  // `variance` is that of either part of a size which one interval gives. An offset does not turn.
  SteadyTone(double cycles, Complex size, double variance, bool turns)
      : cycles_(cycles),
        size_(size),
        of_size_(variance),
        of_change_(turns ? 12 * variance : 0),
        turns_(turns) {}

  [[nodiscard]] double cycles() const { return cycles_; }  // in an interval
  [[nodiscard]] Complex size() const { return size_; }     // at the interval's centre
  [[nodiscard]] double error() const { return std::sqrt(of_size_); }
  // One sighting may be a passing disturbance.
  [[nodiscard]] bool is_known() const { return !turns_ || updated_; }

  // It was not seen in this interval. Returns false once it seems to be gone.
  bool overlook() {
    constexpr int kMostMissed = 3;
    return updated_ && ++missed_ <= kMostMissed;
  }

  // Goes on to the next interval.
  void advance() {
    size_ *= turn(cycles_);
    of_size_ += 2 * shared_ + of_change_, shared_ += of_change_;
    (turns_ ? of_change_ : of_size_) += wander_;
  }

  // Misses that are larger than the variances foretell show that the tone wanders, as the mains
  // does.
  void update(double cycles, Complex size, double variance) {
    constexpr double kChance = 4;      // variances, which a miss exceeds once in 50 intervals
    constexpr double kLearning = 0.1;  // the share of a miss's surplus that goes into the wander
    constexpr double kUnseen = 0.02;   // variances: so slow a wander may not have shown yet
    constexpr double kLost = 0.25;     // cycles: the phase no longer says how often it has turned
    const Complex miss = size - size_;
    const double expected = of_size_ + variance, found = std::norm(miss) / 2;
    wander_ = std::max(wander_ + kLearning * (found - (turns_ ? 1 : kChance) * expected),
                       turns_ ? kUnseen * variance : 0);
    const double excess = std::max(found - kChance * expected, 0.0);
    of_size_ += excess, updated_ = true, missed_ = 0;
    if (turns_) of_change_ += excess, shared_ += excess;
    const double whole = of_size_ + variance + 1e-300;
    size_ += of_size_ / whole * miss;
    if (turns_) cycles_ += shared_ / whole * std::arg(size * std::conj(size - miss)) / kTwoPi;
    if (turns_ && std::abs(cycles - cycles_) > kLost) cycles_ = cycles;
    of_change_ -= square(shared_) / whole;
    shared_ *= variance / whole, of_size_ *= variance / whole;
  }

 private:
  double cycles_;
  Complex size_;
  double of_size_, of_change_, shared_ = 0, wander_ = 0;  // variances, and a covariance
  int missed_ = 0;
  bool turns_, updated_ = false;
};

}  // namespace fidfreq
