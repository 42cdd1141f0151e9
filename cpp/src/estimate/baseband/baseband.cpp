#include "estimate/baseband/baseband.hpp"

namespace fidfreq {

Baseband::Baseband(const Plan& plan, Index most_points)
    : plan_(plan),
      scratch_(plan.noise),
      demodulator_(plan.settings.length + 16),
      whitener_(NoiseModel::kMaxBand + 1),
      pitch_(padded(most_points) + kMostEarlyPoints + kLanes<double>),
      values_(2 * pitch_),
      weights_(pitch_) {}

void Baseband::take(Signal signal, const Grid& grid) {
  constexpr double kRidge = 0.1;  // keeps a fit from exploiting points that repeat each other
  grid_ = grid, early_ = 0, weighed_ = white_ = false;
  const Smoothing& smoothing = grid.smoothing;
  const auto stride = static_cast<double>(smoothing.stride);
  demodulator_.tune(grid.carrier, smoothing);
  demodulate(signal, grid.start, {0, grid.count});
  spread_ = demodulator_.spread() / square(stride);

  Index band = std::min((demodulator_.taps() - 1) / smoothing.stride, grid.count - 1);
  if (grid.real) {
    for (Index m = 0; m <= band; ++m) covariance_[m] = demodulator_.overlap(m * smoothing.stride);
  } else {
    band = plan_.noise.covariance(demodulator_, grid.count, covariance_.data(), scratch_);
  }
  singular_ = !grid.real && (stride < 0.45 * smoothing.width ||
                             (stride < 2 && !plan_.settings.iq) || band == NoiseModel::kMaxBand);
  whitener_.factor(covariance_.data(), band, std::max(grid.count, kMostEarlyPoints),
                   singular_ ? kRidge : 0);
}

void Baseband::take_samples(Signal signal, Span span) {
  const Index n = span.size();
  grid_ = {0, {}, span.start, n, false, !signal.im};
  early_ = 0, spread_ = 0, weighed_ = singular_ = false, white_ = true;
  demodulator_.tune(0, {});
  covariance_[0] = 1;
  whitener_.factor(covariance_.data(), 0, n);
  for (const Index part : {Index{0}, pitch_}) std::fill_n(&values_[part], padded(n), 0.0);
  std::copy_n(signal.re + span.start, n, values_.data());
  if (signal.im) std::copy_n(signal.im + span.start, n, &values_[pitch_]);
}

void Baseband::demodulate(Signal signal, Index start, Span rows) {
  double *re = &values_[rows.start], *im = re + pitch_;
  const Index n = rows.size();
  demodulator_.run(signal, {start, signal.length}, start + grid_.smoothing.reach(), n, re, im);
  // The demodulator doubles a real signal, to make up for the half that lies at negative frequency.
  if (real()) kernels().shift_and_scale(re, n, 0, 0.5), std::fill_n(im, n, 0.0);
  std::fill_n(re + n, kLanes<double>, 0.0), std::fill_n(im + n, kLanes<double>, 0.0);
}

void Baseband::take_early(Record& record, Index onset, Index most) {
  constexpr Index kFewest = 3, kGuard = 2;  // samples: the pulse may begin just before its onset
  const Index stride = grid_.smoothing.stride;
  const Index earliest = record.timing().known() ? 0 : record.first();
  if (record.timing().known()) onset = std::min(onset, record.timing().first_after_pulse);
  // Counted backwards on the grid, these are the last and the first point that fit.
  const Index last =
      (grid_.start + grid_.smoothing.samples_for(1) + kGuard - onset + stride - 1) / stride;
  const Index first = std::min((grid_.start - earliest) / stride, last + most - 1);
  early_ = 0;
  if (first - last + 1 < kFewest) return;
  const Span samples = grid_.samples({-first, -last + 1});
  if (!record.read_before(samples)) return;
  early_ = first - last + 1, first_early_ = -first;
  demodulate(record.signal().part({0, samples.stop}), samples.start, early_rows());
}

void Baseband::constant(double* column) const {
  const double gain = demodulator_.gain_of_constant(),
               step = -grid_.carrier * static_cast<double>(grid_.smoothing.stride);
  for (const auto& [span, first] :
       {std::pair(Span{0, count()}, Index{0}), std::pair(early_rows(), first_early_)}) {
    double *re = column + span.start, *im = re + pitch_;
    std::fill_n(re, padded(span.size()), 0.0), std::fill_n(im, padded(span.size()), 0.0);
    std::fill_n(re, span.size(), 1.0);
    kernels().rotate(re, im, span.size(), -grid_.carrier * grid_.time(static_cast<double>(first)),
                     step, gain);
  }
}

void Baseband::weigh_counts(const Record& record) {
  constexpr double kFaintest = 1e-3;  // of the first level
  const Signal x = record.signal();
  // Averages over many points keep the line and the noise out of the weights.
  const Index reach = std::max<Index>(count() / 16, 1) * grid_.smoothing.stride;
  const auto level = [&](Index k) {
    const Index centre = nearest(grid_.time(static_cast<double>(k)));
    const Span span{std::max(centre - reach, grid_.start), std::min(centre + reach + 1, x.length)};
    return (record.level(span).mean - record.zero()).real();
  };
  const double first = level(0);
  std::fill_n(weights_.data(), pitch_, 0.0);
  const Index step = std::max<Index>(count() / 32, 1);
  double weight = 1;
  for (Index k = 0; k < count(); k += step) {
    const double next =
        1 / std::sqrt(std::max(level(std::min(k + step, count() - 1)) / first, kFaintest));
    for (Index j = 0; j < step && k + j < count(); ++j)
      weights_[k + j] =
          weight + (next - weight) * static_cast<double>(j) / static_cast<double>(step);
    weight = next;
  }
  weighed_ = true, early_ = 0;
}

void Baseband::whiten(double* column, bool early_too) const {
  if (white_) return;
  for (double* part = column; weighed_ && part <= column + pitch_; part += pitch_)
    kernels().product(part, weights_.data(), count(), part);
  whitener_.apply(column, pitch_, 2, count());
  if (early_too && early_ > 0) whitener_.apply(column + early_rows().start, pitch_, 2, early_);
}

void Baseband::unwhiten(double* column) const {
  if (white_) return;
  for (double* part : {column, column + pitch_}) {
    whitener_.undo(part, count());
    whitener_.undo(part + early_rows().start, early_);
    for (Index k = 0; weighed_ && k < count(); ++k) part[k] /= weights_[k];
  }
}

Complex Baseband::pole_of(double frequency, double rate) const {
  const auto stride = static_cast<double>(grid_.smoothing.stride);
  return {-rate * stride, kTwoPi * wrap_turns((frequency - grid_.carrier) * stride)};
}

bool Baseband::is_in_band(Complex pole) const {
  const double frequency = wrap_turns(frequency_of({0, wrap_angle(pole.imag())}));
  return plan_.settings.in_band(plan_.settings.iq ? frequency : std::abs(frequency));
}

double Baseband::frequency_of(Complex pole) const {
  return grid_.carrier + pole.imag() / (kTwoPi * static_cast<double>(grid_.smoothing.stride));
}

}  // namespace fidfreq
