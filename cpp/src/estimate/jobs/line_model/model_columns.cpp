#include "estimate/jobs/line_model/model_columns.hpp"

namespace fidfreq::jobs {
namespace {

constexpr Index kIm = ModelColumns::kChunk;

int highest_power(const Line& line) {
  int power = Line::kHighestPower;
  while (power > 1 && line.exponent[power] == 0.0) --power;
  return power;
}

// sum += factor z
void add_multiple(Complex factor, const double* z, Index n, double* sum) {
  const auto add = kernels().add_scaled;
  add(sum, factor.real(), z, n), add(sum, -factor.imag(), z + kIm, n);
  add(sum + kIm, factor.imag(), z, n), add(sum + kIm, factor.real(), z + kIm, n);
}

void clear(double* z, Index n) { std::fill_n(z, n, 0.0), std::fill_n(z + kIm, n, 0.0); }

}  // namespace

void ModelColumns::draw(const Model& model, double first, double step, Index count,
                        bool derivatives) {
  first_ = first, step_ = step, count_ = count;
  used_ = 0;
  channels_ = model.iq ? 2 : 1;
  draw_baseline(model, derivatives);
  if (model.count == 0) clear(first_line(), count);
  for (int j = 0; j < model.count; ++j) {
    draw_line(model, model.lines[j], derivatives);
    for (const Index part : {Index{0}, kIm}) {
      if (j == 0) std::copy_n(array(kValue) + part, count, first_line() + part);
      if (j == 0 && model.count > 1) std::copy_n(array(kValue) + part, count, array(kLines) + part);
      if (j > 0 && !(model.probing && j + 1 == model.count))
        kernels().add_scaled(array(kLines) + part, 1, array(kValue) + part, count);
    }
  }
  draw_distortions(model, derivatives);
}

void ModelColumns::draw_baseline_alone(const Model& model, double first, double step, Index count) {
  first_ = first, step_ = step, count_ = count;
  channels_ = model.iq ? 2 : 1;
  draw_baseline(model, false);
  clear(first_line(), count);
}

void ModelColumns::fill_times(double origin, double unit) {
  double* u = array(kTime);
  const double first = (first_ - origin) / unit, step = step_ / unit;
  for (int i = 0; i < static_cast<int>(count_); ++i) u[i] = first + step * i;
}

// Of the times in hand. The degrees must be asked for in order, from 1.
const double* ModelColumns::chebyshev(int degree) {
  const double* u = array(kTime);
  double *now = array(kSeries) + (degree % 2) * kIm,
         *before = array(kSeries) + (1 - degree % 2) * kIm;
  if (degree == 1) {
    std::fill_n(before, count_, 1.0);
    return std::copy_n(u, count_, now) - count_;
  }
  for (Index i = 0; i < count_; ++i) now[i] = 2 * u[i] * before[i] - now[i];
  return now;
}

// What the record shows of z and of i z.
void ModelColumns::observe(const Model& model, const double* z, double* along,
                           double* across) const {
  const auto combine = kernels().combine;
  const double a = model.image.real(), b = model.image.imag();
  combine(1 + a, z, b, z + kIm, count_, along);
  combine(b, z, -1 - a, z + kIm, count_, across);
  if (channels_ == 1) return;
  combine(b, z, 1 - a, z + kIm, count_, along + kIm);
  combine(1 - a, z, -b, z + kIm, count_, across + kIm);
}

void ModelColumns::scale(const double* column, const double* by, double* out) const {
  for (int c = 0; c < channels_; ++c)
    kernels().product(column + c * kIm, by, count_, out + c * kIm);
}

void ModelColumns::draw_baseline(const Model& model, bool derivatives) {
  clear(total(), count_);
  const auto start = static_cast<double>(model.span.start),
             length = static_cast<double>(model.span.size());
  double* u = array(kTime);
  for (int k = 0; k < model.baseline_terms; ++k) {
    if (k == 0) std::fill_n(u, count_, 1.0);
    if (k == 1) fill_times(start, length);
    if (k == 2) {  // the exponential, stretched to run from 1 to -1
      const double decay[] = {0, 0, -1 / model.baseline_life, 0};
      kernels().exponential(decay, 1, first_ - start, step_, count_, u, u + kIm);
      const double half = -std::expm1(-length / model.baseline_life) / 2;
      for (Index i = 0; i < count_; ++i) u[i] = (u[i] - 1) * (1 / half) + 1;
    }
    const double* term = k < 2 ? u : chebyshev(k - 1);
    for (int c = 0; c < channels_; ++c) {
      const double size = c == 0 ? model.baseline[k].real() : model.baseline[k].imag();
      kernels().add_scaled(total() + c * kIm, size, term, count_);
      if (!derivatives) continue;
      double* out = next();
      std::copy_n(term, count_, out + c * kIm);
      if (model.iq) std::fill_n(out + (1 - c) * kIm, count_, 0.0);
    }
  }
}

void ModelColumns::draw_line(const Model& model, const Line& line, bool derivatives) {
  const Kernels& vector = kernels();
  double *carrier = array(kCarrier), *value = array(kValue);
  double *along = array(kPair), *across = array(kPair + 1);
  vector.exponential(reinterpret_cast<const double*>(line.exponent.data()), highest_power(line),
                     (first_ - line.origin) / line.unit, step_ / line.unit, count_, carrier,
                     carrier + kIm);
  if (line.has_cusp) {
    fill_times(line.origin, line.unit);
    for (Index i = 0; i < count_; ++i) {
      const double size = std::exp(line.cusp.real() * std::abs(array(kTime)[i] - line.cusp.imag()));
      carrier[i] *= size, carrier[kIm + i] *= size;
    }
  }
  const Complex a = line.amplitude[0];
  vector.combine(a.real(), carrier, -a.imag(), carrier + kIm, count_, value);
  vector.combine(a.imag(), carrier, a.real(), carrier + kIm, count_, value + kIm);
  const auto observe_next = [&](const double* z) {
    if (!derivatives) return;
    observe(model, z, column(used_), column(used_ + 1));
    used_ += 2;
  };
  observe_next(carrier);
  const double half = static_cast<double>(model.span.size()) / 2;
  if (line.degree > 0) fill_times(static_cast<double>(model.span.start) + half, half);
  for (int k = 1; k <= line.degree; ++k) {
    const double* term = chebyshev(k);
    vector.product(carrier, term, count_, along);
    vector.product(carrier + kIm, term, count_, along + kIm);
    add_multiple(line.amplitude[k], along, count_, value);
    observe_next(along);
  }

  const Powers powers = line.level_powers | line.phase_powers;
  if (!derivatives || powers == 0) return;
  fill_times(line.origin, line.unit);
  observe(model, value, along, across);
  const double *u = array(kTime), *term = u;
  for (int k = 1; (powers >> k) != 0; ++k) {
    if (k > 1) vector.product(term, u, count_, array(kSeries)), term = array(kSeries);
    if (line.level_powers & power_bit(k)) scale(along, term, next());
    if (line.phase_powers & power_bit(k)) scale(across, term, next());
  }
  if (!line.has_cusp) return;
  double *by_rate = array(kSeries), *by_place = by_rate + kIm;
  for (Index i = 0; i < count_; ++i) {
    by_rate[i] = std::abs(u[i] - line.cusp.imag());
    by_place[i] = u[i] > line.cusp.imag() ? -line.cusp.real() : line.cusp.real();
  }
  scale(along, by_rate, next());
  scale(along, by_place, next());
}

// The harmonics' own share of the lines' derivatives is left out. That slows the fit's convergence
// by their size, and moves no result.
void ModelColumns::draw_distortions(const Model& model, bool derivatives) {
  const double* lines = model.count > 1 ? array(kLines) : first_line();
  for (int c = 0; c < channels_; ++c)
    kernels().add_scaled(total() + c * kIm, 1, lines + c * kIm, count_);
  double* term = array(kCarrier);
  const auto add_term = [&](Complex size) {
    add_multiple(size, term, count_, total());
    if (!derivatives) return;
    double *along = next(), *across = next();
    for (Index i = 0; i < count_; ++i) {
      along[i] = across[kIm + i] = term[i];
      along[kIm + i] = term[kIm + i];
      across[i] = -term[kIm + i];
    }
  };
  if (model.image_sigma > 0) {
    for (Index i = 0; i < count_; ++i) term[i] = lines[i], term[kIm + i] = -lines[kIm + i];
    add_term(model.image);
  }
  const double *m = first_line(), share = 1 / model.size;
  for (int k = 0; k < model.harmonics; ++k) {
    const double* lower = k == 0 ? m : term;
    for (Index i = 0; i < count_; ++i) {
      const double re = lower[i] * share, im = lower[kIm + i] * share;
      term[i] = re * m[i] - im * m[kIm + i];
      term[kIm + i] = re * m[kIm + i] + im * m[i];
    }
    add_term(model.harmonic[k]);
  }
}

}  // namespace fidfreq::jobs
