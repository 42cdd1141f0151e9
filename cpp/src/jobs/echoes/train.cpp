#include "jobs/echoes/train.hpp"

#include <array>
#include <numeric>

#include "estimate/plan/tuning.hpp"
#include "fitting/decay.hpp"
#include "signal/fourier.hpp"

namespace fidfreq {
namespace {

using Values = std::vector<double>;
constexpr Index kLeastReach =
    8;                         // samples on each side of a centre, for an echo that can be measured
constexpr double kSurely = 5;  // errors

Values centres_from(double place, double period, double margin, const Wave& signal) {
  Values centres;
  const double first = place - period * std::floor((place - margin) / period);
  for (double k = 0; first + k * period < static_cast<double>(signal.size()) - 1 - margin; ++k)
    centres.push_back(first + k * period);
  return centres;
}

Values power_of(const Wave& wave) {
  Values power;
  for (const Complex value : wave) power.push_back(std::norm(value));
  return power;
}

double largest(const Values& values) { return *std::max_element(values.begin(), values.end()); }

// The mean of the places of a profile's excess, counted from its middle.
double centroid(const Values& excess) {
  const std::size_t middle = excess.size() / 2;
  double sum = 1e-300, moment = 0;
  for (std::size_t i = 0; i < excess.size(); ++i)
    sum += excess[i], moment += excess[i] * (static_cast<double>(i) - static_cast<double>(middle));
  return moment / sum;
}

// The centroid of the upper half of the folded profile.
double tallest_place(const Wave& signal, double period) {
  constexpr double kHarmonics = 12;  // of the period, which the smoothing keeps
  const Index reach = nearest(period / 2), size = 2 * reach + 1;
  const Rows rows(signal, centres_from(period / 2, period, 0, signal), reach);
  const Values power = rows.mean_power(), total = power_of(rows.sum(rows.best_phases()));
  // The sum shows a weak train, and the power one whose phases have no order.
  const bool is_ordered = largest(total) * std::reduce(power.begin(), power.end()) >
                          largest(power) * quantile(total, 0.5) * static_cast<double>(size);
  Values excess = is_ordered ? total : power;
  const double floor = quantile(excess, 0.5);
  for (double& value : excess) value = std::max(value - floor, 0.0);
  Wave smooth(excess.begin(), excess.end());
  const Fourier fourier(size);
  fourier.forward(smooth.data());
  for (Index k = 0; k < size; ++k)
    smooth[k] *= std::exp(-square(static_cast<double>(std::min(k, size - k)) / kHarmonics));
  fourier.backward(smooth.data());
  const auto [low, top] = std::minmax_element(
      smooth.begin(), smooth.end(), [](Complex a, Complex b) { return a.real() < b.real(); });
  const Index place = top - smooth.begin();
  for (Index k = 0; k < size; ++k) excess[k] *= 2 * smooth[k].real() > (*low + *top).real() ? 1 : 0;
  std::rotate(excess.begin(), excess.begin() + (place + reach + 1) % size, excess.end());
  return static_cast<double>(place - reach) + centroid(excess) + period / 2;
}

// True if the signal falls along the train at this place of the period, as a pulse does not.
bool falls_at(const Wave& signal, double period, double place) {
  constexpr double kLeft = 0.6;  // of the first half's power, in the second
  const Rows rows(signal, centres_from(place, period, 0, signal), 2);
  const Index half = rows.count() / 2;
  double early = 0, late = 0;
  for (Index k = 0; k < half; ++k)
    early += energy_of(rows.each[k]), late += energy_of(rows.each[rows.count() - 1 - k]);
  return late < kLeft * early;
}

// The level of those places in the period that change no more than noise does; or else 0.
Complex offset_of(const Rows& rows) {
  constexpr double kQuietShare = 0.3, kLikeNoise = 1.5, kChanges = 10;
  const auto count = static_cast<double>(rows.count());
  const Wave mean = rows.sum(Wave(rows.count(), 1 / count));
  Values spread = rows.mean_power(), re, im;
  for (Index i = 0; i < rows.width(); ++i) spread[i] -= std::norm(mean[i]);
  const double limit = quantile(spread, kQuietShare);
  double noise = 0, quiet = 0;
  for (Index i = 1; i < rows.width(); ++i) {
    if (spread[i] > limit) continue;
    for (const Wave& row : rows.each) noise += std::norm(row[i] - row[i - 1]) / (2 * count);
    quiet += spread[i], re.push_back(mean[i].real()), im.push_back(mean[i].imag());
  }
  const bool rests = quiet < kLikeNoise * noise &&
                     largest(spread) * static_cast<double>(re.size()) > kChanges * noise;
  return rests ? Complex(quantile(re, 0.5), quantile(im, 0.5)) : 0;
}

// From the centre to where the echo has ended, or to the last valley before a pulse.
Index reach_of(const Rows& rows) {
  constexpr double kPulse = 1.5, kFloors = 1.2, kShare = 0.98;
  const Values power = rows.mean_power(), total = power_of(rows.sum(rows.best_phases()));
  const Index middle = rows.width() / 2;
  Values outward, both;
  for (Index i = 0; i <= middle; ++i) {
    outward.push_back(std::max(power[middle + i], power[middle - i]));
    both.push_back(power[middle + i] + power[middle - i] +
                   (total[middle + i] + total[middle - i]) / static_cast<double>(rows.count()));
  }
  const double top =
      *std::max_element(outward.begin(), outward.begin() + std::max<Index>(middle / 4, 1));
  const auto pulse = std::find_if(outward.begin(), outward.end(),
                                  [&](double value) { return value > kPulse * top; });
  const Index most =
      pulse == outward.end()
          ? middle
          : std::max<Index>(std::min_element(outward.begin(), pulse) - outward.begin(), 4);
  const double floor = kFloors * quantile({both.begin() + (middle + 1) / 2, both.end()}, 0.5);
  both.resize(most + 1);
  double sum = 0;
  for (double& value : both) value = sum += value - floor;
  const double enough = kShare * largest(both);
  const Index ended =
      std::find_if(both.begin(), both.end(), [&](double value) { return value > enough; }) -
      both.begin();
  return std::min(std::max(2 * (ended % (most + 1)), kLeastReach), most);
}

// Leaves out the rows before the first echo and after the last. The FID of the first pulse may lie
// just one period before the first echo, but has only the second half of the shape.
Span extent_of(const Rows& rows, const Factors& fit) {
  constexpr double kLeastHalf = 0.3;  // of the later echoes' sizes
  constexpr double kTail = 0.05;      // of the last echo, which may reach into the next row
  constexpr Index kLastSeen = 8;
  const Values& sizes = fit.sizes;
  const double surely = kSurely * fit.error;
  const Wave half(fit.shape.begin(), fit.shape.begin() + rows.width() / 2);
  Span extent{0, rows.count()};
  const auto most_of = [&](Index k) {
    return std::min(std::abs(inner(half, rows.each[k])) / (energy_of(half) + 1e-300) + 2 * surely,
                    sizes[k] + surely);
  };
  while (extent.start + 1 < extent.stop &&
         most_of(extent.start) <
             kLeastHalf * *std::max_element(sizes.begin() + extent.start, sizes.end()))
    ++extent.start;
  Index seen = extent.stop;
  while (seen > extent.start &&
         !(sizes[seen - 1] > std::max(surely, seen > 1 ? kTail * sizes[seen - 2] : 0)))
    --seen;
  if (seen == extent.stop || seen - extent.start < 3) return extent;
  // After the last echo that shows, the train goes on unless its decay says that it would show.
  const Index first = std::max(extent.start, seen - 1 - kLastSeen);
  Values places(seen - first);
  std::iota(places.begin(), places.end(), static_cast<double>(first));
  const Decay decay =
      fit_decay(places, {&sizes[first], &sizes[seen]}, fit.error, false, tuning::kPoorFit);
  const double tallest = largest(sizes);
  double missing = 0, rest = 0;
  for (Index k = seen; k < extent.stop; ++k) {
    const double expected = std::min(decay.at(static_cast<double>(k)), tallest);
    missing += expected * (expected - 2 * sizes[k]), rest += sizes[k];
  }
  const bool ends =
      decay.at(static_cast<double>(seen)) > surely && missing > square(surely) &&
      rest < std::max(3 * fit.error * std::sqrt(extent.stop - seen), kTail * sizes[seen - 1]);
  return {extent.start, ends ? seen : extent.stop};
}

// The variance of the noise that the rows' second differences show.
double roughness_of(const Rows& rows, double turning) {
  constexpr double kMedian = 4.16;  // 6 log(2)
  const Complex step = std::polar(1.0, turning);
  Values bends;
  for (const Wave& row : rows.each) {
    for (std::size_t i = 2; i < row.size(); ++i)
      bends.push_back(std::norm(row[i] * std::conj(step) - 2.0 * row[i - 1] + row[i - 2] * step));
  }
  return quantile(std::move(bends), 0.5) / kMedian;
}

// What is left if the odd and the even echoes each have a shape, as imperfect pulses make them. The
// first echo often differs from both.
double variance_by_turns(const Wave& signal, const Values& centres, Index reach, bool is_real) {
  constexpr std::size_t kFewest = 9;
  if (centres.size() < kFewest) return kInfinity;
  std::array<Values, 2> turns;
  for (std::size_t k = 1; k < centres.size(); ++k) turns[k % 2].push_back(centres[k]);
  return (Factors(Rows(signal, turns[0], reach), is_real).variance +
          Factors(Rows(signal, turns[1], reach), is_real).variance) /
         2;
}

}  // namespace

Index Train::reach(double threshold) const {
  constexpr Index kEnough = 20;
  constexpr double kFaintest = 0.15, kSteady = 400;  // the smoothed power is good to 5% of its top
  const Values power = power_of(total);
  const Index middle = rows.width() / 2;
  const double noise = 2 * square(size_error) * energy_of(total) / largest(power);
  const Index width = std::min(nearest(kSteady * noise / largest(power)), middle / 8);
  Values sums{0};
  for (const double value : power) sums.push_back(sums.back() + value - noise);
  const auto around = [&](Index i) {
    return sums[std::min(i + width + 1, rows.width())] - sums[std::max<Index>(i - width, 0)];
  };
  const auto fall_to = [&](double share) {
    Index i = 0;
    while (i < middle &&
           around(middle + i) + around(middle - i) >= 2 * square(share) * around(middle))
      ++i;
    return i;
  };
  return std::min(
      std::max({fall_to(threshold), std::min(kEnough, fall_to(kFaintest)), kLeastReach}), middle);
}

double place_of_echoes(const Wave& signal, double period, double seen) {
  constexpr double kSame = 0.05;  // of the period
  const double place = tallest_place(signal, period);
  const bool is_other_part =
      std::isnan(seen) || (separation(seen / period, place / period) > kSame &&
                           falls_at(signal, period, seen) && falls_at(signal, period, place));
  return is_other_part ? place : seen;
}

std::optional<Train> fold(Wave signal, double period, double place, bool is_real, bool is_given) {
  constexpr double kLopsided = 0.2;   // of the reach: a swept echo's top lies at one end of it
  constexpr double kLeastExcess = 7;  // errors of the sum's energy
  const auto half = static_cast<Index>(period / 2);
  if (const Values whole = centres_from(place, period, period / 2, signal);
      !is_real && whole.size() > 2) {
    const Complex offset = offset_of(Rows(signal, whole, half));
    for (Complex& value : signal) value -= value == 0.0 ? 0 : offset;
  }
  Values centres;
  Index reach = 0;
  for (int round = 0; round < 2; ++round) {
    reach = reach_of(Rows(signal, centres_from(place, period, 0, signal), half));
    // An echo that the record's end cuts cannot be compared with the others.
    centres = centres_from(place, period, static_cast<double>(reach) / 2, signal);
    if (centres.size() < 2 || reach < kLeastReach) return {};
    const Rows rows(signal, centres, reach);
    const Factors fit(rows, is_real);
    const Span extent = extent_of(rows, fit);
    centres = Values(centres.begin() + extent.start, centres.begin() + extent.stop);
    Values excess = power_of(fit.shape);
    const double floor = 3 * quantile(excess, 0.25);
    for (double& value : excess) value = std::max(value - floor, 0.0);
    if (std::abs(centroid(excess)) < kLopsided * static_cast<double>(reach)) break;
    place += centroid(excess);
  }
  if (centres.size() < 2) return {};

  Train train{centres, Rows(signal, centres, reach), {}, {}, {}};
  const Factors fit(train.rows, is_real);
  train.weights = fit.weights;
  if (largest(fit.sizes) < 2 * kSurely * fit.error) {  // too weak for each echo to weigh itself
    const Decay decay = fit_decay(centres, fit.sizes, fit.error, false, tuning::kPoorFit);
    for (std::size_t k = 0; k < centres.size(); ++k)
      train.weights[k] = fit.phases[k] * std::abs(decay.at(centres[k]));
  }
  const double length = std::sqrt(energy_of(train.weights));
  for (Complex& weight : train.weights) weight /= length;
  train.total = train.rows.sum(train.weights);
  const auto width = static_cast<double>(train.rows.width());
  const double excess = energy_of(train.total) - fit.variance * width;
  if (!(excess > kLeastExcess * fit.variance * std::sqrt(width))) return {};
  // What one shape leaves must be small beside it, or else noise.
  const double noise = 1.1 * roughness_of(train.rows, turning_of(train.total)) * (is_real ? 4 : 1);
  const auto is_unlike = [&](double variance) {
    return (variance - noise) * width * static_cast<double>(centres.size()) > excess / 2;
  };
  if (!is_given && is_unlike(fit.variance) &&
      is_unlike(variance_by_turns(signal, centres, reach, is_real)))
    return {};
  const double top = std::sqrt(largest(power_of(fit.shape)));
  for (const double size : fit.sizes) train.sizes.push_back(size * top);
  train.size_error = fit.error * top, train.variance = std::min(fit.variance, noise);
  return train;
}

}  // namespace fidfreq
