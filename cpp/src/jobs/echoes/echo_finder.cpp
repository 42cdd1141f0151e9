#include "jobs/echoes/echo_finder.hpp"

#include "signal/demodulator.hpp"
#include "signal/fourier.hpp"
#include "signal/interruption.hpp"

namespace fidfreq {
namespace {

constexpr double kProminent = 6;  // times a point's noise, which noise reaches once in 1e8 points
// In widths of the smoothing. A pulse, however short, comes out 1.3 wide, with edges of 0.7.
constexpr double kNarrowest = 3.2, kSteepest = 1.15;
constexpr double kUsualWidth = 6;

// The envelope at one smoothing.
class View {
 public:
  View(const Settings& settings, Signal signal)
      : settings_(settings), signal_(signal), demodulator_(1), points_(0) {}

  // False if the record is too short for it.
  bool look(double frequency, double width) {
    allow_interruption();
    // With the offset gone, whole periods of the image are enough.
    width_ = settings_.iq ? std::round(width)
                          : whole_periods(width, frequency < 1.0 / 6 ? 2 * frequency : frequency);
    if (!(12 * width_ < static_cast<double>(signal_.length))) return false;
    const Smoothing smoothing{width_, 3, std::max<Index>(nearest(width_ / 2), 1)};
    demodulator_.tune(frequency, smoothing);
    demodulator_.run(signal_, {0, signal_.length}, 0, (signal_.length - 1) / smoothing.stride + 1,
                     points_);
    measure_noise();
    return true;
  }
  [[nodiscard]] double width() const { return width_; }
  [[nodiscard]] double noise() const { return noise_; }
  [[nodiscard]] Index point_at(double sample) const {
    return std::clamp<Index>(nearest(sample / static_cast<double>(points_.stride)), 0,
                             points_.count - 1);
  }
  [[nodiscard]] Index top_near(double sample) const;
  [[nodiscard]] Hump around(Index top) const;
  [[nodiscard]] std::vector<Hump> echoes() const;

 private:
  void measure_noise();
  [[nodiscard]] Index valley(Index top, Index side) const;
  [[nodiscard]] double fall_to(double level, Index top, Index valley) const;

