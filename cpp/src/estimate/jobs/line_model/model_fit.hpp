// The one non-linear solver: Levenberg-Marquardt, with the linear terms projected out.
//
// It takes its memory up front, and needs none for more rows but their residuals.
#pragma once

#include "estimate/jobs/line_model/exponential_sums.hpp"
#include "estimate/jobs/line_model/model_columns.hpp"

namespace fidfreq::jobs {

class ModelFit {
 public:
  ModelFit(Index most_rows, bool iq);

  // Moves the model to the nearest least-squares fit. Its frequencies must be right to about a line
  // width; amplitudes may start at zero. `variance`, of a row's noise, weighs the priors; if it is
  // NaN, the residuals give it. Returns false if the fit did not settle.
  bool fit(Model& model, const Rows& rows, double variance = kNaN);
  // Gathers the normal equations of a step from the model as it is. Rows that were just fitted
  // must not have changed.
  void linearise(Model& model, const Rows& rows, double variance);

  // Bounds the time that hopeless records take: fits stop, unsettled, once they have spent as much
  // as so many passes with 32 unknowns over so many rows.
  void allow(double passes, Index rows) { allowance_ = passes * cost(32, rows); }
  [[nodiscard]] bool exhausted() const { return allowance_ < 0; }

  // Of the last fit or linearisation.
  NormalEquations& equations() { return equations_; }
  // Of the last fit.
  [[nodiscard]] Signal residuals() const { return {re_.data(), iq_ ? im_.data() : nullptr, rows_}; }
  [[nodiscard]] double squares() const { return squares_; }
  // The column of one part of a value in the model, or -1 if it is not fitted.
  [[nodiscard]] int column_of(const Complex& value, int part) const;
  // The variance of that part for unit noise, with all other values free.
  double variance_of(const Complex& value, int part);
  // Starts the equations again with the columns for which wanted(column) holds. Returns their gain.
  template <class Wanted>
  double take_only(Wanted wanted) {
    equations_.keep(0);
    double gain = 0;
    for (int j = 0; j < equations_.columns(); ++j) gain += wanted(j) ? equations_.take(j) : 0;
    return gain;
  }

  // Writes the rows less the model; or, if `but_first_line`, less all else in it.
  void subtract(const Model& model, const Rows& rows, bool but_first_line, float* re, float* im);
  // The model's first line at `count` times.
  void first_line(const Model& model, double first, double step, Index count, Complex* out);

 private:
  [[nodiscard]] double cost(int unknowns, Index rows) const {
    return static_cast<double>(rows * (iq_ ? 2 : 1)) * unknowns * (unknowns + 32);
  }
  void gather_rows(const Model& model, const Rows& rows);
  bool descend(Model& model, const Rows& rows, double variance, double rounding);
  double take_linear();
  double take_others(double damping, double rein);
  void step_from_start();

  bool iq_;
  ModelColumns columns_;
  ExponentialSums sums_;
  bool summed_ = false;  // the last equations came from closed forms, and left no residuals
  NormalEquations equations_, earlier_;
  Buffer<double*> unknowns_;
  Buffer<Unknown> kinds_;
  Buffer<double> start_, step_;
  Buffer<float> re_, im_;
  Index rows_ = 0;
  double squares_ = 0, allowance_ = kInfinity;
};

}  // namespace fidfreq::jobs
