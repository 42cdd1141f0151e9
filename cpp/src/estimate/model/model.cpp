#include "estimate/model/model.hpp"

#include "estimate/model/growth.hpp"
#include "estimate/plan/tuning.hpp"

namespace fidfreq {
namespace {

using Form = Component::Form;
constexpr int kMostColumns = 100;

double mean_power(const Baseband& points, Span rows) {
  const double *re = points.values() + rows.start, *im = re + points.pitch();
  const Index n = rows.size();
  return (kernels().dot(re, re, n) + kernels().dot(im, im, n)) / static_cast<double>(n);
}

}  // namespace

Note kind_of(const Component& c, const Baseband& points, double line_rate) {
  if (c.form == Form::kImage) return Note::kImage;
  if (c.form == Form::kFreePoints ||
      c.rate() > tuning::kOwnShape * std::max(line_rate, 4.0 / static_cast<double>(points.count())))
    return Note::kTransient;
  const auto n = static_cast<double>(points.count());
  const double from_zero = std::abs(wrap_angle(c.pole.imag() - points.pole_of(0, 0).imag()));
  if (points.grid().mirrored && from_zero < std::max(c.rate(), 3 / n)) return Note::kBaseline;
  return c.early || c.rate() * n < 0.1 ? Note::kTones : Note::kNeighbours;
}

bool stands_out(const Model& model, const Settings& settings) {
  const double frequencies =
      2 * std::max((settings.band_high - settings.band_low) * static_cast<double>(settings.length),
                   8.0);
  const Baseband& points = *model.points;
  double energy = 0;
  for (Index k = model.start; k < points.count(); ++k)
    energy += square(model.size[k] * points.weight(k));
  energy /= points.whitener().density() * (points.real() ? 2 : 1);
  return energy > 2 * (std::log(frequencies) + tuning::kConfirmed + model.terms - 1) *
                      model.measured_variance;
}

bool has_free_points(const Model& model, Span samples) {
  for (int j = 1; model.fit && j < model.fit->count(); ++j) {
    const Component& c = (*model.fit)[j];
    const Span own = model.points->grid().samples({c.point, c.point + 1});
    if (c.form == Form::kFreePoints && c.point >= model.start && own.stop <= samples.stop)
      return true;
  }
  return false;
}

double early_power(const Baseband& points) {
  constexpr double kSteady = 3;
  const Span early = points.early_rows();
  if (early.size() == 0) return kNaN;
  if (points.grid().mirrored) {
    // The offset is in the band, so only the spread about it can tell.
    const auto spread = [&](Span rows) {
      double sum = 0;
      for (const double* part : {points.values(), points.values() + points.pitch()}) {
        for (Index k = rows.start; k + 1 < rows.stop; ++k) sum += square(part[k + 1] - part[k]);
      }
      return sum / static_cast<double>(rows.size() - 1);
    };
    const Index n = points.count();
    return spread(early) < kSteady * spread({n - std::min(n, std::max<Index>(n / 4, 12)), n})
               ? mean_power(points, early)
               : kNaN;
  }
  const double power = mean_power(points, early);
  const Index n = points.count(), half = early.start + early.size() / 2;
  const double first = mean_power(points, {early.start, half}),
               second = mean_power(points, {half, early.stop});
  const bool steady =
      early.size() < 8 || (first < 4 * kSteady * second && second < 4 * kSteady * first);
  return steady && power < kSteady * mean_power(points, {n - std::max<Index>(n / 4, 1), n}) &&
                 power < mean_power(points, {0, std::min<Index>(n, 4)}) * 0.8
             ? power
             : kNaN;
}

Modeller::Modeller(const Plan& plan, Index pitch)
    : plan_(plan),
      pitch_(pitch),
      polynomials_(pitch),
      fit_(pitch, kMostColumns, plan.settings.never_allocates()),
      scan_(pitch, plan.settings.never_allocates()),
      line_(2 * pitch),
      residual_(2 * pitch),
      whitened_(2 * pitch),
      spare_(pitch),
      size_(pitch),
      deviation_(2 * pitch) {}

// The line's polynomials are orthogonal, so each term's gain is known as soon as it is made. They
// come in pairs, since a symmetric shape lacks every other one.
Model Modeller::line_alone(const Baseband& points, const Candidate& line, double scale) {
  const Kernels& vector = kernels();
  const Index n = points.count(), rows = padded(n);
  const double rate = -points.pole_of(line.frequency, 1 / line.envelope.life).real();
  const double allowed = std::min(
      tuning::kShapeTerms + (line.envelope.is_lorentzian() ? 1 : tuning::kShapeTermsInLife) * rate *
                                static_cast<double>(n),
      static_cast<double>(n) / 2);
  double *re = line_.data(), *im = re + pitch_;
  std::fill_n(re, rows, 0.0), std::fill_n(im, rows, 0.0);
  const auto keep = [&](const double* values, Complex c) {
    vector.add_scaled(re, c.real(), values, rows), vector.add_scaled(im, c.imag(), values, rows);
  };
  const double power = mean_power(points, {0, n}), least = square(tuning::kRounding) * power;
  // A smooth column gathers more noise than its share, since neighbouring points' noise is alike.
  const double gathered = points.whitener().density() / points.whitener().variance();
  double left = power * static_cast<double>(n);
  int terms = 0;
  for (polynomials_.start(n, rate, points.values()); terms < allowed + 2;
       terms += 2, polynomials_.advance()) {
    const Complex first = polynomials_.coefficient();
    double gain = std::norm(first) * polynomials_.squares();
    polynomials_.advance();
    gain += std::norm(polynomials_.coefficient()) * polynomials_.squares();
    const double freedom = 2 * (static_cast<double>(n) - gathered * (terms + 2));
    const double variance =
        std::max(left - gain, 0.0) / std::max(freedom, static_cast<double>(n) / 2) + least;
    if (terms > 0 && gain < (tuning::kFurtherTerms + 8) * gathered * variance) break;
    keep(polynomials_.values_before(), first),
        keep(polynomials_.values(), polynomials_.coefficient());
    left -= gain;
  }
  for (const Index part : {Index{0}, pitch_}) {
    vector.combine(1, points.values() + part, -1, &line_[part], rows, &residual_[part]);
    std::copy_n(&residual_[part], rows, &whitened_[part]);
  }
  points.whitener().apply(whitened_.data(), pitch_, 2, n);
  const bool is_alone = terms < allowed + 2 && is_noise(points, whitened_.data(), 2 * terms,
                                                        least / points.whitener().variance());
  Model model = conclude(points, 2 * terms, 2 * terms, 0, scale);
  model.terms = terms;
  model.complete = is_alone;
  return model;
}

bool Modeller::is_noise(const Baseband& points, const double* residual, double unknowns,
                        double least_variance, double unit) {
  const Index n = points.count();
  const Products all = kernels().products(residual, residual, pitch_, padded(n));
  const double freedom = 2 * static_cast<double>(n) - unknowns,
               squares = all.rr + all.ii + least_variance * freedom;
  // The share of the sum of squares that chance gives to the best of 2 n places.
  const double limit =
      -std::expm1(-2 * (std::log(2 * static_cast<double>(n)) + tuning::kNewComponent) / freedom) *
      squares;
  if (scan_.strongest(points, residual, 0, false, [](Complex /*pole*/) { return true; }).gain >
      limit)
    return false;
  double* sizes = spare_.data();
  kernels().product(residual, residual, padded(n), sizes);
  for (Index k = 0; k < padded(n); ++k) sizes[k] += square(residual[pitch_ + k]);
  if (kernels().extremes(sizes, padded(n)).max > limit) return false;
  if (points.grid().mirrored) return true;
  // A tone that is too near the line to show in the residuals is still there before the pulse.
  const double spread =
      std::sqrt(1.3 / static_cast<double>(points.early_rows().size() + 1) + 2 / freedom);
  return !(early_power(points) > 2 * square(unit) * points.whitener().variance() * squares /
                                     freedom * std::exp(3.3 * spread));
}

Model Modeller::explain(const Baseband& points, const Candidate& line, double scale) {
  const Grid& grid = points.grid();
  fit_.open(points);
  Component own;
  own.pole = points.pole_of(line.frequency, 1 / line.envelope.life);
  // Close beside its image, the search knows the pole only roughly. Elsewhere a second term takes
  // up
  // what it missed, and the line cannot wander off to a taller tone.
  const double life = std::min(line.envelope.life, static_cast<double>(line.span.size()));
  const double from_image =
      grid.real ? 2 / ripple_period(line.frequency) : 2 * std::abs(line.frequency);
  own.symmetric =
      grid.mirrored && kTwoPi * from_image * life < (grid.real ? 7 : 2.5) * tuning::kOwnShape;
  own.of_line = true;
  own.terms = own.symmetric ? 1 : 2;
  fit_.add(own);
  if (grid.mirrored) {
    Component offset;
    offset.pole = points.pole_of(0, 0);
    offset.pinned = offset.early = true;
    fit_.add(offset);
  }
  if (grid.real && !std::isnan(line.baseline)) {
    Component baseline;
    baseline.pole =
        points.pole_of(0, std::max(line.baseline, 0.2 / static_cast<double>(line.span.size())));
    fit_.add(baseline);
  }
  constexpr int kClippedTerms = 5;  // more would only follow the corners
  const double line_rate = own.rate();
  const bool complete =
      Growth(fit_, scan_)
          .run({line_rate, line.clipped ? kClippedTerms : Component::kMostTerms, !line.clipped,
                !plan_.settings.quick,
                tuning::kWorkInSample *
                    static_cast<double>(std::max(plan_.settings.length, tuning::kUsualLength))});

  const Index rows = points.rows();
  fit_.evaluate(0, line_.data());
  for (int j = 1; j < fit_.count(); ++j) {
    if (!fit_[j].of_line) continue;
    fit_.evaluate(j, residual_.data());
    for (const Index part : {Index{0}, pitch_})
      kernels().add_scaled(&line_[part], 1, &residual_[part], rows);
  }
  for (const Index part : {Index{0}, pitch_}) {
    std::copy_n(fit_.whitened_residual() + part, rows, &whitened_[part]);
    std::copy_n(&whitened_[part], rows, &residual_[part]);
  }
  points.unwhiten(residual_.data());
  const Component& fitted = fit_[0];
  const double unknowns = fit_.values() - fit_.freedom();
  const double near = fitted.terms == 1  ? 4
                      : fitted.symmetric ? fitted.terms + std::max(fitted.skew_terms, 2)
                                         : 2 * fitted.terms;
  const bool is_alone =
      !plan_.settings.quick ||
      is_noise(points, whitened_.data(),
               unknowns + (grid.real ? static_cast<double>(grid.count) : 0), fit_.least_variance());
  Model model = conclude(points, unknowns, near, grid.real ? fitted.pole.imag() : 0, scale);
  model.terms = fitted.terms;
  model.complete = complete && is_alone;
  model.fit = fit_.count() > 1 ? &fit_ : nullptr;
  for (int j = 1; j < fit_.count(); ++j) {
    if (!fit_[j].pinned && !fit_[j].of_line && fit_[j].form != Form::kFreePoints)
      model.notes.add(kind_of(fit_[j], points, line_rate));
  }
  // Free points that follow each other from the first one on, or lie within a transient, are the
  // pulse's.
  Index reach = 1;
  for (int j = 1; j < fit_.count(); ++j) {
    if (fit_[j].form == Form::kExponential &&
        kind_of(fit_[j], points, line_rate) == Note::kTransient)
      reach = std::max(reach, nearest(2 / fit_[j].rate()));
  }
  for (int pass = 1; pass < fit_.count(); ++pass) {
    for (int j = 1; j < fit_.count(); ++j) {
      const Component& c = fit_[j];
      if (c.form == Form::kFreePoints && c.point <= std::max(model.start + 1, reach))
        model.start = std::max(model.start, c.point + c.terms);
    }
  }
  model.start = std::min(model.start, points.count() / 2);
  model.notes.add(Note::kTransient, model.start > 0);
  return model;
}

// The envelope carries the same noise as the phase, but independently, so it can test a fit of the
// phase.
Model Modeller::conclude(const Baseband& points, double unknowns, double near, double angle,
                         double scale) {
  const Index n = points.count();
  Model model{&points, line_.data(), residual_.data(), size_.data(), deviation_.data()};
  model.noise = noise_left(
      layout_of(points), whitened_.data(), unknowns, [=](Index /*size*/) { return near; }, angle);
  kernels().resolve(line_.data(), whitened_.data(), pitch_, n, size_.data(), deviation_.data());
  const double* in_phase = points.real() ? whitened_.data() : deviation_.data();
  const double freedom =
      std::max(static_cast<double>(n) - (points.real() ? unknowns : unknowns / 2), 1.0);
  model.noise_for_tests = {kernels().dot(in_phase, in_phase, n) / freedom, freedom};
  kernels().resolve(line_.data(), residual_.data(), pitch_, n, size_.data(), deviation_.data());

  // No digitiser has less noise than the rounding of single precision.
  model.noise.variance = std::max(model.noise.variance, square(1e-7 * size_[0]));
  model.measured_variance = model.noise.variance;
  if (plan_.noise.known()) {
    const double sigma =
        points.real()
            ? plan_.noise.sigma(points.frequency_of({0, angle}),
                                0.25 / static_cast<double>(points.grid().samples({0, n}).size()))
            : plan_.noise.sigma(points.demodulator());
    model.noise = model.noise_for_tests = {square(sigma * scale), kInfinity};
  }
  return model;
}

}  // namespace fidfreq
