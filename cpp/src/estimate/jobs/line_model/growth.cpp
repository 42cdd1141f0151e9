#include "estimate/jobs/line_model/growth.hpp"

#include "estimate/jobs/line_model/tuning.hpp"

namespace fidfreq::jobs {
namespace {

enum Kind { kLevel, kPhase, kOddPhase, kDegree, kBaseline, kHarmonic, kNeighbour };
constexpr int kMostNeighbours = 3, kKinds = kNeighbour + kMostNeighbours;
constexpr int kMostAdded = 64;  // unknowns, by all kinds together

// Which terms a model has, without their values.
class Form {
 public:
  explicit Form(const Model& model) : baseline_(model.baseline_terms), harmonics_(model.harmonics) {
    for (int j = 0; j <= kMostNeighbours; ++j)
      lines_[j] = {model.lines[j].level_powers, model.lines[j].phase_powers, model.lines[j].degree};
  }
  void restore(Model& model) const {
    model.baseline_terms = baseline_;
    model.harmonics = harmonics_;
    for (int j = 0; j <= kMostNeighbours; ++j) {
      Line& line = model.lines[j];
      std::tie(line.level_powers, line.phase_powers, line.degree) = lines_[j];
    }
  }

 private:
  int baseline_, harmonics_;
  std::array<std::tuple<Powers, Powers, int>, kMostNeighbours + 1> lines_;
};

void extend(Model& model, int kind, const Limits& limits) {
  const auto add_power = [](Powers& powers, int step, int limit) {
    if (highest_power(powers) + step <= limit) powers |= power_bit(highest_power(powers) + step);
  };
  const auto raise = [](int& count, int step, int limit) {
    count = std::max(count, std::min(count + step, limit));
  };
  Line& line = model.lines[kind < kNeighbour ? 0 : kind - kNeighbour + 1];
  if (kind == kLevel) add_power(line.level_powers, 1, limits.level);
  if (kind == kPhase) add_power(line.phase_powers, 1, limits.phase);
  if (kind == kOddPhase) add_power(line.phase_powers, 2, limits.odd_phase);
  if (kind == kDegree) raise(line.degree, 3, limits.degree);
  if (kind == kBaseline)
    raise(model.baseline_terms, model.baseline_terms == 1 ? 2 : 3, limits.baseline);
  if (kind == kHarmonic) raise(model.harmonics, 1, limits.harmonics);
  if (kind >= kNeighbour && kind - kNeighbour < model.count - 1 && !line.rigid) {
    for (int k = 0; k < 2; ++k)
      add_power(line.level_powers, 1, limits.neighbour_level),
          add_power(line.phase_powers, 1, limits.neighbour_phase);
  }
}

// The kind of term that the residuals ask for most, or -1. One pass over the rows tests them all.
int most_wanted(ModelFit& solver, Model& model, const Rows& rows, const Limits& limits,
                double variance) {
  constexpr double kEachFurther = 2.7;  // variances, to keep the chance the same for several terms
  if (model.unknowns() + kMostAdded > Model::kMostUnknowns) return -1;
  // Each value that is fitted, and the kind that brought it in.
  std::array<const double*, Model::kMostUnknowns> values;  // NOLINT(*-member-init)
  std::array<signed char, Model::kMostUnknowns> kinds;     // NOLINT(*-member-init)
  int known = 0;
  const auto index_of = [&](const double* value) {
    return std::find(&values[0], &values[known], value) - &values[0];
  };
  const Form form(model);
  const int before = model.unknowns();
  for (int kind = -1; kind < kKinds; ++kind) {
    if (kind >= 0) extend(model, kind, limits);
    if (model.unknowns() == known) continue;
    for_unknowns(model, [&](const double& value, Unknown /*kind*/) {
      if (index_of(&value) == known)
        values[known] = &value, kinds[known++] = static_cast<signed char>(kind);
    });
  }
  if (known == before) return -1;
  solver.linearise(model, rows, variance);
  std::array<signed char, Model::kMostUnknowns> owner;  // NOLINT(*-member-init)
  int column = 0;
  for_unknowns(model, [&](const double& value, Unknown /*kind*/) {
    owner[column++] = kinds[index_of(&value)];
  });
  form.restore(model);

  solver.take_only([&](int j) { return owner[j] < 0; });
  NormalEquations& equations = solver.equations();
  int best = -1;
  double most = 0;
  for (int kind = 0; kind < kKinds; ++kind) {
    double excess = kEachFurther - tuning::kSignificantTerm;
    equations.keep(before);
    for (int j = 0; j < known; ++j)
      excess += owner[j] == kind ? equations.take(j) / variance - kEachFurther : 0;
    if (excess > most) most = excess, best = kind;
  }
  return best;
}

}  // namespace

NoiseLevel grow(ModelFit& solver, Model& model, const Rows& rows, const Limits& limits,
                double frequency, double life) {
  constexpr int kMostRounds = 24;
  constexpr double kAmple =
      60;  // degrees of freedom; with fewer, a misfit hides itself in the noise
  constexpr double kRounding = 2e-7;  // of the line's size, in single precision
  for (int round = 0;; ++round) {
    NoiseLevel noise = noise_left(solver, model, rows, frequency, life);
    noise.variance = std::max(noise.variance, square(kRounding * model.size));
    const double variance =
        std::max(std::min(std::max(noise.variance * std::min(noise.dof / kAmple, 1.0),
                                   std::min(noise.variance, noise.broadband)),
                          2 * noise.rough),
                 square(10 * kRounding * model.size));
    const int kind = round < kMostRounds && !solver.exhausted()
                         ? most_wanted(solver, model, rows, limits, variance)
                         : -1;
    if (kind < 0) return noise;
    extend(model, kind, limits);
    solver.fit(model, rows, variance);
  }
}

double gain_of_powers(ModelFit& solver, Model& model, const Rows& rows, Powers level, Powers phase,
                      double variance) {
  Line& line = model.lines[0];
  level &= ~line.level_powers, phase &= ~line.phase_powers;
  line.level_powers |= level, line.phase_powers |= phase;
  solver.linearise(model, rows, variance);
  line.level_powers &= ~level, line.phase_powers &= ~phase;
  const auto is_new = [&](int column) {
    for (int k = 1; k <= Line::kHighestPower; ++k) {
      if (((level & power_bit(k)) && solver.column_of(line.exponent[k], 0) == column) ||
          ((phase & power_bit(k)) && solver.column_of(line.exponent[k], 1) == column))
        return true;
    }
    return false;
  };
  solver.take_only([&](int j) { return !is_new(j); });
  double gain = 0;
  for (int j = 0; j < solver.equations().columns(); ++j)
    gain += is_new(j) ? solver.equations().take(j) : 0;
  return gain;
}

}  // namespace fidfreq::jobs
