#include "estimate/model/model.hpp"

#include "estimate/model/growth.hpp"
#include "estimate/plan/tuning.hpp"

namespace fidfreq {
namespace {

using Form = Component::Form;
constexpr int kMostColumns = 100;

double mean_power(const Baseband& points, Span rows) {
  return Residuals{&points, points.values()}.squares_in(rows) / static_cast<double>(rows.size());
}

// In nepers a point.
double rate_of(const Candidate& line, const Baseband& points) {
  return -points.pole_of(0, 1 / line.envelope.life).real();
}

// True if the fit of tones can serve: real points and a clipped line need the full model.
bool is_linear(const Baseband& points, const Candidate& line) {
  return !points.real() && !line.clipped;
}

// A part of the line that was fitted at a frequency of its own.
struct Beat {
  bool is_there = false;
  bool hides_image = false;  // it is far larger than an I/Q image can be, and lies elsewhere
};

Beat beat_of(const ComponentFit& fit, double line_rate) {
  const double image = 2 * fit.points().pole_of(0, 0).imag();
  Beat beat;
  for (int j = 1; j < fit.count(); ++j) {
    const Component& c = fit[j];
    const double apart = (c.pole - fit[0].pole).imag();
    if (!c.of_line || c.form != Form::kExponential ||
        std::abs(apart) < 2 * std::max(c.rate(), line_rate))
      continue;
    beat.is_there = true;
    beat.hides_image |= c.energy > square(4 * tuning::kUsualImage) * fit[0].energy &&
                        std::abs(apart - image) > tuning::kOwnShape / 2 * line_rate;
  }
  return beat;
}

}  // namespace

Note kind_of(const Component& c, const Baseband& points, double line_rate) {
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
    // A digital filter writes zeros before the pulse, which say nothing of the offset.
    const double ratio = spread(early) / spread({n - std::min(n, std::max<Index>(n / 4, 12)), n});
    return ratio < kSteady && ratio > 1 / square(kSteady) ? mean_power(points, early) : kNaN;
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

Modeller::Modeller(const Plan& plan, Index pitch, Budget& budget)
    : plan_(plan),
      pitch_(pitch),
      budget_(budget),
      tones_(pitch),
      fit_(pitch, kMostColumns, plan.settings.never_allocates()),
      scan_(pitch, plan.settings.never_allocates()),
      harm_(plan.settings, pitch),
      receiver_(pitch),
      line_(2 * pitch),
      residual_(2 * pitch),
      whitened_(2 * pitch),
      spare_(2 * pitch),
      size_(pitch),
      deviation_(2 * pitch) {}

void Modeller::take_tones(const Baseband& points) {
  for (const auto& [from, to] : {std::pair(tones_.line(), line_.data()),
                                 {tones_.residual(), residual_.data()},
                                 {tones_.residuals().whitened, whitened_.data()}}) {
    std::copy_n(from, points.rows(), to), std::copy_n(from + pitch_, points.rows(), to + pitch_);
  }
}

Model Modeller::line_alone(const Baseband& points, const Candidate& line, double scale) {
  const auto n = static_cast<double>(points.count());
  const double rate = rate_of(line, points);
  tones_.open(points, rate);
  const bool is_shape = tones_.fit_alone(
      std::min(tuning::kShapeTerms +
                   (line.envelope.is_lorentzian() ? 1 : tuning::kShapeTermsInLife) * rate * n,
               n / 2));
  take_tones(points);
  const double least = square(tuning::kRounding * std::abs(points.values()[0]) +
                              tuning::kRounding * std::abs(points.values()[pitch_])) /
                       points.whitener().variance() / 2;
  const double unknowns = tones_.unknowns();
  const bool is_alone = is_shape && is_noise(points, whitened_.data(), unknowns, least);
  Model model = conclude(points, points.count(), unknowns, unknowns, 0, 0, scale);
  model.terms = tones_[0].terms;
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
  if (scan_.largest_gain(points, residual) > limit) return false;
  double* sizes = spare_.data();
  kernels().product(residual, residual, padded(n), sizes);
  for (Index k = 0; k < padded(n); ++k) sizes[k] += square(residual[pitch_ + k]);
  if (kernels().extremes(sizes, padded(n)).max > limit) return false;
  if (points.grid().mirrored) return true;
  // A tone that is too near the line to show in the residuals is still there before the pulse.
  const Span early = points.early_rows();
  if (early.size() == 0) return true;
  const auto count = static_cast<double>(early.size());
  const double variance = 2 * square(unit) * squares / freedom;
  const auto sum = [&](Index part) {
    return kernels().summarize(points.values() + part + early.start, early.size()).sum;
  };
  return mean_power(points, early) <
             points.whitener().variance() * variance *
                 std::exp(3.3 * std::sqrt(1.3 / (count + 1) + 2 / freedom)) &&
         square(sum(0)) + square(sum(pitch_)) <
             tuning::kNewComponent * count * points.whitener().density() * variance;
}

// With the line, and whatever the search already knows to be in its band.
void Modeller::begin(const Baseband& points, const Candidate& line) {
  const Grid& grid = points.grid();
  fit_.open(points);
  Component own;
  own.pole = points.pole_of(line.frequency, 1 / line.envelope.life);
  // Close beside its image, the search knows a real line's pole only roughly. Elsewhere a second
  // term takes up what it missed, and the line cannot wander off to a taller tone.
  const double life = std::min(line.envelope.life, static_cast<double>(line.span.size()));
  own.symmetric =
      grid.real && 2 * kTwoPi * life / ripple_period(line.frequency) < square(tuning::kOwnShape);
  own.of_line = true;
  // The search may have improved the envelope since the tones were fitted.
  if (is_linear(points, line) && tones_[0].rate() != own.rate()) tones_.open(points, own.rate());
  own.terms = own.symmetric ? 1 : is_linear(points, line) ? tones_.leading_terms() : 2;
  fit_.add(own);
  if (grid.real || (grid.mirrored && !line.is_on_resonance())) {
    Component offset;
    offset.pole = points.pole_of(0, 0);
    offset.pinned = offset.early = true;
    fit_.add(offset);
  }
  for (int j = 1; is_linear(points, line) && j < tones_.count(); ++j) {
    if (fit_.count() == 1 ||
        std::abs(tones_[j].pole - fit_[1].pole) * static_cast<double>(grid.count) > kPi)
      fit_.add(tones_[j]);
  }
  if (grid.real && !std::isnan(line.baseline)) {
    Component baseline;
    baseline.pole =
        points.pole_of(0, std::max(line.baseline, 0.2 / static_cast<double>(line.span.size())));
    fit_.add(baseline);
  }
}

// Takes the line and the residuals from the fit. Returns the first point that the pulse has not
// spoilt: free points are the pulse's if they follow each other from the first one on, or lie
// within a transient.
Index Modeller::take_fit(const Baseband& points, double line_rate, Notes& notes) {
  const Index rows = points.rows();
  for (const Index part : {Index{0}, pitch_}) {
    std::fill_n(&line_[part], rows, 0.0);
    std::copy_n(fit_.whitened_residual() + part, rows, &whitened_[part]);
    std::copy_n(&whitened_[part], rows, &residual_[part]);
  }
  points.unwhiten(residual_.data());
  Index reach = 0, start = 0;
  for (int j = 0; j < fit_.count(); ++j) {
    const Component& c = fit_[j];
    if (c.of_line) add_column(line_.data(), 1, fit_.evaluate(j), pitch_, rows);
    if (c.of_line || c.pinned || c.form != Form::kExponential) continue;
    const Note kind = kind_of(c, points, line_rate);
    notes.add(kind);
    if (kind == Note::kTransient) reach = std::max(reach, nearest(2 / c.rate()));
  }
  for (int pass = 1; pass < fit_.count(); ++pass) {
    for (int j = 1; j < fit_.count(); ++j) {
      const Component& c = fit_[j];
      if (c.form == Form::kFreePoints && c.point <= std::max(start + (c.terms > 1 ? 1 : 0), reach))
        start = std::max(start, c.point + c.terms);
    }
  }
  notes.add(Note::kTransient, start > 0);
  return std::min(start, points.count() / 2);
}

void Modeller::remove_offset(Baseband& points, const Record& record, const Candidate& line) {
  if (!points.grid().mirrored || points.real()) return;
  offset_ = offset_of(record, line, points);
  points.constant(spare_.data());
  points.subtract(record.zero() + offset_.shown(), spare_.data());
}

Model Modeller::with_tones(Baseband& points, const Record& record, const Candidate& line,
                           const double* known) {
  if (known) points.subtract(1, known);
  harm_.open(points, line, known);
  Model model;
  model.complete = false;
  if (!is_linear(points, line)) return model;
  Leftovers leftovers(scan_, &harm_);
  tones_.open(points, rate_of(line, points));
  const bool complete = tones_.grow(leftovers, harm_, budget_);
  if (!complete && budget_.left() > tuning::kLeastGrowth) return model;
  take_tones(points);
  const double terms = tones_[0].terms;
  model = finish(points, record, line, known,
                 {static_cast<double>(tones_.unknowns()), 2 * terms, tones_.residuals().variance,
                  leftovers.share_left()},
                 0, 0);
  model.terms = tones_[0].terms, model.complete = true;
  model.leftover_variance = leftovers.variance_left() + tones_.variance_left();
  model.fit = tones_.count() > 1 ? &tones_ : nullptr;
  model.notes.add(Note::kTones, tones_.count() > 1);
  return model;
}

Model Modeller::with_others(Baseband& points, const Record& record, const Candidate& line,
                            const double* known) {
  constexpr int kClippedTerms = 5;  // more would only follow the corners
  const Grid& grid = points.grid();
  begin(points, line);
  const double line_rate = fit_[0].rate();
  const Growth::Outcome grown =
      Growth(fit_, scan_,
             {line_rate, line.clipped ? kClippedTerms : Component::kMostTerms, !line.clipped,
              !line.clipped, budget_.left(), &harm_,
              (line.t0 - grid.time(0)) / static_cast<double>(grid.smoothing.stride),
              has_receiver(points, line)})
          .run();
  budget_.spend(fit_.work());
  Notes notes;
  const Index start = take_fit(points, line_rate, notes);
  const Component& own = fit_[0];
  const double near = own.terms == 1  ? 4
                      : own.symmetric ? own.terms + std::max(own.skew_terms, 2)
                                      : 2 * own.terms;
  const Beat beat = known ? Beat{} : beat_of(fit_, line_rate);
  Model model =
      finish(points, record, line, known,
             {fit_.values() - fit_.freedom(), near, fit_.variance(), grown.tones, beat.hides_image},
             start, grid.real ? own.pole.imag() : 0);
  model.terms = own.terms, model.notes.add(notes);
  model.fit = fit_.count() > 1 ? &fit_ : nullptr;
  model.complete = grown.finished, model.has_rival = grown.is_crowded, model.beats = beat.is_there;
  for (int j = 1; j < fit_.count() && !known; ++j) {
    const Component& c = fit_[j];
    model.has_rival |= !c.of_line && !c.pinned &&
                       kind_of(c, points, line_rate) == Note::kNeighbours &&
                       c.rate() > line_rate / 2 && c.energy > tuning::kRival * own.energy &&
                       points.is_in_band(c.pole);
  }
  model.leftover_variance = grown.variance;
  return model;
}

bool Modeller::has_receiver(const Baseband& points, const Candidate& line) const {
  return points.grid().mirrored && !points.real() && line.is_on_resonance() &&
         !plan_.settings.templated;
}

Model Modeller::finish(Baseband& points, const Record& record, const Candidate& line,
                       const double* known, Left left, Index start, double angle) {
  if (known) add_column(line_.data(), 1, known, pitch_, points.rows());
  Receiver::Faults faults;
  // A record whose search was cut short is flagged in any case.
  if (has_receiver(points, line) && !line.notes.has(Note::kUnexplained) && !left.hides_image)
    faults = receiver_.correct(points, line, offset_, left.variance, harm_, budget_, line_.data(),
                               residual_.data());

  // What was left in beyond the window is no noise to judge the window by.
  const Index n = points.count();
  Index count = std::min(std::max(start + harm_.window() * 5 / 4, tuning::kNoisePoints), n);
  const auto level = [&](Index stop) {
    return Residuals{&points, whitened_.data()}.squares_in({0, stop}) / static_cast<double>(stop);
  };
  if (points.real() || square(std::log(level(count) / level(n))) * static_cast<double>(count) <
                           square(tuning::kDisagrees))
    count = n;
  const double share = std::sqrt(static_cast<double>(count) / static_cast<double>(n));
  Model model = conclude(points, count, share * left.unknowns, share * left.near, angle,
                         count == n ? left.tones : 0, record.scale());
  model.start = start, model.receiver_variance = faults.variance;
  model.notes.add(Note::kImage, std::abs(faults.image) > tuning::kUsualImage / 5);
  if (points.grid().mirrored && !points.real())
    model.offset = record.zero() + offset_.shown() + faults.offset, model.image = faults.image;
  return model;
}

// The envelope carries the same noise as the phase, but independently, so it can test a fit of the
// phase.
Model Modeller::conclude(const Baseband& points, Index count, double unknowns, double near,
                         double angle, double tones, double scale) {
  const Index n = points.count();
  Model model{&points, line_.data(), residual_.data(), size_.data(), deviation_.data()};
  for (const Index part : {Index{0}, pitch_})
    std::fill(&whitened_[part + count], &whitened_[part + padded(count)], 0.0);
  model.noise = noise_left(
      {count, pitch_, points.real()}, whitened_.data(), unknowns,
      [=](Index /*size*/) { return near; }, angle, false, tones);
  kernels().resolve(line_.data(), whitened_.data(), pitch_, count, size_.data(), deviation_.data());
  const double* in_phase = points.real() ? whitened_.data() : deviation_.data();
  const double freedom =
      std::max(static_cast<double>(count) - (points.real() ? unknowns : unknowns / 2), 1.0);
  model.noise_for_tests = {kernels().dot(in_phase, in_phase, count) / freedom, freedom};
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
