#include "estimate/baseband/grid.hpp"

#include "estimate/plan/tuning.hpp"

namespace fidfreq {
namespace {

constexpr double kUsualShare = 0.7;

// A window that is given starts where it was asked to, unless the pulse spoils its first third.
Span usable_samples(const Settings& settings, const Candidate& line) {
  if (!settings.has_window()) return line.span;
  const Span given = settings.window(line.t0);
  const Index start = std::max(given.start, line.onset);
  const bool waits = 3 * (line.span.start - start) < std::min(given.stop, line.span.stop) - start;
  return {waits ? std::max(start, line.span.start) : start, line.span.stop};
}

}  // namespace

double end_share(const Settings& settings, const Envelope& envelope) {
  // A flat top ends in a zero, which no series can pass.
  if (settings.single_line()) return envelope.is_lorentzian() ? 0.004 : 0.04;
  if (settings.method == FIDFREQ_METHOD_ADAPTIVE) return envelope.is_lorentzian() ? 0.04 : 0.25;
  return settings.threshold;
}

Grid grid_for(const Settings& settings, const Candidate& line, Extent extent, double work) {
  constexpr double kBeyond =
      1.25;  // the envelope is only rough, so the points go this much further
  constexpr double kCoarsest =
      1.5;  // the whole model may have so many times fewer points in the window
  const Span usable = usable_samples(settings, line);
  const auto room = static_cast<double>(std::max<Index>(usable.size(), 1));
  const auto window_to = [&](double share) {
    return std::clamp(settings.finds_stop()
                          ? line.envelope.time_to(share)
                          : static_cast<double>(settings.window(line.t0).stop - usable.start),
                      1.0, room);
  };
  const double share = end_share(settings, line.envelope), window = window_to(share);
  const double period = ripple_period(line.frequency);
  const double needed = tuning::kFewestPeriods * period;
  const bool own_threshold = share == settings.threshold;

  Grid grid;
  grid.start = usable.start;
  grid.mirrored =
      window_to(own_threshold ? share : kUsualShare) < needed * (settings.finds_stop() ? 1 : 1.5) ||
      room < 2 * needed;
  grid.real = grid.mirrored && !settings.iq;
  grid.carrier = !grid.real ? line.frequency : line.frequency < 0.25 ? 0 : 0.5;

  const double span = std::min(extent == Extent::kWindow && !grid.real
                                   ? kBeyond * window
                                   : std::max((!grid.real       ? 1
                                               : settings.quick ? 0.5
                                                                : 1.5) *
                                                  tuning::kModelLives * line.envelope.life,
                                              kBeyond * window),
                               room);
  const double affordable =
      std::clamp<double>(work / (tuning::kModelledPointWork * (grid.real ? 3 : 1)),
                         tuning::kWindowPoints, tuning::kMostQuickPoints);
  const double most = settings.quick ? std::floor(affordable) : tuning::kMostPoints;
  const double fine =
      window / (own_threshold ? tuning::kWindowPoints : 1.5 * tuning::kWindowPoints);
  // An I/Q receiver's faults show only over the whole decay, however few the points are.
  const bool spans_decay = settings.quick && grid.mirrored && !grid.real;
  double width = std::clamp(span / most, fine, (spans_decay ? 3 : 1) * kCoarsest * fine);
  if (grid.real) {
    const double widest = std::max(period / tuning::kPointsInCycle, kBeyond * window / most);
    width = std::max(std::floor(std::min(std::max(width, span / most + 1), widest)), 1.0);
  } else if (grid.mirrored) {
    width = std::ceil(width);
  } else {
    width =
        whole_periods(std::max(width, std::min(tuning::kCleanWidth, window / 28)), line.frequency);
  }
  grid.smoothing = smoothing_of(width);
  const Index fewest = extent == Extent::kWindow || (settings.quick && grid.real)
                           ? tuning::kNoisePoints
                           : tuning::kMostPoints / 4;
  grid.count = std::min({std::max(nearest(span / width), fewest), nearest(most),
                         grid.smoothing.points_in(usable.size())});
  return grid;
}

Grid grid_over(Span span, double frequency, bool iq) {
  constexpr double kFewest = 128;  // the smoothing loses two of them, which costs 2% in frequency
  const auto n = static_cast<double>(span.size());
  const double period = ripple_period(frequency);
  Grid grid;
  grid.start = span.start;
  grid.real = !iq && n < kFewest * std::max(period, tuning::kCleanWidth);
  grid.carrier = !grid.real ? frequency : frequency < 0.25 ? 0 : 0.5;
  const double width =
      grid.real ? std::floor(std::min(period / tuning::kPointsInCycle, n / (2 * kFewest)))
      : iq      ? std::floor(n / (2 * kFewest))
                : period * std::floor(n / kFewest / period);
  grid.smoothing = smoothing_of(std::max(width, 1.0));
  grid.count = width > 1 ? std::min(grid.smoothing.points_in(span.size()), kMostSpanPoints) : 0;
  return grid;
}

Grid grid_for(const Template& shape, const Candidate& line, Index first_usable) {
  constexpr double kRoom = 0.15;  // the template leaves so much room at its ends
  const double learnt = ripple_period(shape.frequency / shape.sample_rate),
               period = ripple_period(line.frequency);
  const double whole =
      period * std::max(std::round(shape.width / std::max(period, learnt / 2)), 1.0);
  Grid grid;
  grid.carrier = line.frequency;
  grid.mirrored = shape.iq != 0 && period > (1 + kRoom) * shape.width;
  grid.smoothing = {grid.mirrored
                        ? shape.width
                        : std::clamp(whole, shape.width * (1 - kRoom), shape.width * (1 + kRoom)),
                    3, static_cast<Index>(shape.stride)};
  grid.start = nearest(line.t0 + shape.first) - grid.smoothing.reach();
  grid.count = std::min<Index>(shape.count, grid.smoothing.points_in(line.span.stop - grid.start));
  if (grid.start < first_usable || grid.count < Template::kFewestPoints / 2) grid.count = 0;
  return grid;
}

}  // namespace fidfreq
