#include "jobs/run/probes.hpp"

#include <tuple>

#include "signal/interruption.hpp"

namespace fidfreq {
namespace {

// Each probe's frequency, less the level that all share.
class Offsets {
 public:
  explicit Offsets(const RunTable& table) : table_(table), probes_(table.probes) {}

  // Takes an event in, and gives its mean and that one's error.
  std::pair<double, double> add(Index event) {
    constexpr double kRecent = 32;  // events: an offset then adds 2% to a missing probe's variance
    const double* frequency = table_.frequency + event * table_.probes;
    const double* error = table_.error + event * table_.probes;
    double present = 0, known = 0, level = 0, offsets = 0, variance = 0;
    for (Index p = 0; p < table_.probes; ++p) {
      const Probe& probe = probes_[p];
      if (probe.shots == 0) continue;
      ++known, offsets += probe.offset;
      if (std::isnan(frequency[p])) continue;
      ++present, level += frequency[p] - probe.offset, variance += square(error[p]);
    }
    if (present > 0) level_ = level / present;
    double moved = 0;
    for (Index p = 0; p < table_.probes; ++p) {
      Probe& probe = probes_[p];
      if (std::isnan(frequency[p])) continue;
      const double step = (frequency[p] - level_ - probe.offset) / std::min(++probe.shots, kRecent);
      probe.offset += step, moved += probe.shots > 1 ? step : 0;
    }
    // The offsets must not move together, or they would leave the missing probes' behind.
    for (Index p = 0; present > 0 && p < table_.probes; ++p)
      probes_[p].offset -= std::isnan(frequency[p]) ? 0 : moved / present;
    if (present == 0) return {kNaN, kNaN};
    return {level_ + offsets / known, std::sqrt(variance) / present};
  }

 private:
  struct Probe {
    double offset = 0, shots = 0;
  };
  const RunTable& table_;
  std::vector<Probe> probes_;
  double level_ = 0;
};

// The mean square, without the few values that a step of the field gives.
double robust_variance(const std::vector<double>& squares) {
  constexpr double kMedian = 0.455, kFarthest = 25;  // in variances
  if (squares.empty()) return kNaN;
  const double limit = kFarthest * quantile(squares, 0.5) / kMedian;
  double sum = 0, count = 0;
  for (const double value : squares) sum += value <= limit ? value : 0, count += value <= limit;
  return sum / count;
}

// A table of what one shot adds to each frequency. With `bends`, that is the second difference,
// which has no drift. Otherwise it is the frequency less the probe's offset from the `mean`.
std::vector<double> scatter_of(const RunTable& table, const double* mean, bool bends) {
  std::vector<double> values(table.events * table.probes, kNaN);
  for (Index p = 0; p < table.probes; ++p) {
    double offset = 0, count = 0;
    for (Index e = 0; e < table.events; ++e) {
      if (const double own = table.at(e, p) - mean[e]; !std::isnan(own)) offset += own, ++count;
    }
    for (Index e = bends; e + bends < table.events; ++e)
      values[e * table.probes + p] =
          bends ? (table.at(e - 1, p) - 2 * table.at(e, p) + table.at(e + 1, p)) / std::sqrt(6.0)
                : table.at(e, p) - mean[e] - offset / count;
  }
  return values;
}

// Takes out what the probes share. A probe's difference from the others' mean has its own variance
// and that mean's, so each round scales the variances by what was seen over what they predict.
// Among two probes, that keeps the ratio of their error bars.
std::vector<double> own_variances(const RunTable& table, std::vector<double> variances) {
  constexpr int kRounds = 6;
  std::vector<double> sums(table.events), weights(table.events), squares, next = variances;
  for (int round = 0; round < kRounds; ++round) {
    for (Index e = 0; e < table.events; ++e) {
      sums[e] = weights[e] = 0;
      for (Index p = 0; p < table.probes; ++p) {
        if (const double value = table.at(e, p) / variances[p]; std::isfinite(value))
          sums[e] += value, weights[e] += 1 / variances[p];
      }
    }
    for (Index p = 0; p < table.probes; ++p) {
      allow_interruption();
      squares.clear();
      for (Index e = 0; e < table.events; ++e) {
        const double own = table.at(e, p), others = weights[e] - 1 / variances[p];
        if (std::isfinite(own) && others > 1e-9 * weights[e])
          squares.push_back(square(own - (sums[e] - own / variances[p]) / others) /
                            (variances[p] + 1 / others));
      }
      next[p] = variances[p] * robust_variance(squares);
    }
    variances = next;
  }
  return variances;
}

}  // namespace

void mean_of_probes(const RunTable& table, double* mean, double* error) {
  // A pass from the end gives each probe an offset before its first shot.
  Offsets offsets(table);
  for (Index e = table.events; e-- > 0;) offsets.add(e);
  for (Index e = 0; e < table.events; ++e) std::tie(mean[e], error[e]) = offsets.add(e);
}

void judge_probes(const RunTable& table, const double* mean, fidfreq_probe_summary* summaries) {
  // A slow wander against the other probes is the probe's own as far as its errors allow. A larger
  // one is the field's.
  constexpr double kAllowed = 3;  // times the stated variance
  const std::vector<double> bends = scatter_of(table, mean, true);
  std::vector<double> stated(table.probes), alone(table.probes);
  for (Index p = 0; p < table.probes; ++p) {
    std::vector<double> errors, squares;
    Index bad_since = 0;
    for (Index e = 0, at = p; e < table.events; ++e, at += table.probes) {
      if (!std::isnan(bends[at])) squares.push_back(square(bends[at]));
      if (!std::isnan(table.frequency[at]))
        errors.push_back(square(table.error[at])), bad_since = e + 1;
    }
    summaries[p] = {kNaN, bad_since == table.events ? -1 : bad_since, {}};
    stated[p] = robust_variance(errors), alone[p] = robust_variance(squares);
  }
  const auto compared = [&](const std::vector<double>& values) {
    return own_variances({values.data(), nullptr, table.events, table.probes}, stated);
  };
  const std::vector<double> quick = compared(bends),
                            slow = compared(scatter_of(table, mean, false));
  for (Index p = 0; p < table.probes; ++p) {
    if (std::isnan(alone[p])) continue;
    // Probes in unrelated fields only add their changes to each other.
    const double variance = std::fmin(quick[p], alone[p]);
    summaries[p].resolution =
        std::sqrt(std::max(variance, slow[p] < kAllowed * stated[p] ? slow[p] : 0));
  }
}

}  // namespace fidfreq
