#include "estimate/methods/template_fit.hpp"

#include <numeric>

#include "estimate/plan/tuning.hpp"
#include "fitting/statistics.hpp"

namespace fidfreq {
namespace {

using T = LineTemplate;
constexpr double kLargestChange = 0.1;  // of the gradient: the terms hold only so far

}  // namespace

Measurement TemplateFit::run(const Plan& plan, const Baseband& points, const double* cleaned,
                             Parts* others, const LineTemplate& shape, const Candidate& line,
                             double scale, Trace* trace) {
  const Grid& grid = points.grid();
  const Template& stored = shape.stored;
  points_ = &points, shape_ = &shape;
  if (grid.count < shape.count) {
    shortened_[0].stored = stored;
    shortened_[0].prepare(grid.count);
    shape_ = shortened_.data();
  }
  first_ = grid.time(0) - line.t0;
  align(cleaned, line);
  const bool settled = settle(cleaned);

  Measurement result;
  result.frequency = grid.carrier + detuning_;
  result.phase = wrap_angle(angle_ + kTwoPi * wrap_turns(grid.carrier * line.t0));
  result.amplitude = gain() * stored.first_size();
  result.t2 = shape.life;
  result.window = grid.samples({0, grid.count});
  result.is_short = 10 * grid.count < 9 * stored.count;
  judge(plan, scale, result);
  if (others) {
    const double per_noise = std::max(cleaning_variance(*others), 0.0);
    result.error = std::sqrt(square(result.error) +
                             per_noise * square(result.sigma / gain() / (kTwoPi * shape_->unit)));
  }
  result.poor |= !settled;
  result.notes.add(Note::kOtherShape, result.poor || result.p_value < tuning::kPoorFit);

  if (trace) *trace = {grid.carrier};
  for (Index k = 0; trace && k < grid.count; ++k) {
    const Complex point(cleaned[k], cleaned[pitch_ + k]);
    const double time = grid.time(static_cast<double>(k));
    const double fitted =
        angle_ + kTwoPi * detuning_ * (time - line.t0) + std::atan2(stored.im[k], stored.re[k]);
    trace->add(time, std::abs(point), fitted + wrap_angle(std::arg(point) - fitted), fitted,
               result.sigma * std::sqrt(points.whitener().variance()) / std::abs(point));
  }
  return result;
}

// The first guess, from the two halves of the first life.
void TemplateFit::align(const double* cleaned, const Candidate& line) {
  const auto stride = static_cast<double>(shape_->stored.stride);
  const Index half =
      std::clamp<Index>(nearest(line.envelope.life / stride / 3), 2, points_->count() / 2);
  const double *re = shape_->series[T::kS].data(), *im = shape_->series[T::kS + 1].data();
  const auto ratio = [&](Index first) {
    const auto dot = [&](const double* a, const double* b) {
      return kernels().dot(a + first, b + first, half);
    };
    return Complex(dot(cleaned, re) + dot(cleaned + pitch_, im),
                   dot(cleaned + pitch_, re) - dot(cleaned, im)) /
           (dot(re, re) + dot(im, im));
  };
  const Complex early = ratio(0);
  const auto count = static_cast<double>(half);
  detuning_ = std::arg(ratio(half) * std::conj(early)) / (kTwoPi * count * stride);
  gain_ = std::sqrt(std::norm(early));
  angle_ = std::arg(early) - kTwoPi * detuning_ * (first_ + (count - 1) / 2 * stride);
}

// Turns the shot onto the template, and fits what is left, until the turn is small. The terms are
// so smooth that the noise which the points share costs plain least squares next to nothing.
bool TemplateFit::settle(const double* cleaned) {
  constexpr int kMostRounds = 8;
  constexpr double kSettled = 2e-3;  // radians at the last point: what that leaves is its square
  const Index n = points_->count();
  // The shot is laid out as the template's series are, until it has been fitted.
  double *re = left_.data(), *im = re + T::kPitch;
  const auto take_out = [&](T::Series series, Complex size) {
    size = -size;
    kernels().add_complex(re, reinterpret_cast<const double*>(&size), shape_->series[series].data(),
                          T::kPitch, padded(n));
  };
  for (int round = 0; round < kMostRounds; ++round) {
    std::copy_n(cleaned, padded(n), re), std::copy_n(cleaned + pitch_, padded(n), im);
    kernels().rotate(re, im, n, -detuning_ * first_ - angle_ / kTwoPi,
                     -detuning_ * static_cast<double>(shape_->stored.stride), 1 / gain_);
    take_out(T::kS, 1);
    const auto with = [&](T::Series series) {
      return kernels().products(shape_->series[series].data(), re, T::kPitch, padded(n));
    };
    const Products s = with(T::kS), us = with(T::kUS), slope = with(T::kSlope);
    const T::Vector products{s.rr + s.ii, us.rr + us.ii, slope.rr,     slope.ii,
                             s.ri - s.ir, s.ii,          us.ri - us.ir};
    double bend = 0;
    for (int pass = 0; pass < 3; ++pass) {
      T::Vector rest{};
      for (int j = 0; j < T::kTerms; ++j) rest[j] = products[j] - bend * shape_->bend_products[j];
      for (int i = 0; i < T::kTerms; ++i)
        found_[i] = std::inner_product(rest.begin(), rest.end(), shape_->inverse[i].begin(), 0.0);
      if (pass < 2) bend = square(std::min(std::abs(found_[T::kStretch]), 2 * kLargestChange));
    }
    gain_ *= std::exp(std::clamp(found_[T::kSize], -1.0, 1.0));
    angle_ += std::clamp(found_[T::kPhase], -1.0, 1.0);
    detuning_ += std::clamp(found_[T::kFrequency], -2.0, 2.0) / (kTwoPi * shape_->unit);
    if (!(std::abs(found_[T::kFrequency]) + std::abs(found_[T::kPhase]) +
              std::abs(found_[T::kSize]) <
          kSettled) &&
        round + 1 < kMostRounds)
      continue;
    take_out(T::kS, {found_[T::kSize], found_[T::kPhase]});
    take_out(T::kUS, {found_[T::kDecay], found_[T::kFrequency]});
    take_out(T::kCurve, bend);
    kernels().add_scaled(re, -found_[T::kStretch], shape_->series[T::kSlope].data(), n);
    kernels().add_scaled(im, -found_[T::kSkewStretch], shape_->series[T::kSlope + 1].data(), n);
    kernels().add_scaled(im, -found_[T::kSkew], shape_->series[T::kS + 1].data(), n);
    std::copy_n(im, padded(n), re + pitch_);
    points_->whitener().apply(re, pitch_, 2, n);
    return round + 1 < kMostRounds;
  }
  return false;
}

// A wrong shape shows in the sums of blocks. What they leave is noise, the template's included.
void TemplateFit::judge(const Plan& plan, double scale, Measurement& result) {
  constexpr Index kBlocks = 12;
  constexpr double kSurely = 16;  // variances
  const Whitener& whitener = points_->whitener();
  const Index n = points_->count(), blocks = std::min(kBlocks, n / 3);
  double squares = 0, smooth = 0;
  for (const double* residuals : {left_.data(), &left_[pitch_]}) {
    for (Index b = 0; b < blocks; ++b) {
      const Span own{b * n / blocks, (b + 1) * n / blocks};
      const Summary sums = kernels().summarize(residuals + own.start, own.size());
      squares += sums.squares, smooth += square(sums.sum) / static_cast<double>(own.size());
    }
  }
  // The terms leave about half of a stretch's second order.
  const double stretch = std::min(std::abs(found_[T::kStretch]), kLargestChange);
  const double truncation = square(square(stretch) / 2) * shape_->bend_squares / whitener.density();
  const double floor = square(tuning::kResidualFloor) / whitener.variance();
  const double own_noise = square(shape_->stored.noise) / whitener.variance();
  const Noise rough{(squares - smooth) / static_cast<double>(2 * (n - blocks)),
                    static_cast<double>(2 * (n - blocks))};
  const bool known = plan.noise.known();
  const double given =
      known ? square(plan.noise.sigma(points_->demodulator()) * scale / gain()) : kNaN;
  result.ndf = std::max<Index>(2 * blocks - T::kTerms + 1, 1);
  const auto ndf = static_cast<double>(result.ndf);
  least_variance_ = floor + truncation / ndf;
  result.chi2 = smooth / ((known ? given + own_noise : rough.variance) + least_variance_);
  result.p_value = chi2_tail(result.chi2, ndf, known ? kInfinity : rough.freedom);

  const auto freedom = static_cast<double>(2 * n - T::kTerms);
  const Noise all{squares / freedom, freedom};
  const double measured =
      std::max((smooth < 3 * ndf * rough.variance ? all : rough).error_variance(), 1e-14);
  const double variance = known ? given : std::max(measured - own_noise, measured / 2);
  const double bias = square(stretch) / 2 *
                      std::inner_product(shape_->bend_products.begin(), shape_->bend_products.end(),
                                         shape_->inverse[T::kFrequency].begin(), 0.0);
  result.sigma = std::sqrt(variance) * gain();
  result.error =
      std::sqrt(variance * whitener.variance_from_lags(shape_->weight_lags) + square(bias)) /
      (kTwoPi * shape_->unit);
  const auto is_large = [&](int term, double limit) {
    return square(found_[term]) >
           square(limit) + kSurely * shape_->inverse[term][term] * variance * whitener.density();
  };
  result.poor = is_large(T::kStretch, kLargestChange) || is_large(T::kSkew, 1);
}

void TemplateFit::write_line(double* column) const {
  for (const int part : {0, 1}) {
    std::fill_n(column + part * pitch_, points_->rows(), 0.0);
    std::copy_n(shape_->series[T::kS + part].data(), points_->count(), column + part * pitch_);
  }
  kernels().rotate(column, column + pitch_, points_->count(), detuning_ * first_ + angle_ / kTwoPi,
                   detuning_ * static_cast<double>(shape_->stored.stride), gain_);
}

double TemplateFit::cleaning_variance(Parts& others) {
  const Index n = points_->count();
  double *re = weights_.data(), *im = re + pitch_;
  std::fill_n(re, points_->rows(), 0.0), std::fill_n(im, points_->rows(), 0.0);
  for (int j = 0; j < T::kTerms; ++j) {
    for (int part = 0; part < 2; ++part) {
      const auto [index, sign] = T::kParts[j][part];
      kernels().add_scaled(re + part * pitch_, sign * shape_->inverse[T::kFrequency][j],
                           shape_->series[index].data(), n);
    }
  }
  kernels().rotate(re, im, n, detuning_ * first_ + angle_ / kTwoPi,
                   detuning_ * static_cast<double>(shape_->stored.stride), 1);
  const double alone =
      points_->whitener().variance_of(re, n) + points_->whitener().variance_of(im, n);
  return others.variance_after_cleaning(re) - alone;
}

}  // namespace fidfreq
