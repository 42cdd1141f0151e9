#include "jobs/echoes/verdict.hpp"

#include "jobs/lines/lines.hpp"

namespace fidfreq {
namespace {

// An echo's power over the lower quartile beside it. Peaks of narrow-band noise reach about 12.
constexpr double kLeastContrast = 25;
// The beats of up to so many lines have less contrast, or are at least this wide for their spacing.
constexpr double kNarrowestBeat = 0.21;
constexpr std::size_t kFewLines = 6;

// The record's power in the band of one echo, in steps of half of that echo's width.
class Surroundings {
 public:
  Surroundings(const Wave& signal, Complex offset, const fidfreq_result& echo,
               const Settings& settings)
      : signal_(signal),
        offset_(offset),
        frequency_(echo.frequency / settings.sample_rate),
        centre_(nearest(echo.t0 * settings.sample_rate)),
        step_(std::max<Index>(nearest(echo.window_stop * settings.sample_rate), 2)) {}

  // Over the lower quartile of the louder side.
  [[nodiscard]] double contrast() const {
    constexpr Index kSteps = 16;
    double level = 0;
    for (const Index side : {-1, 1}) {
      const std::vector<double> powers = outward(side, kSteps);
      if (!powers.empty()) level = std::max(level, quantile(powers, 0.25));
    }
    return power_at(0) / level;
  }

  // True if it rises about as it falls. A free decay begins with a step, or with the record.
  [[nodiscard]] bool rises() const {
    constexpr double kLow = 0.5, kLopsided = 4, kSlack = 0.1;  // the outer two of the top's power
    const std::vector<double> before = outward(-1, 4), after = outward(1, 4);
    const double top = power_at(0);
    if (before.empty()) return false;
    const double lowest = *std::min_element(before.begin(), before.end());
    if (lowest > kLow * top || std::sqrt(power_at(-0.5)) > std::sqrt(top) + 2 * std::sqrt(lowest))
      return false;
    double excess = 0;
    for (std::size_t k = 1; k < std::min(before.size(), after.size()); ++k)
      excess += after[k] - kLopsided * before[k];
    return excess < kSlack * top;
  }

  // True if the record holds this one swell and no other, as when it was cut to the echo.
  [[nodiscard]] bool is_alone() const {
    constexpr double kRise = 0.15;  // of the top's amplitude
    const double top = std::sqrt(power_at(0));
    for (const Index side : {-1, 1}) {
      double lowest = top;
      for (const double power : outward(side, static_cast<Index>(signal_.size()))) {
        if (std::sqrt(power) > lowest + kRise * top) return false;
        lowest = std::min(lowest, std::sqrt(power));
      }
    }
    return true;
  }

 private:
  [[nodiscard]] double power_at(double steps) const {
    const Index first = centre_ + nearest((steps - 0.5) * static_cast<double>(step_));
    const Span span{std::max<Index>(first, 0),
                    std::min(first + step_, static_cast<Index>(signal_.size()))};
    if (4 * span.size() < step_) return kNaN;
    const Complex back = turn(-frequency_);
    Complex sum = 0;
    for (Index i = span.stop; i-- > span.start;) sum = sum * back + signal_[i] - offset_;
    return std::norm(sum / static_cast<double>(span.size()));
  }

  [[nodiscard]] std::vector<double> outward(Index side, Index most) const {
    std::vector<double> powers;
    for (Index k = 1; k <= most; ++k) {
      const double power = power_at(static_cast<double>(side * k));
      if (std::isnan(power)) break;
      powers.push_back(power);
    }
    return powers;
  }

