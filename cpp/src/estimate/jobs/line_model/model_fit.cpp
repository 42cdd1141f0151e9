#include "estimate/jobs/line_model/model_fit.hpp"

#include "signal/interruption.hpp"

namespace fidfreq::jobs {
namespace {

constexpr Index kChunk = ModelColumns::kChunk;
constexpr int kMostSteps = 40;
constexpr double kLongestStep = 5;   // of a rate, in radians or nepers over a line's unit of time
constexpr double kSettled = 0.05;    // variances: such a step is taken, and what it leaves is tiny
constexpr double kSlow = 1e-4;       // of the sum of squares: what large residuals leave to gain
constexpr double kRounding = 1e-15;  // the share of a row's square that single precision loses

// Rises as sin^2 over the first rows, and falls over the last.
double faded(const Rows& rows, Index row) {
  const Index inside = std::min(row, rows.values.length - 1 - row);
  if (inside >= rows.fade) return 1;
  return square(
      std::sin(kPi / 2 * (static_cast<double>(inside) + 0.5) / static_cast<double>(rows.fade)));
}

}  // namespace

ModelFit::ModelFit(Index most_rows, bool iq)
    : iq_(iq),
      equations_(Model::kMostUnknowns),
      earlier_(Model::kMostUnknowns),
      unknowns_(Model::kMostUnknowns),
      kinds_(Model::kMostUnknowns),
      start_(Model::kMostUnknowns),
      step_(Model::kMostUnknowns),
      re_(most_rows + kLanes<float>),
      im_(iq ? most_rows + kLanes<float> : 0) {}

void ModelFit::linearise(Model& model, const Rows& rows, double variance) {
  allow_interruption();
  int count = 0;
  for_unknowns(model, [&](double& value, Unknown kind) {
    unknowns_[count] = &value;
    kinds_[count++] = kind;
  });
  equations_.reset(count);
  summed_ = ExponentialSums::suits(model, rows);
  allowance_ -= cost(summed_ ? model.count : count, rows.values.length);
  summed_ ? sums_.gather(model, rows, equations_) : gather_rows(model, rows);
  squares_ = equations_.target_squares();
  const auto add_prior = [&](const Complex& value, const Prior& prior) {
    const Complex miss = prior.value - value;
    for (int part = 0; part < 2; ++part) {
      if (const int j = column_of(value, part); j >= 0)
        equations_.add_prior(j, part == 0 ? miss.real() : miss.imag(),
                             variance / square(prior.sigma));
    }
  };
  add_prior(model.baseline[0], model.offset);
  add_prior(model.image, {0, model.image_sigma});
}

void ModelFit::gather_rows(const Model& model, const Rows& rows) {
  const int count = equations_.columns();
  rows_ = rows.values.length;
  for (Index first = 0; first < rows_; first += kChunk) {
    const Index n = std::min(kChunk, rows_ - first);
    columns_.draw(model, rows.time(first), static_cast<double>(rows.step), n, true);
    const bool fades = first < rows.fade || first + n > rows_ - rows.fade;
    for (Index c = 0; c < (iq_ ? 2 : 1); ++c) {
      const float* x = (c == 0 ? rows.values.re : rows.values.im) + first;
      float* residual = (c == 0 ? re_.data() : im_.data()) + first;
      const double* total = columns_.total() + c * kChunk;
      double* target = columns_.column(count) + c * kChunk;
      for (Index i = 0; i < n; ++i) residual[i] = static_cast<float>(target[i] = x[i] - total[i]);
      double* weights = columns_.first_line();
      for (Index i = 0; i < n && fades; ++i) {
        weights[i] = faded(rows, first + i);
        residual[i] *= static_cast<float>(weights[i]);
      }
      for (int j = 0; j <= count; ++j) {
        double* column = columns_.column(j) + c * kChunk;
        if (fades) kernels().product(column, weights, n, column);
        std::fill(column + n, column + padded(n), 0.0);
      }
      equations_.add_rows(columns_.column(0) + c * kChunk, ModelColumns::kPitch, padded(n));
    }
  }
}

bool ModelFit::fit(Model& model, const Rows& rows, double variance) {
  const Signal x = rows.values;
  const auto values = static_cast<double>(x.length * (iq_ ? 2 : 1));
  const auto dot = kernels().single.dot;
  const double rounding =
      kRounding * (dot(x.re, x.re, x.length) + (iq_ ? dot(x.im, x.im, x.length) : 0));
  sums_.forget_rows();
  const bool estimated = std::isnan(variance);
  // Equations that weigh the priors differently cannot be compared, so the weight is fixed once.
  if (estimated && (model.image_sigma > 0 || std::isfinite(model.offset.sigma))) {
    linearise(model, rows, rounding / values);
    variance = std::max(equations_.target_squares() - take_linear(), rounding) / values;
  }
  const bool settled = descend(model, rows, std::isnan(variance) ? 0 : variance, rounding);
  if (summed_) {
    rows_ = x.length;
    subtract(model, rows, false, re_.data(), im_.data());
    squares_ = dot(re_.data(), re_.data(), rows_) + (iq_ ? dot(im_.data(), im_.data(), rows_) : 0);
  }
  return settled;
}

bool ModelFit::descend(Model& model, const Rows& rows, double variance, double rounding) {
  const auto values = static_cast<double>(rows.values.length * (iq_ ? 2 : 1));
  linearise(model, rows, variance);
  const int count = equations_.columns();
  double damping = 0;
  for (int step = 0; step < kMostSteps; ++step) {
    const double linear_gain = take_linear(), best = equations_.target_squares() - linear_gain;
    const double gain = linear_gain + take_others(0, 0);
    const double tolerance = std::max(std::clamp(kSlow * values, kSettled, 1.0) * best / values,
                                      kSettled * rounding / 16);
    for (int j = 0; j < count; ++j) start_[j] = *unknowns_[j];
    if (!std::isfinite(gain)) return false;
    if (gain <= tolerance) {
      step_from_start();
      squares_ = std::max(squares_ - gain, rounding);
      return true;
    }
    const bool near = gain < best / values;  // within its own error of the minimum
    if (step + 1 >= kMostSteps || (exhausted() && step > 1)) return near;
    for (;; ++step) {
      // With this rein no rate moves by more than half of kLongestStep.
      take_linear(), take_others(damping, (gain - linear_gain) / square(kLongestStep));
      step_from_start();
      std::swap(equations_, earlier_);
      linearise(model, rows, variance);
      const double rise = equations_.target_squares() - take_linear() - best;
      const double blur = summed_ ? 1e-10 / kRounding * rounding : 0;
      // The projection cannot be trusted after it has cancelled many digits.
      const bool wild = !(equations_.target_squares() < 100 * (earlier_.target_squares() + blur));
      if (!wild && rise <= tolerance + 1e-12 * earlier_.target_squares() + blur) break;
      std::swap(equations_, earlier_);
      damping = std::max(10 * damping, 1e-4);
      if (step < kMostSteps && damping < 1e3 && !exhausted()) continue;
      for (int j = 0; j < count; ++j) *unknowns_[j] = start_[j];
      linearise(model, rows, variance);
      return near;
    }
    damping = damping > 1e-6 ? damping / 10 : 0;
  }
  return false;
}

double ModelFit::take_linear() {
  return take_only([&](int j) { return kinds_[j] == Unknown::kLinear; });
}

// `rein` holds back the rates alone.
double ModelFit::take_others(double damping, double rein) {
  double gain = 0;
  for (int j = 0; j < equations_.columns(); ++j) {
    if (kinds_[j] != Unknown::kLinear)
      gain += equations_.take(
          j, damping * equations_.product(j, j) + (kinds_[j] == Unknown::kRate ? rein : 0));
  }
  return gain;
}

void ModelFit::step_from_start() {
  equations_.coefficients(step_.data());
  for (int j = 0; j < equations_.columns(); ++j) *unknowns_[j] = start_[j] + step_[j];
}

int ModelFit::column_of(const Complex& value, int part) const {
  const double* wanted = reinterpret_cast<const double*>(&value) + part;
  for (int j = 0; j < equations_.columns(); ++j) {
    if (unknowns_[j] == wanted) return j;
  }
  return -1;
}

double ModelFit::variance_of(const Complex& value, int part) {
  const int column = column_of(value, part);
  if (column < 0) return kInfinity;
  take_only([&](int j) { return j != column; });
  equations_.take(column);
  const double precision = equations_.last_precision();
  return std::isinf(precision) ? kInfinity : 1 / square(precision);
}

void ModelFit::subtract(const Model& model, const Rows& rows, bool but_first_line, float* re,
                        float* im) {
  const bool lone =
      but_first_line && model.count == 1 && model.image_sigma == 0 && model.harmonics == 0;
  const double kept = but_first_line ? 1 : 0;
  for (Index first = 0; first < rows.values.length; first += kChunk) {
    const Index n = std::min(kChunk, rows.values.length - first);
    lone ? columns_.draw_baseline_alone(model, rows.time(first), static_cast<double>(rows.step), n)
         : columns_.draw(model, rows.time(first), static_cast<double>(rows.step), n, false);
    for (Index c = 0; c < (iq_ ? 2 : 1); ++c) {
      const float* x = (c == 0 ? rows.values.re : rows.values.im) + first;
      float* out = (c == 0 ? re : im) + first;
      const double *total = columns_.total() + c * kChunk,
                   *own = columns_.first_line() + c * kChunk;
      for (Index i = 0; i < n; ++i) out[i] = static_cast<float>(x[i] - total[i] + kept * own[i]);
    }
  }
}

void ModelFit::first_line(const Model& model, double first, double step, Index count,
                          Complex* out) {
  for (Index done = 0; done < count; done += kChunk) {
    const Index n = std::min(kChunk, count - done);
    columns_.draw(model, first + step * static_cast<double>(done), step, n, false);
    const double* z = columns_.first_line();
    for (Index i = 0; i < n; ++i) out[done + i] = {z[i], z[kChunk + i]};
  }
}

}  // namespace fidfreq::jobs
