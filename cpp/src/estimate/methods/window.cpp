#include "estimate/methods/window.hpp"

#include "estimate/plan/tuning.hpp"

namespace fidfreq {
namespace {

// The error of the smooth envelope at the first point, where it is largest.
double envelope_error(const Model& model) {
  const Baseband& points = *model.points;
  const double share = std::min(square(model.terms + 1) / static_cast<double>(points.count()), 1.0);
  return std::sqrt(model.measured_variance * points.whitener().density() * share *
                   (points.real() ? 2 : 1));
}

// The first point from `start` on that is below a level, or the count.
Index first_below(const Model& model, Index start, double level) {
  return start + kernels().run_above(model.size + start, model.points->count() - start, level);
}

}  // namespace

Window choose_window(const Subject& subject, Index start, double share, Index fewest) {
  const Model& model = subject.model;
  const Grid& grid = subject.grid();
  const Settings& settings = subject.settings();
  Window window;
  if (!settings.finds_stop()) {
    const Index stop = settings.window(subject.line.t0).stop;
    window.points = {start, std::min(grid.smoothing.points_in(stop - grid.start), grid.count)};
    if (window.points.size() < fewest || stop > subject.line.span.stop + 1)
      window.stretch = kInfinity;
    return window;
  }
  const double top = model.size[start];
  Index fallen = first_below(model, start, share * top);
  // The last point is the one that is nearest to the threshold.
  if (fallen > start && fallen < grid.count &&
      model.size[fallen - 1] + model.size[fallen] > 2 * share * top)
    ++fallen;
  window.reached =
      fallen < grid.count || grid.samples({0, grid.count + 1}).stop > subject.line.span.stop;
  Index stop = std::max(fallen, start + fewest);
  if (grid.real) {
    const double cycles = tuning::kSeparatingCycles * ripple_period(subject.line.frequency);
    stop = std::max(stop,
                    std::min(start + nearest(cycles / static_cast<double>(grid.smoothing.stride)),
                             first_below(model, start, tuning::kFaintest * top)));
  }
  window.points = {start, std::min(stop, grid.count)};
  // The polynomial's bias depends on how long after the pulse the window ends.
  const double pulse = std::max(subject.line.t0, static_cast<double>(subject.line.onset));
  const auto end = [&](Index point) { return grid.time(static_cast<double>(point)) - pulse; };
  // That of an exponential's has not grown as long as its envelope is high.
  const double falls = std::log(model.size[window.points.stop - 1] / top) / std::log(share);
  window.stretch = window.points.size() < fewest ? kInfinity
                                                 : std::min(end(window.points.stop) / end(fallen),
                                                            std::sqrt(std::max(falls, 1.0)));
  return window;
}

double amplitude_at(const Subject& subject, Index point) {
  const Grid& grid = subject.grid();
  const double* size = subject.model.size + point;
  const double lead =
      static_cast<double>(grid.smoothing.reach()) / static_cast<double>(grid.smoothing.stride);
  const double fall = point + 1 < grid.count ? std::clamp(size[0] / size[1] - 1, 0.0, 0.5) : 0;
  const double gain =
      grid.real ? subject.points().demodulator().gain(subject.line.frequency - grid.carrier) : 1;
  return size[0] * (1 + lead * fall) / gain;
}

double envelope_at(const Subject& subject, double time) {
  const Grid& grid = subject.grid();
  const double* size = subject.model.size;
  const double place = (time - grid.time(0)) / static_cast<double>(grid.smoothing.stride);
  const Index k = std::clamp<Index>(nearest(place - 0.5), 0, grid.count - 2);
  const double value = size[k] + (place - static_cast<double>(k)) * (size[k + 1] - size[k]);
  return std::max(value, size[k + 1] / 2) /
         subject.points().demodulator().gain(subject.line.frequency - grid.carrier);
}

// A parabola through three values of the envelope's logarithm carries it back to the pulse, and on
// if the points end early.
double decay_time(const Subject& subject) {
  const Model& model = subject.model;
  const Grid& grid = subject.grid();
  const Index first = model.start;
  const Index last =
      std::min(first_below(model, first, model.size[first] * std::exp(-1.0)), grid.count - 1);
  const Index half = (last - first) / 2;
  const double* size = model.size + first;
  if (half < 1 || !(size[2 * half] < size[0])) return subject.line.envelope.life;
  const double unit = static_cast<double>(half * grid.smoothing.stride);
  const double early = std::log(size[0] / size[half]), whole = std::log(size[0] / size[2 * half]);
  double bend = whole / 2 - early;
  if (!(bend > 2 * envelope_error(model) / size[half])) bend = 0;
  // The fall is slope u + bend u^2, with u in units from the first point, and the pulse at -lead.
  double slope = whole / 2 - 2 * bend;
  const double lead = std::min({(grid.time(static_cast<double>(first)) - subject.line.t0) / unit,
                                1.0, bend > 0 ? std::max(slope / (2 * bend), 0.0) : 0});
  slope -= 2 * bend * lead;
  return unit * 2 / (slope + std::sqrt(square(slope) + 4 * bend));
}

double time_to(const Model& model, double share) {
  const Index fallen = first_below(model, model.start, share * model.size[model.start]);
  return fallen < model.points->count()
             ? static_cast<double>((fallen - model.start) * model.points->grid().smoothing.stride)
             : kInfinity;
}

double significant_fall(const Model& model) {
  const Index n = model.points->count() - model.start, third = std::max<Index>(n / 3, 1);
  const double* size = model.size + model.start;
  const double early = kernels().summarize(size, third).sum,
               late = kernels().summarize(size + n - third, third).sum;
  const double error = std::sqrt(2 * static_cast<double>(third) * model.measured_variance *
                                 model.points->whitener().density());
  return early - late > tuning::kSeenDecay * error ? 1.5 * (1 - late / early) : 0;
}

bool swells(const Model& model) {
  constexpr double kSwell = 1.1;  // a receiver that recovers from the pulse gives less
  const double top =
      kernels().extremes(model.size + model.start, model.points->count() - model.start).max;
  // A dead time that was too weak to see makes the very first points low.
  const Index soon = model.start + (model.points->count() - model.start) / 32;
  return top >
         kSwell * std::max(model.size[model.start], model.size[soon]) + 5 * envelope_error(model);
}

bool starts_low(const Model& model) {
  constexpr double kLow = 0.8;
  const double top =
      kernels().extremes(model.size, std::max<Index>(model.points->count() / 4, 1)).max;
  return model.size[0] < kLow * top - 2 * envelope_error(model);
}

// Since its spectrum is positive, a free decay whose power has fallen by x after some time has
// fallen by at most 4 x after twice that time.
bool falls_freely(const Model& model) {
  const double* size = model.size + model.start;
  const Index last = model.points->count() - 1 - model.start;
  const Index half =
      std::min(first_below(model, model.start, 0.7 * size[0]) - model.start, last) / 2;
  const Index quarter = half / 2;
  if (quarter < 1) return true;
  // For a parabola, which falls most slowly at first, this is an eighth of the whole fall.
  const double early = kernels().summarize(size, quarter).sum -
                       kernels().summarize(size + half - quarter, quarter).sum;
  return 16 * early > static_cast<double>(quarter) * (size[0] - size[2 * half]);
}

}  // namespace fidfreq
