#include "estimate/search/onset.hpp"

#include <array>

#include "estimate/plan/tuning.hpp"
#include "signal/demodulator.hpp"

namespace fidfreq {
namespace {

// The first sample of `near` to leave the quiet level, if the record then stays loud; else 0.
Index jump_in(Signal x, Span near, const Level& quiet, double loud) {
  const double limit = std::max(25 * quiet.power, 0.02 * loud);
  double squares = quiet.power * static_cast<double>(near.start);
  Index at = near.start;
  for (; at < near.stop && std::norm(x[at] - quiet.mean) <= limit; ++at)
    squares += std::norm(x[at] - quiet.mean);
  const Index count = std::min({at / 2, kSummed, x.length - at});
  double after = 0;
  for (Index i = at; i < at + count; ++i) after += std::norm(x[i] - quiet.mean);
  const bool jumps =
      after * static_cast<double>(at) > tuning::kSharpOnset * squares * static_cast<double>(count);
  if (!jumps) return 0;
  // A slow wave that starts at a crest has already left its level just before.
  const double ratio =
      after * static_cast<double>(at) / (squares * static_cast<double>(count) + 1e-300);
  const Complex moved =
      level_of(x.part({at - at / 4, at})).mean - level_of(x.part({0, at - at / 4})).mean;
  return ratio > 10 * tuning::kSharpOnset || std::norm(moved) * static_cast<double>(at) < squares
             ? at
             : 0;
}

// A comb filter with this lag removes the line, its image and the offset. If the lag is whole
// periods, it removes the harmonics too. A line of few cycles cannot wait so long.
Index comb_lag(const Candidate& line) {
  constexpr double kLongest = 64, kLagsInLife = 32;
  const double periods = whole_periods(4, line.frequency);
  const bool affordable = periods * tuning::kFewestPeriods < line.envelope.life;
  return std::max<Index>(
      nearest(std::min(affordable ? periods : line.envelope.life / kLagsInLife, kLongest)), 1);
}

}  // namespace

// Takes the place where two blocks have the most power over all that came before, with one block
// between.
Index sharp_onset(const Record& record) {
  constexpr double kRounding = 1e-6;  // of a block's sum of squares
  const Index count = record.blocks();
  if (count < 6) return record.first();
  const float* squares = record.block_squares();
  const double loudest = squares[kernels().argmax(squares, count)] / kSummed;
  const auto power = [&](Index k, Complex level) {
    const double cross = (std::conj(level) * record.block_sum(k)).real();
    return (squares[k] - 2 * cross) / kSummed + std::norm(level);
  };
  Complex total = 0;
  Level quiet;
  double sum = 0, best = tuning::kSharpOnset, loud = 0, loudest_before = 0;
  Index block = 0;
  for (Index k = 1; k + 3 < count; ++k) {
    total += record.block_sum(k - 1), sum += squares[k - 1];
    const double share = 1 / static_cast<double>(k * kSummed);
    const Complex mean = total * share;
    const double variance =
        std::max(sum * share - std::norm(mean), kRounding * sum * share) + 1e-14 * loudest;
    if (best * variance > 4 * loudest) break;  // no later block can do better
    const double after = std::min(power(k + 1, mean), power(k + 2, mean));
    if (after > best * variance && after > tuning::kSharpOnset * loudest_before)
      best = after / variance, block = k, quiet = {mean, variance}, loud = after;
    // An earlier decay may be too brief to raise the mean power much, but it is no quiet.
    if (k > 2)
      loudest_before =
          std::max(loudest_before, std::min(power(k - 1, mean), power(k - 3, mean)) / 4);
  }
  if (block == 0) return record.first();
  const Signal x = record.signal().part({record.first(), record.signal().length});
  return record.first() + jump_in(x, {block * kSummed, (block + 2) * kSummed}, quiet, loud);
}

Index sharpest_change(Signal signal, Span span, double frequency) {
  constexpr Index kPart = 1024;
  const Index lag = std::clamp<Index>(nearest(ripple_period(frequency) / 4), 1, 16);
  const double factor = 1 + 2 * turn(frequency * static_cast<double>(lag)).real();
  const Index stop = std::min(span.stop, signal.length - 3 * lag);
  std::array<float, kPart> left{};
  double sum = 0, peak = 0;
  Index place = 0;
  for (Index first = span.start; first < stop; first += kPart) {
    const Index n = std::min(kPart, stop - first);
    left.fill(0);
    for (const float* channel : {signal.re, signal.im}) {
      if (channel) kernels().add_comb_power(channel + first, n, lag, factor, left.data());
    }
    sum += kernels().single.summarize(left.data(), n).sum;
    if (const Index k = kernels().argmax(left.data(), n); left[k] > peak)
      peak = left[k], place = first + k;
  }
  const double usual = std::max(sum - 2 * peak * static_cast<double>(lag), sum / 8) /
                       static_cast<double>(span.size());
  return peak > tuning::kUnsettled * usual ? place + lag : span.stop;
}

// What the comb filter leaves later on is noise and the line's own curvature. The transient is
// whatever stands out of that.
Index settled_start(Record& record, Index start, const Candidate& line) {
  constexpr Index kMost = 1024, kLeast = 8;
  const Index lag = comb_lag(line), reach = 3 * lag;
  const Index room = std::min(record.length(), line.span.stop) - start - reach;
  const Index searched =
      std::min({nearest(std::min(0.4 * line.envelope.life, 10.0 * static_cast<double>(lag) + 64)),
                room / 3, 2 * kMost / 3});
  const Index n = searched + std::min(std::max(searched / 2, 3 * kLeast), room - searched);
  if (searched < kLeast || !record.read_to(start + n + reach)) return start;

  std::array<float, kMost> left;  // NOLINT(*-member-init): filled as far as it is used
  std::fill_n(left.begin(), n, 0.0F);
  const Signal x = record.signal().part({start, start + n + reach});
  const double factor = 1 + 2 * turn(line.frequency * static_cast<double>(lag)).real();
  for (const float* channel : {x.re, x.im}) {
    if (channel) kernels().add_comb_power(channel, n, lag, factor, left.data());
  }
  const Level later = record.level({start + searched, start + n + reach});
  const double usual = kernels().single.summarize(&left[searched], n - searched).sum /
                       static_cast<double>(n - searched);
  const auto limit = static_cast<float>(
      std::max(tuning::kUnsettled * usual, square(tuning::kResidualFloor) * later.power));

  Index end = 0;
  for (Index i = 0; i < searched; ++i) {
    if (i == end + kLeast && kernels().single.extremes(&left[i], searched - i).max <= limit) break;
    if (left[i] <= limit) continue;
    // If the line is already there before it, this is a spike and no part of the pulse.
    if (i > end + kLeast) {
      const double power = level_of(x.part({end, i + reach})).power;
      if (power < 2 * later.power && 2 * power > later.power) break;
    }
    end = i + 1;
  }
  if (end == 0) return start;
  // The time that the transient took for its last fall tells how long it goes on unseen.
  const float peak = kernels().single.extremes(left.data(), end).max;
  const float tall = std::min(peak, limit * static_cast<float>(square(tuning::kPastTransient)));
  Index fell = end - 1;
  while (left[fell] < tall) --fell;
  const double further =
      2 * std::log(tuning::kPastTransient) / std::max(std::log(tall / limit), 1.0F);
  const Index most = std::max(end, searched - end);
  return start + end + std::min(nearest(further * static_cast<double>(end - 1 - fell)), most);
}

}  // namespace fidfreq
