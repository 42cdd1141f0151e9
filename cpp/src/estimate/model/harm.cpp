#include "estimate/model/harm.hpp"

#include "estimate/plan/tuning.hpp"
#include "signal/phase.hpp"

namespace fidfreq {

Harm::Harm(const Settings& settings, Index pitch)
    : settings_(settings),
      polynomial_(pitch),
      pitch_(pitch),
      weights_(2 * pitch),
      column_(2 * pitch) {}

// A template and one exponential weigh the points as a straight phase does, and the adaptive fit
// about as a cubic one does.
void Harm::weigh(const double* line) {
  const Grid& grid = points_->grid();
  if (known_) line = known_;
  const int terms = known_ || settings_.single_line()             ? 2
                    : settings_.method == FIDFREQ_METHOD_ADAPTIVE ? 3
                                                                  : settings_.terms();
  // The adaptive fit and a template follow any shape.
  const bool is_rigid = !known_ && settings_.method != FIDFREQ_METHOD_ADAPTIVE;
  double *size = column_.data(), *slope = size + pitch_, *re = weights_.data(), *im = re + pitch_;
  kernels().magnitude(line, line + pitch_, grid.count, size);
  const Index wanted =
      known_ ? grid.count
      : settings_.finds_stop()
          ? kernels().run_above(size, grid.count, end_share(settings_, line_->envelope) * size[0])
          : grid.smoothing.points_in(settings_.window(line_->t0).stop - grid.start);
  const Index fewest = grid.real
                           ? nearest(tuning::kSeparatingCycles * ripple_period(line_->frequency)) /
                                 grid.smoothing.stride
                           : 0;
  const Index n = window_ = std::min(std::max({wanted, fewest, Index{2} * terms}), grid.count);

  unwrapped_phase(line, line + pitch_, n, slope);
  // A real point moves with the phase as -Im(line) does.
  if (grid.real) kernels().combine(-1, line + pitch_, 0, line + pitch_, n, size);
  kernels().product(slope, size, n, slope);
  polynomial_.solve({n, grid.time(0) - line_->t0, static_cast<double>(grid.smoothing.stride), 0,
                     size, slope, &points_->whitener()},
                    terms, FIDFREQ_FIT_COVARIANCE);
  noise_ = polynomial_.variance(slope) / square(kTwoPi);
  polynomial_.weights(slope);
  const OddPolynomial::Beyond beyond = is_rigid ? polynomial_.beyond() : OddPolynomial::Beyond{};
  misfit_ = beyond.squares / std::max(beyond.terms, 1.0);
  for (Index k = 0; k < n; ++k) {
    const double weight = slope[k] / (kTwoPi * (grid.real ? 1 : size[k] + 1e-300));
    re[k] = grid.real ? weight : -weight * line[pitch_ + k];
    im[k] = grid.real ? 0 : weight * line[k];
  }
  for (double* part : {re, im}) std::fill(part + n, part + padded(n), 0.0);
}

Complex Harm::shift(const double* column) const {
  const Products p = kernels().products(weights_.data(), column, pitch_, padded(window_));
  return {p.rr + p.ii, p.ir - p.ri};
}

double Harm::of_exponential(Complex pole) {
  const double exponent[] = {0, 0, pole.real(), pole.imag()};
  kernels().exponential(exponent, 1, 0, 1, padded(window_), column_.data(), &column_[pitch_]);
  return std::norm(shift(column_.data())) / 2;
}

}  // namespace fidfreq
