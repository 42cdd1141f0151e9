#include "estimate/methods/cleaned_samples.hpp"

namespace fidfreq {

CleanedSamples::CleanedSamples(const Settings& settings, bool preallocate)
    : length_(settings.length + kLanes<float>), iq_(settings.iq) {
  if (preallocate) re_.reserve(length_), im_.reserve(length_);
}

// The column is turned to zero frequency, and a parabola through three points interpolates it.
template <class Use>
void CleanedSamples::for_samples(const Subject& subject, int j, Span span, Use use) {
  const Baseband& points = subject.points();
  const Grid& grid = subject.grid();
  const auto stride = static_cast<double>(grid.smoothing.stride);
  const Complex pole = (*subject.model.fit)[j].pole;
  double *re = subject.model.fit->evaluate(j), *im = re + points.pitch();
  const double frequency = points.frequency_of({0, wrap_angle(pole.imag())});
  kernels().rotate(re, im, grid.count, 0, -pole.imag() / kTwoPi,
                   1 / points.demodulator().gain(frequency - grid.carrier));
  const auto start = static_cast<double>(span.start);
  const Complex step = turn(frequency);
  Complex carrier =
      turn(grid.carrier * start + (frequency - grid.carrier) * (start - grid.time(0)));
  for (Index i = span.start; i < span.stop; ++i, carrier *= step) {
    const double place = (static_cast<double>(i) - grid.time(0)) / stride;
    const Index k = std::clamp<Index>(nearest(place), 1, grid.count - 2);
    const double u = place - static_cast<double>(k);
    const auto at = [&](const double* y) {
      return y[k] + u * (y[k + 1] - y[k - 1]) / 2 +
             (square(u) - points.spread()) * (y[k + 1] - 2 * y[k] + y[k - 1]) / 2;
    };
    use(i, Complex(at(re), at(im)) * carrier);
  }
}

Signal CleanedSamples::less(Complex offset, Span span) {
  kernels().single.shift_and_scale(&re_[span.start], span.size(), offset.real(), 1);
  if (iq_) kernels().single.shift_and_scale(&im_[span.start], span.size(), offset.imag(), 1);
  return Signal{re_.data(), iq_ ? im_.data() : nullptr, span.stop}.part(span);
}

void CleanedSamples::add(Complex size, Complex pole, Span span) {
  size = -size;
  kernels().subtract_exponential(&re_[span.start], iq_ ? &im_[span.start] : nullptr, span.size(),
                                 reinterpret_cast<const double*>(&size),
                                 reinterpret_cast<const double*>(&pole));
}

Signal CleanedSamples::of(const Subject& subject, Index stop) {
  using Form = Component::Form;
  const Signal x = subject.record.signal();
  const Grid& grid = subject.grid();
  const Span all{std::max(subject.line.onset, subject.record.first()), stop};
  const Span modelled{grid.start, std::min(grid.samples({0, grid.count}).stop, stop)};
  float *re = re_.reserve(length_), *im = x.im ? im_.reserve(length_) : nullptr;
  const Signal out{re, im, stop};
  for (const auto& [from, to] : {std::pair(x.re, re), std::pair(x.im, im)}) {
    if (to)
      std::copy(from + all.start, from + stop, to + all.start),
          std::fill_n(to + stop, kLanes<float>, 0.0F);
  }
  const auto put = [&](Index i, Complex value) {
    re[i] = static_cast<float>(value.real());
    if (im) im[i] = static_cast<float>(value.imag());
  };
  if (!grid.mirrored) {
    // Whole periods of the line add nothing to the mean.
    const double period = ripple_period(subject.line.frequency);
    const Index size =
        nearest(period * std::floor(static_cast<double>(modelled.size()) / 2 / period));
    less(level_of(x.part({modelled.stop - std::max<Index>(size, 1), modelled.stop})).mean, all);
  }
  less(subject.model.offset, all);
  for (Index i = all.start; subject.model.image != 0.0 && i < stop; ++i)
    put(i, out[i] - subject.model.image * std::conj(out[i]));
  Parts* fit = subject.model.fit;
  for (int j = 1; fit && j < fit->count(); ++j) {
    const Component& c = (*fit)[j];
    if (c.form == Form::kFreePoints || c.of_line) continue;
    if (c.pinned) {  // the offset
      less(c.size * turn(grid.carrier * grid.time(0)) /
               subject.points().demodulator().gain(grid.carrier),
           all);
      continue;
    }
    if (!subject.model.complete) continue;  // its components may then stand for anything
    // A component may be the alias of something outside the band, and is then not in the samples.
    double along = 0, squares = 0;
    for_samples(subject, j, modelled, [&](Index i, Complex value) {
      if (!im) value.imag(0);
      along += (std::conj(value) * out[i]).real(), squares += std::norm(value);
    });
    if (!grid.mirrored && 4 * along < squares && std::abs(wrap_angle(c.pole.imag())) > 1) continue;
    for_samples(subject, j, modelled, [&](Index i, Complex value) { put(i, out[i] - value); });
  }
  for (int j = 1; fit && j < fit->count(); ++j) {
    const Component& c = (*fit)[j];
    if (c.form != Form::kFreePoints) continue;
    const Span spoilt = grid.samples({c.point, c.point + c.terms});
    const Index edge = c.terms > 2 ? grid.smoothing.stride : 0;
    for_samples(subject, 0, {spoilt.start + edge, std::min(spoilt.stop - edge, stop)}, put);
  }
  return out;
}

}  // namespace fidfreq