  const Settings& settings_;
  Signal signal_;
  Demodulator demodulator_;
  Points points_;
  double width_ = 1, noise_ = 0;
};

// Second differences miss noise that is smooth, and the lowest levels overrate that of a dense
// train.
void View::measure_noise() {
  constexpr Index kMost = 2048;
  const Index lag = nearest(width_ / static_cast<double>(points_.stride)),
              step = points_.count / kMost + 1;
  std::vector<double> bends, levels;
  for (Index k = lag; k + lag < points_.count; k += step) {
    bends.push_back(std::norm(points_[k - lag] - 2.0 * points_[k] + points_[k + lag]));
    levels.push_back(points_.envelope[k]);
  }
  const Index apart = lag * points_.stride;
  const double gain = 6 - (8 * demodulator_.overlap(apart) - 2 * demodulator_.overlap(2 * apart)) /
                              demodulator_.overlap(0);
  const double rough = std::sqrt(quantile(bends, 0.5) / (2 * std::log(2.0) * gain));
  constexpr double kLowQuarter = 0.759;  // of Rayleigh's distribution
  const double top = *std::max_element(points_.envelope.data(), &points_.envelope[points_.count]);
  noise_ = std::max({rough, std::min(quantile(levels, 0.25) / kLowQuarter, 2 * rough), 1e-5 * top});
}

// The lowest point before the envelope surely rises again.
Index View::valley(Index top, Index side) const {
  const double* e = points_.envelope.data();
  const double rise = std::max(4 * noise_, 0.1 * e[top]);
  Index lowest = top;
  for (Index k = top + side;
       k >= 0 && k < points_.count && e[k] <= std::min(e[top], e[lowest] + rise); k += side) {
    if (e[k] < e[lowest]) lowest = k;
  }
  return lowest;
}

// In samples. It counts the points above the level, so that noise does not shorten it.
double View::fall_to(double level, Index top, Index valley) const {
  const double* e = points_.envelope.data();
  double points = 0;
  for (Index k = top, side = valley > top ? 1 : -1; k != valley && e[k] > level - 3 * noise_;
       k += side) {
    const double high = std::max(e[k], e[k + side]), low = std::min(e[k], e[k + side]);
    points += low >= level ? 1 : high > level ? (high - level) / (high - low) : 0;
  }
  return points * static_cast<double>(points_.stride);
}

Hump View::around(Index top) const {
  const double* e = points_.envelope.data();
  const Index left = valley(top, -1), right = valley(top, 1);
  Hump hump;
  hump.height = e[top];
  hump.prominence = e[top] - std::max(e[left], e[right]);
  hump.centre = points_.time(static_cast<double>(top));
  hump.room = {left * points_.stride, std::min(right * points_.stride + 1, signal_.length)};
  // Each side is judged above its own valley, so that a step on either shows.
  const auto side = [&](Index valley, double share) {
    return fall_to(e[valley] + share * (e[top] - e[valley]), top, valley);
  };
  hump.width = side(left, 0.5) + side(right, 0.5);
  const double rise = side(left, 0.25) - side(left, 0.75),
               fall = side(right, 0.25) - side(right, 0.75);
  const double level = e[top] - 0.4 * hump.prominence;
  hump.centre += (fall_to(level, top, right) - fall_to(level, top, left)) / 2;
  hump.reach = (fall_to(settings_.threshold * e[top], top, left) +
                fall_to(settings_.threshold * e[top], top, right)) /
               2;
  // A Gaussian's edges take 0.43 of its width.
  const double steeper = std::min(rise, fall);
  hump.smooth = hump.width > kNarrowest * width_ && steeper > kSteepest * width_ &&
                steeper > 0.15 * hump.width && steeper > 0.25 * std::max(rise, fall);
  Complex advance = 0;
  for (Index k = point_at(hump.centre - hump.width / 3); k < point_at(hump.centre + hump.width / 3);
       ++k)
    advance += points_[k + 1] * std::conj(points_[k]);
  hump.frequency = wrap_turns(demodulator_.frequency() +
                              std::arg(advance) / (kTwoPi * static_cast<double>(points_.stride)));
  return hump;
}

// A line with sharp edges has side lobes, each half as wide as the echo, that fall as 1 / t.
bool is_lobe(const Hump& hump, const Hump& tall) {
  const double width = tall.smooth ? tall.width : 2 * tall.width;  // an FID is half of an echo
  return hump.width < 0.78 * width &&
         hump.height * std::abs(hump.centre - tall.centre) < 0.8 * width * tall.height;
}

std::vector<Hump> View::echoes() const {
  constexpr Index kLobes = 40, kTopsBetweenChecks = 8;
  Index tops = 0;
  const double* e = points_.envelope.data();
  std::vector<Hump> all, found;
  for (Index k = 0; k < points_.count; ++k) {
    const bool is_top = (k == 0 || e[k] > e[k - 1]) && (k + 1 == points_.count || e[k] >= e[k + 1]);
    if (!is_top || e[k] < kProminent * noise_) continue;
    if (++tops % kTopsBetweenChecks == 0) allow_interruption();
    const double low = e[valley(k, 1)];  // an FID has no valley before it
    if (e[k] - low > std::max((kProminent - 1) * noise_, e[k] / 4)) all.push_back(around(k));
  }
  const auto count = static_cast<Index>(all.size());
  for (Index j = 0; j < count; ++j) {
    const Hump& hump = all[j];
    if (hump.smooth && hump.prominence > std::max((kProminent - 1) * noise_, hump.height / 4) &&
        settings_.in_band(hump.frequency) &&
        std::none_of(
            &all[std::max<Index>(j - kLobes, 0)], all.data() + std::min(j + kLobes, count),
            [&](const Hump& tall) { return tall.height > 2 * hump.height && is_lobe(hump, tall); }))
      found.push_back(hump);
  }
  return found;
}

// Where the line may be. Pulses can outweigh it in the spectrum, and hum in that of the record with
// its tallest samples cut down.
std::vector<double> likely_frequencies(const Settings& settings, Signal signal) {
  constexpr int kEach = 2;
  constexpr double kFewestCycles = 4;
  const Index n = signal.length;
  RecordSpectrum spectrum(n, settings.iq);
  std::vector<double> found, sizes;
  for (Index i = 0; i < n; i += n / 4096 + 1) sizes.push_back(std::abs(signal[i]));
  Buffer<float> cut(2 * n);
  for (const double limit : {kInfinity, quantile(sizes, 0.9)}) {
    for (Index i = 0; i < n; ++i) {
      const Complex value =
          signal[i] * std::min(1.0, limit / (std::sqrt(std::norm(signal[i])) + 1e-30));
      cut[i] = static_cast<float>(value.real()), cut[n + i] = static_cast<float>(value.imag());
    }
    allow_interruption();
    spectrum.transform({cut.data(), signal.im ? &cut[n] : nullptr, n});
    for (int round = 0; round < kEach; ++round) {
      allow_interruption();
      std::pair best(0.0F, kNaN);
      for (Index k = 0; k < spectrum.bins(); ++k) {
        const double f = spectrum.frequency(static_cast<double>(k));
        if (spectrum.power()[k] > best.first && settings.in_band(f) &&
            (settings.iq || f * static_cast<double>(n) > kFewestCycles) &&
            std::none_of(found.begin(), found.end(), [&](double known) {
              return separation(f, known) < (settings.iq ? 0.01 : 0.3 * std::max(f, known));
            }))
          best = {spectrum.power()[k], f};
      }
      if (best.first > 0) found.push_back(best.second);
    }
  }
  return found;
}

// The highest point of the stretch around a sample that stays near its level.
Index View::top_near(double sample) const {
  const double* e = points_.envelope.data();
  const Index middle = point_at(sample);
  Index top = middle;
  for (const Index side : {-1, 1}) {
    for (Index k = middle;
         k >= 0 && k < points_.count && std::abs(e[k] - e[middle]) < 0.2 * e[middle] + noise_;
         k += side) {
      if (e[k] > e[top]) top = k;
    }
  }
  return top;
}

}  // namespace

Hump strongest(const std::vector<Hump>& humps) {
  const auto best = std::max_element(humps.begin(), humps.end(), [](const Hump& a, const Hump& b) {
    return a.energy() < b.energy();
  });
  return best == humps.end() ? Hump{} : *best;
}

std::vector<Hump> find_humps(const Settings& settings, Signal signal,
                             const std::vector<double>& centres) {
  View view(settings, signal);
  const auto humps = [&] {
    if (centres.empty()) return view.echoes();
    std::vector<Hump> given;
    given.reserve(centres.size());
    for (const double centre : centres) given.push_back(view.around(view.top_near(centre)));
    return given;
  };
  // The smoothing that resolves the strongest echo serves the whole train.
  Hump best;
  double finest = 0;
  for (const double frequency : likely_frequencies(settings, signal)) {
    Hump own;
    double first_width = 0;
    for (double width = 2; view.look(own.width > 0 ? own.frequency : frequency, width);
         width = 2 * view.width()) {
      const Hump hump = strongest(humps());
      const bool stands_out = hump.prominence > (kProminent - 1) * view.noise();
      if (stands_out && hump.energy() > own.energy() &&
          (centres.empty() || own.width == 0 || hump.width > kNarrowest * view.width()))
        own = hump;
      if (own.width > 0 && first_width == 0) first_width = view.width();
    }
    if (own.energy() > 1.01 * best.energy()) best = own, finest = first_width;
  }
  if (best.width == 0 || !view.look(best.frequency, std::max(best.width / kUsualWidth, 1.0)))
    return {};
  std::vector<Hump> found = humps();
  // That may blur an echo with the pulses beside it, or a cusp into too narrow a hump.
  if (strongest(found).energy() < best.energy() / 2 && view.look(best.frequency, finest))
    found = humps();
  if (!centres.empty()) return found;
  const double width = strongest(found).width;
  found.erase(std::remove_if(found.begin(), found.end(),
                             [&](const Hump& hump) { return hump.width < 0.45 * width; }),
              found.end());
  return found;
}

}  // namespace fidfreq