  const Wave& signal_;
  Complex offset_;
  double frequency_;
  Index centre_, step_;
};

// A console that stores one window for each echo leaves whole periods, with the tops in the middle.
bool is_stored_in_windows(const Echoes& train, double duration) {
  constexpr double kOffCentre = 0.1, kLeftOver = 0.01;  // of a period
  return std::abs(train.each[0].result.t0 / train.spacing - 0.5) < kOffCentre &&
         std::abs(wrap_turns(duration / train.spacing)) < kLeftOver;
}

// True if a few lines in an echo's band account for its size. Pulses, gaps and brief or swept
// echoes need many more. The fit ends a few periods after that echo.
bool is_made_of_lines(const Plan& plan, const Samples& samples, const fidfreq_result& echo,
                      double spacing) {
  constexpr double kPeriods = 16, kBand = 5;  // the second in reciprocal half widths
  constexpr Index kLeastSamples = 4096;
  constexpr int kMostFitted = 20;
  const Index stop = nearest((echo.t0 + kPeriods * spacing) * plan.settings.sample_rate);
  double height = 0;
  std::size_t count = 0;
  for (const FoundLine& line :
       find_lines(plan, samples.part({0, std::min(std::max(stop, kLeastSamples), samples.length)}),
                  0, kMostFitted)) {
    const fidfreq_result& own = line.estimate.result;
    if (std::abs(own.frequency - echo.frequency) * echo.window_stop > kBand) continue;
    height += own.amplitude * std::exp(-std::max(echo.t0 - own.t0, 0.0) / own.t2_star), ++count;
  }
  return count <= kFewLines && height > echo.amplitude / 3;
}

// For echoes that have no frequency. The carrier of a plain decay repeats too, but its sum is flat.
bool has_a_top(const Wave& summed) {
  std::vector<double> powers;
  for (const Complex value : summed) powers.push_back(std::norm(value));
  return std::norm(summed[tallest_sample(summed)]) >
         std::sqrt(kLeastContrast) * quantile(powers, 0.25);
}

Complex median_of(const Wave& signal) {
  std::vector<double> re, im;
  for (std::size_t i = 0; i < signal.size(); i += signal.size() / 2048 * 2 + 1)
    re.push_back(signal[i].real()), im.push_back(signal[i].imag());
  return {quantile(re, 0.5), quantile(im, 0.5)};
}

}  // namespace

bool are_echoes(const Plan& plan, const Samples& samples, const Wave& signal, const Echoes& found) {
  constexpr std::size_t kJudged = 5;  // of the tallest echoes
  const Settings& settings = plan.settings;
  const bool is_train = !std::isnan(found.spacing);
  std::vector<fidfreq_result> seen;
  for (const Estimate& echo : found.each) {
    if (echo.ok()) seen.push_back(echo.result);
  }
  if (seen.empty()) return !is_train || has_a_top(found.summed);
  std::vector<double> gaps;
  for (std::size_t k = 1; k < seen.size(); ++k) gaps.push_back(seen[k].t0 - seen[k - 1].t0);
  // A train's first row may hold a pulse.
  const fidfreq_result usual = is_train ? found.each[1].result : seen[0];
  std::sort(seen.begin(), seen.end(), [](auto& a, auto& b) { return a.amplitude > b.amplitude; });
  const Complex offset = median_of(signal);
  std::vector<double> contrasts;
  for (std::size_t k = 0; k < std::min(seen.size(), kJudged); ++k) {
    if (is_train || seen[k].amplitude >= seen[0].amplitude / 2)
      contrasts.push_back(std::max(Surroundings(signal, 0, seen[k], settings).contrast(),
                                   Surroundings(signal, offset, seen[k], settings).contrast()));
  }
  const bool stand_out = quantile(contrasts, 0.5) > kLeastContrast;
  if (!is_train && seen.size() == 1) {
    const Surroundings only(signal, 0, seen[0], settings);
    return only.rises() && (stand_out || only.is_alone());
  }
  const double spacing = is_train ? found.spacing : quantile(gaps, 0.5);
  if (stand_out && 2 * seen[0].window_stop < kNarrowestBeat * spacing) return true;
  if (is_train &&
      is_stored_in_windows(found, static_cast<double>(samples.length) / settings.sample_rate))
    return true;
  return (stand_out || is_train) && !is_made_of_lines(plan, samples, usual, spacing);
}

}  // namespace fidfreq
