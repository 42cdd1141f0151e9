#include "estimate/jobs/line_model/head.hpp"

#include "estimate/jobs/line_model/tuning.hpp"

namespace fidfreq::jobs {
namespace {

// The first sample of `near` to leave the quiet level, if the record then stays loud; else 0.
Index jump_in(Signal x, Span near, Complex level, double variance, double loud) {
  const double limit = std::max(25 * variance, 0.02 * loud);
  double squares = variance * static_cast<double>(near.start);
  Index at = near.start;
  for (; at < near.stop && std::norm(x[at] - level) <= limit; ++at)
    squares += std::norm(x[at] - level);
  const Index count = std::min({at / 2, kSummed, x.length - at});
  double after = 0;
  for (Index i = at; i < at + count; ++i) after += std::norm(x[i] - level);
  const bool jumps =
      after * static_cast<double>(at) > tuning::kSharpOnset * squares * static_cast<double>(count);
  return jumps ? at : 0;
}

}  // namespace

HeadFinder::HeadFinder(Index length, bool iq)
    : pitch_(padded<float>(length / kSummed + 1)),
      iq_(iq),
      sums_(2 * pitch_),
      squares_(2 * pitch_) {}

Complex HeadFinder::sum(Index block) const {
  return {sums_[block], iq_ ? sums_[pitch_ + block] : 0};
}

// The mean square about a level.
double HeadFinder::power(Index block, Complex level) const {
  const Complex total = sum(block);
  const double cross = level.real() * total.real() + level.imag() * total.imag();
  return (squares_[block] - 2 * cross) / kSummed + std::norm(level);
}

Head HeadFinder::find(const Record& record) {
  const Signal x = record.signal.part({record.first, record.signal.length});
  count_ = x.length / kSummed;
  kernels().block_sums(x.re, count_, sums_.data(), squares_.data());
  if (iq_) {
    kernels().block_sums(x.im, count_, &sums_[pitch_], &squares_[pitch_]);
    for (Index k = 0; k < count_; ++k) squares_[k] += squares_[pitch_ + k];
  }
  const Index onset = sharp_onset(x), from = (onset + kSummed / 2) / kSummed;
  const auto loud = static_cast<double>(loud_blocks(from) * kSummed);
  return {record.first + onset, onset > 0,
          record.first + onset + nearest(tuning::kPastTransient * loud),
          record.first + swell(from) * kSummed, is_symmetric(from)};
}

// Where two blocks have the most power over all that came before, with one block between.
Index HeadFinder::sharp_onset(Signal signal) const {
  constexpr double kRounding = 1e-6;  // of a block's sum of squares
  if (count_ < 6) return 0;
  const double loudest = squares_[kernels().argmax(squares_.data(), count_)] / kSummed;
  Complex total = 0, level = 0;
  double squares = 0, best = tuning::kSharpOnset, quiet = 0, loud = 0;
  Index block = 0;
  for (Index k = 1; k + 3 < count_; ++k) {
    total += sum(k - 1);
    squares += squares_[k - 1];
    const double share = 1 / static_cast<double>(k * kSummed);
    const Complex mean = total * share;
    const double variance =
        std::max(squares * share - std::norm(mean), kRounding * squares * share) + 1e-14 * loudest;
    if (best * variance > 4 * loudest) break;  // no later block can do better
    const double after = std::min(power(k + 1, mean), power(k + 2, mean));
    if (after > best * variance)
      best = after / variance, block = k, level = mean, quiet = variance, loud = after;
  }
  return block == 0 ? 0
                    : jump_in(signal, {block * kSummed, (block + 2) * kSummed}, level, quiet, loud);
}

Index HeadFinder::swell(Index from) const {
  constexpr float kFarAbove = 9;
  const Index end = (count_ - from) / 16;
  if (end < 2) return 0;
  const auto most = [&](Index first, Index n) {
    return first + kernels().argmax(&squares_[first], n);
  };
  const Index top = most(from + end, count_ - from - 2 * end);
  const float sustained = std::min(squares_[top - 2], squares_[top + 2 < count_ ? top + 2 : top]);
  return sustained >
                 kFarAbove * std::max(squares_[most(from, end)], squares_[most(count_ - end, end)])
             ? top
             : 0;
}

// True if the loudest hump has two slopes, and quiet before it. An FID has one, and a beat no
// quiet.
bool HeadFinder::is_symmetric(Index from) const {
  constexpr Index kShortest = 4;  // blocks
  constexpr double kAbove = 4;    // the top's power, over the quiet's
  if (count_ < 8 * kShortest) return false;
  Index top = kernels().argmax(squares_.data(), count_);
  const float nearly = 0.6F * squares_[top];  // of a train, the first counts
  for (top = 0; squares_[top] < nearly;) ++top;
  for (Index k = top, first = top;
       k < std::min(count_, first + first / 2) && squares_[k] > nearly / 4; ++k)
    top = squares_[k] > squares_[top] ? k : top;
  if (top < 4 * kShortest || top + 2 >= count_ || (from > 0 && top < from + 2)) return false;
  const Index lead = std::max(top / 4, kShortest);
  Complex level = 0;
  for (Index k = 0; k < lead; ++k) level += sum(k) / static_cast<double>(lead * kSummed);
  const auto smooth = [&](Index k) {
    return (power(k - 1, level) + power(k, level) + power(k + 1, level)) / 3;
  };
  double quiet = 0;
  for (Index k = 0; k < lead; ++k) quiet += power(k, level) / static_cast<double>(lead);
  const double height = smooth(top) - quiet;
  const auto reach = [&](Index side, double share) {
    Index k = top;
    while (k + side > 0 && k + side + 1 < count_ && smooth(k) - quiet > share * height) k += side;
    return std::abs(k - top);
  };
  const Index rise = reach(-1, 0.1) - reach(-1, 0.55), fall = reach(1, 0.1) - reach(1, 0.55);
  const Index whole = reach(-1, 0.1) + reach(1, 0.1);
  return height > kAbove * quiet && rise >= kShortest / (iq_ ? 2 : 1) && 2 * rise > fall &&
         10 * rise > whole && 2 * fall > rise && top - reach(-1, 0.1) > lead + rise;
}

// The blocks in which a loud start falls to the power of the second tenth of the record.
Index HeadFinder::loud_blocks(Index from) const {
  const Index tenth = (count_ - from) / 10;
  if (tenth < 2) return 0;
  double usual = 0;
  for (Index k = from + tenth; k < from + 2 * tenth; ++k)
    usual += squares_[k] / static_cast<double>(tenth);
  Index end = from;
  for (Index k = from; k < std::min(end + 4 + (end - from), from + tenth); ++k) {
    if (squares_[k] > tuning::kLoudHead * usual) end = k + 1;
  }
  while (end > from && end < from + tenth && squares_[end] > 2 * usual) ++end;
  return end - from;
}

}  // namespace fidfreq::jobs
