// A stretch of record as a sum of lines, with the steps that add, test and drop one.
#pragma once

#include <functional>
#include <vector>

#include "estimate/jobs/line_model/growth.hpp"
#include "estimate/plan/noise_model.hpp"
#include "signal/fourier.hpp"

namespace fidfreq::jobs {

// The fall of chi^2 that makes a line real, where noise had so many frequencies to try. It does so
// in about one record of 1000.
inline double confirming_gain(double frequencies) {
  return 2 * (std::log(std::max(frequencies, 2.0)) + 9.2);
}

class LineSet {
 public:
  struct Match {
    Line line;
    double gain = 0;  // what it would take off the sum of squares, with all else fixed
  };

  // Lines are looked for down to a life of `briefest` samples.
  LineSet(Index length, bool iq, double briefest);

  // Begins again, with a constant alone.
  void open(Signal signal, Span span);
  // Goes on with the same lines, from another sample.
  void move_start(Index start);
  bool fit() { return solver_.fit(model(), rows_); }

  // The exponential that matches the residuals best, of those whose frequency is wanted.
  template <class Wanted>
  Match best_match(Wanted wanted) {
    Peak best;
    for (Trial& trial : trials_) {
      const RecordSpectrum& spectrum = weigh(trial);
      const float* power = spectrum.power();
      auto top = static_cast<float>(best.gain * trial.squares);
      for (Index k = 0; k < spectrum.bins(); ++k) {
        if (power[k] > top && wanted(spectrum.frequency(static_cast<double>(k))))
          top = power[k],
          best = {spectrum.frequency(static_cast<double>(k)), trial.life, top / trial.squares};
      }
    }
    return match(best);
  }
  [[nodiscard]] Line line_at(double frequency, double life) const;
  Line& add(const Line& line) { return model().lines[model().count++] = line; }
  void drop(int j);

  // The rest are of the last fit.

  // What the sum of squares would rise by without this line, if the others adjusted linearly.
  double gain_of(int j);
  // The covariance, for unit noise, of two sums of fitted values.
  struct Term {
    std::reference_wrapper<const Complex> value;
    int part;
    double weight = 1;
  };
  using Terms = std::vector<Term>;
  double covariance(const Terms& a, const Terms& b);
  double variance(const Terms& terms) { return covariance(terms, terms); }
  // What the terms from t^2 to a highest power would gain for each line, and the size of the first.
  struct Bend {
    double gain = 0;
    Complex size;
  };
  std::array<Bend, Model::kMostLines> bends(int highest);
  // The noise at a line, which may be coloured: the caller's, in a record of this scale, if it is
  // known; else that of the residuals.
  [[nodiscard]] NoiseLevel noise_at(const Line& line, const NoiseModel& given, double scale) const;
  // A fall of the sum of squares that is only rounding.
  [[nodiscard]] double least_gain() const { return least_gain_; }
  // In samples; no longer than the rows.
  [[nodiscard]] double life(const Line& line) const {
    return 1 / std::max(line.rate(), 1 / length());
  }

  [[nodiscard]] double length() const { return static_cast<double>(rows_.values.length); }
  [[nodiscard]] const Rows& rows() const { return rows_; }
  Model& model() { return model_[0]; }
  [[nodiscard]] const Model& model() const { return model_[0]; }
  ModelFit& solver() { return solver_; }

 private:
  struct Trial {
    Trial(Index most, bool iq, double decay_time);
    double life, squares = 0;
    Index length;
    Buffer<float> weights;
    RecordSpectrum spectrum;
  };
  struct Peak {
    double frequency = kNaN, life = 1, gain = 0;
  };
  const RecordSpectrum& weigh(Trial& trial);
  [[nodiscard]] Match match(const Peak& peak) const;

  bool iq_;
  ModelFit solver_;
  std::vector<Model> model_;  // one, kept off the stack
  std::vector<Trial> trials_;
  Signal signal_;
  Rows rows_;
  double least_gain_ = 0;
  Buffer<float> re_, im_;
};

}  // namespace fidfreq::jobs
