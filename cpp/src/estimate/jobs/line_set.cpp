#include "estimate/jobs/line_set.hpp"

#include "estimate/jobs/line_model/matched_filter.hpp"
#include "estimate/jobs/line_model/tuning.hpp"

namespace fidfreq::jobs {
namespace {

constexpr double kShorter = 4;  // from trial to trial, which loses at most 11% of a line's gain
constexpr double kLives = 2.5;  // later samples hold under 1% of it

}  // namespace

LineSet::Trial::Trial(Index most, bool iq, double decay_time)
    : life(decay_time),
      length(std::min(most, nearest(kLives * life))),
      weights(length),
      spectrum(2 * length, iq) {
  const double fall = std::exp(-1 / life);
  double weight = 1;
  for (Index i = 0; i < length; ++i, weight *= fall) weights[i] = static_cast<float>(weight);
}

LineSet::LineSet(Index length, bool iq, double briefest)
    : iq_(iq), solver_(length, iq), model_(1), re_(length), im_(iq ? length : 0) {
  // Where no decay is looked for, the one trial is a steady tone.
  double life = std::isinf(briefest) ? kInfinity : static_cast<double>(length);
  for (; trials_.empty() || (life >= briefest && std::isfinite(life)); life /= kShorter)
    trials_.emplace_back(length, iq, life);
}

void LineSet::open(Signal signal, Span span) {
  signal_ = signal;
  model().reset(iq_, span, {});
  model().count = 0;
  move_start(span.start);
}

void LineSet::move_start(Index start) {
  const Signal x = signal_.part({start, model().span.stop});
  rows_ = {x, static_cast<double>(start)};
  const auto dot = kernels().single.dot;
  constexpr double kRounding = 5e-7;  // of the record's size, in single precision
  least_gain_ =
      square(kRounding) * (dot(x.re, x.re, x.length) + (iq_ ? dot(x.im, x.im, x.length) : 0));
}

const RecordSpectrum& LineSet::weigh(Trial& trial) {
  const Signal x = solver_.residuals();
  const Index n = std::min(trial.length, x.length);
  kernels().weigh(x.re, n, 0, 0, trial.weights.data(), re_.data());
  if (iq_) kernels().weigh(x.im, n, 0, 0, trial.weights.data(), im_.data());
  trial.squares =
      kernels().single.dot(trial.weights.data(), trial.weights.data(), n) / (iq_ ? 1 : 2);
  trial.spectrum.transform({re_.data(), iq_ ? im_.data() : nullptr, n});
  return trial.spectrum;
}

LineSet::Match LineSet::match(const Peak& peak) const {
  if (!(peak.gain > 0)) return {};
  Match found{line_at(peak.frequency, peak.life), peak.gain};
  const Signal x = solver_.residuals();
  const Complex sum =
      sum_at(x, std::min(x.length, nearest(kLives * peak.life)), peak.frequency, 1 / peak.life);
  if (sum != 0.0) found.line.amplitude[0] = peak.gain / std::conj(sum);
  return found;
}

Line LineSet::line_at(double frequency, double life) const {
  return Line::lorentzian(rows_.first, std::min(3 * life, length()), frequency, life);
}

void LineSet::drop(int j) {
  Model& m = model();
  std::copy(m.lines.begin() + j + 1, m.lines.begin() + m.count, m.lines.begin() + j);
  --m.count;
}

double LineSet::covariance(const Terms& a, const Terms& b) {
  NormalEquations& equations = solver_.equations();
  if (equations.taken() < equations.columns()) solver_.take_only([](int) { return true; });
  std::array<double, Model::kMostUnknowns> weights{};
  for (const Term& term : a) {
    if (const int j = solver_.column_of(term.value, term.part); j >= 0) weights[j] += term.weight;
  }
  equations.covariance_times(weights.data(), weights.data());
  double sum = 0;
  for (const Term& term : b) {
    if (const int j = solver_.column_of(term.value, term.part); j >= 0)
      sum += term.weight * weights[j];
  }
  return sum;
}

// The amplitude is tested with the line's own frequency and decay held, since it has none without.
double LineSet::gain_of(int j) {
  const Line& line = model().lines[j];
  const Term terms[] = {
      {line.exponent[1], 0}, {line.exponent[1], 1}, {line.amplitude[0], 0}, {line.amplitude[0], 1}};
  double factor[4][4], solved[4] = {0, 0, line.amplitude[0].real(), line.amplitude[0].imag()};
  for (int a = 0; a < 4; ++a) {
    for (int b = 0; b <= a; ++b) factor[a][b] = covariance({terms[a]}, {terms[b]});
    extend_cholesky(&factor[0][0], 4, a);
  }
  solved[2] /= factor[2][2];
  solved[3] = (solved[3] - factor[3][2] * solved[2]) / factor[3][3];
  return square(solved[2]) + square(solved[3]);
}

std::array<LineSet::Bend, Model::kMostLines> LineSet::bends(int highest) {
  Model& m = model();
  NormalEquations& equations = solver_.equations();
  const int usual = m.unknowns(), each = 2 * (highest - 1),
            at_once = (Model::kMostUnknowns - usual) / each;
  std::array<Bend, Model::kMostLines> found{};
  std::array<int, Model::kMostLines> columns{};
  std::array<double, Model::kMostUnknowns> steps{};
  for (int first = 0; first < m.count; first += at_once) {
    const int stop = std::min(first + at_once, m.count);
    for (int j = first; j < stop; ++j)
      m.lines[j].level_powers = m.lines[j].phase_powers = powers_up_to(highest);
    solver_.linearise(m, rows_, 0);
    for (int j = first; j < stop; ++j) {
      columns[j] = solver_.column_of(m.lines[j].exponent[2], 0);
      m.lines[j].level_powers = m.lines[j].phase_powers = power_bit(1);
    }
    solver_.take_only([&](int column) {
      return std::none_of(&columns[first], &columns[stop],
                          [&](int own) { return column >= own && column < own + each; });
    });
    for (int j = first; j < stop; ++j) {
      equations.keep(usual);
      for (int k = 0; k < each; ++k) {
        found[j].gain += equations.take(columns[j] + k);
        if (k != 1) continue;
        equations.coefficients(steps.data());
        found[j].size = {steps[columns[j]], steps[columns[j] + 1]};
      }
    }
  }
  solver_.linearise(m, rows_, 0);
  return found;
}

NoiseLevel LineSet::noise_at(const Line& line, const NoiseModel& given, double scale) const {
  constexpr double kBlocksInLife = 12;
  if (given.known()) {
    const double variance =
        square(scale * given.sigma(wrap_turns(line.frequency()), 1 / life(line)));
    return {variance, kInfinity, variance};
  }
  const auto over = [&](double time) {
    return noise_near(solver_.residuals(), line.frequency(), time, model().unknowns());
  };
  const NoiseLevel near = over(life(line));
  if (kBlocksInLife * life(line) > length()) return near;
  // A brief line may be no wider than a hump of noise, which only a narrower look can see.
  const NoiseLevel nearer = over(kBlocksInLife * life(line));
  return nearer.variance > 2 * near.variance ? nearer : near;
}

}  // namespace fidfreq::jobs
