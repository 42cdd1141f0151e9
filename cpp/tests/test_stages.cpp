// Each stage of the estimator by itself, on records on both sides of its thresholds.
#include "check.hpp"
#include "estimate/extract.hpp"
#include "estimate/prepare/rails.hpp"
#include "estimate/search/dominant_line.hpp"
#include "estimate/search/onset.hpp"

namespace {

using namespace fidfreq;
using check::Fid;
using Values = std::vector<double>;

constexpr double kLine = 50123.4 / check::kRate;  // the simulated line, in cycles a sample

// A record that has been read, and the stages that can then be run on it.
struct Stages {
  explicit Stages(Values x, double t0 = kNaN)
      : samples(std::move(x)),
        plan(std::make_shared<Plan>(options_of(samples, t0), Density{})),
        raw{{reinterpret_cast<const unsigned char*>(samples.data()), nullptr, SampleType::kDouble,
             false, plan->settings.length, 8},
            plan->settings.timing},
        record(plan->settings.length, false),
        points(*plan, tuning::kMostPoints),
        modeller(*plan, points.pitch(), budget) {
    record.open(raw);
    record.read_all();
  }
  static fidfreq_options options_of(const Values& x, double t0) {
    fidfreq_options options = initial_options(static_cast<Index>(x.size()), check::kRate);
    options.t0 = t0;
    return options;
  }
  Candidate search() { return Search(plan->settings, budget).run(record, sharp_onset(record)); }
  Model explain() {
    const Candidate line = search();
    points.take(record.signal(), grid_for(plan->settings, line, Extent::kModel));
    const Model tones = modeller.with_tones(points, record, line, nullptr);
    return tones.complete ? tones : modeller.with_others(points, record, line, nullptr);
  }
  [[nodiscard]] fidfreq_result result() const { return Estimator(plan)(raw).result; }

  Values samples;
  std::shared_ptr<const Plan> plan;
  Raw raw;
  Record record;
  Budget budget;
  Baseband points;
  Modeller modeller;
};

Fid with(double Fid::*field, double value, Fid fid = {}) {
  fid.*field = value;
  return fid;
}

// Adds size exp(-t / life) cos(2 pi f t) from sample `first` on.
Values plus(Values x, double size, double frequency, double life, Index first = 300) {
  for (Index i = first; i < static_cast<Index>(x.size()); ++i) {
    const auto t = static_cast<double>(i - first);
    x[i] += size * std::exp(-t / life) * std::cos(kTwoPi * frequency * t);
  }
  return x;
}

Values noise_alone(unsigned seed) {
  Fid fid = with(&Fid::amplitude, 0);
  fid.seed = seed;
  return fid.real();
}

void the_plan_turns_times_into_samples() {
  fidfreq_options options = initial_options(4096, check::kRate);
  options.window_start = 1e-4;
  const Settings settings(options);
  const Timing timing = settings.timing_of(3.005e-4);
  CHECK(timing.first_after_pulse == 301 && timing.first_usable == 401 && settings.finds_stop());
  CHECK(!settings.timing.known());
}

void the_record_leaves_out_header_words_and_what_precedes_the_pulse() {
  for (const double word : {10.0, 1e4}) {
    Values x = Fid().real();
    x[1] = word * 100;  // the noise spans about 60
    CHECK(Stages(x).record.first() == (word > tuning::kWildSample ? 2 : 0));
  }
  Values x = Fid().real();
  x[100] = kNaN;
  CHECK(!Stages(x).record.finite() && Stages(x, 3e-4).record.usable());
}

void rails_are_where_samples_pile_up() {
  Values x = Fid().real();
  CHECK(!std::isfinite(nearest_rail(Stages(x).record.signal())));
  for (double& value : x) value = std::min(value, 6000.0);
  CHECK(std::isfinite(nearest_rail(Stages(x).record.signal())));
}

void an_onset_is_a_jump_of_the_power() {
  CHECK_NEAR(sharp_onset(Stages(Fid().real()).record), 300, 3);
  CHECK(sharp_onset(Stages(with(&Fid::amplitude, 30).real()).record) == 0);
}

void a_dominant_line_needs_no_spectrum() {
  Stages stages(Fid().real());
  const Candidate line = dominant_line(stages.plan->settings, stages.record, 0.7);
  CHECK_NEAR(line.frequency, kLine, 2e-5);
  CHECK_NEAR(line.envelope.time_to(0.7), -3000 * std::log(0.7), 200);
}

// Noise is confirmed in under 1 record of 2000, so two of 200 would have odds of 1 in 200.
void the_search_finds_faint_lines_and_no_noise() {
  int faint = 0, imagined = 0;
  for (unsigned seed = 0; seed < 200; ++seed) {
    // Its energy is 9^2 variances.
    const Candidate line = Stages(plus(noise_alone(seed), 7.4, kLine, 1000), 3e-4).search();
    faint += std::abs(line.frequency - kLine) < 3e-4 ? 1 : 0;
    imagined += Stages(noise_alone(seed)).result().ok;
  }
  CHECK(faint >= 196 && imagined <= 1);
}

void the_search_passes_over_tones_transients_and_drives() {
  const Values x = with(&Fid::t2, 1e-3).real();
  CHECK_NEAR(Stages(plus(x, 9000, 0.2, kInfinity, 0)).search().frequency, kLine, 1e-5);
  const Candidate after_ringing = Stages(plus(x, 2e5, 0.08, 8)).search();
  CHECK_NEAR(after_ringing.frequency, kLine, 1e-5);
  CHECK(after_ringing.span.start > 330 && after_ringing.span.start < 450);

  Values driven = plus(noise_alone(1), 8000, 0.048, kInfinity, 0);
  std::copy_n(noise_alone(2).begin(), 3096, driven.begin() + 1000);
  const Candidate free = Stages(plus(driven, 3000, kLine, 800, 1000)).search();
  CHECK_NEAR(free.frequency, kLine, 1e-5);
  CHECK(free.notes.has(Note::kDrive) && free.span.start >= 1000);
}

void the_points_of_a_line_have_its_size() {
  Stages stages(with(&Fid::noise, 0).real());
  const Grid grid = grid_for(stages.plan->settings, stages.search(), Extent::kWindow);
  stages.points.take(stages.record.signal(), grid);
  const double *re = stages.points.values(), *im = re + stages.points.pitch();
  CHECK(!grid.mirrored && grid.count > 40);
  for (Index k = 0; k < grid.count; ++k) {
    const double size = 8000 * std::exp(-(grid.time(static_cast<double>(k)) - 300) / 3000);
    CHECK_NEAR(std::hypot(re[k], im[k]) / stages.record.scale(), size, 3.0);
  }
}

void the_model_takes_only_what_it_needs() {
  const Values x = with(&Fid::t2, 1e-3).real();
  Stages alone(x);
  const Model plain = alone.explain();
  CHECK(plain.complete && plain.fit == nullptr && plain.terms <= 4);
  CHECK_NEAR(std::sqrt(plain.noise.variance) / alone.record.scale(), 13.0, 2.5);

  Stages beside(plus(x, 400, kLine + 0.004, 700));
  const Model two = beside.explain();
  CHECK(two.complete && two.fit != nullptr && two.notes.has(Note::kNeighbours));
  if (two.fit) CHECK_NEAR(beside.points.frequency_of((*two.fit)[1].pole), kLine + 0.004, 1e-5);
}

// Both tones stand far out of the noise. The distant one would hardly move the frequency.
void a_tone_is_fitted_only_if_it_does_harm() {
  const Values x = with(&Fid::t2, 1e-3).real();
  for (const double apart : {0.004, 0.03}) {
    Stages stages(plus(x, 6, kLine + apart, kInfinity));
    const Model model = stages.explain();
    CHECK(model.complete && (model.fit != nullptr) == (apart < 0.01));
  }
}

// A second line is taken out beyond kOwnShape widths, and is part of the line within them.
void a_near_pole_is_part_of_the_line() {
  for (const double widths : {3.0, 15.0}) {
    const double apart = widths / 1000 / kTwoPi;
    Stages stages(plus(with(&Fid::t2, 1e-3).real(), 400, kLine + apart, 1000));
    CHECK(stages.explain().notes.has(Note::kNeighbours) == (widths > tuning::kOwnShape));
  }
}

void what_was_taken_out_without_harm_sets_no_flag() {
  const Values x = with(&Fid::t2, 1e-3).real();
  for (const Values& record :
       {x, plus(x, 400, kLine + 0.004, 700), plus(x, 800, 0.06, kInfinity, 0)}) {
    const fidfreq_result r = Stages(record, 3e-4).result();
    CHECK(r.flags == 0 && r.error < 2);
    CHECK_NEAR(r.frequency, kLine * check::kRate, 4 * r.error);
  }
}

void closed_forms_agree_with_sums() {
  for (const Complex rate : {Complex(0), Complex(-1e-9, 1e-8), Complex(-0.01, 0.3)}) {
    std::array<Complex, 3> sums{};
    for (int n = 0; n < 300; ++n) {
      for (int k = 0; k < 3; ++k)
        sums[k] += std::pow(n, k) * std::exp(rate * static_cast<double>(n));
    }
    for (int k = 0; k < 3; ++k) CHECK_NEAR(power_sums(rate, 300)[k] / sums[k], Complex(1), 1e-8);
  }
}

void the_gain_is_what_the_smoothing_keeps() {
  std::vector<float> re(2048), im(2048);
  for (const double detuning : {0.0, 0.013, -0.07, 0.31}) {
    for (Index i = 0; i < 2048; ++i) {
      const Complex z = turn((0.1 + detuning) * static_cast<double>(i));
      re[i] = static_cast<float>(z.real()), im[i] = static_cast<float>(z.imag());
    }
    Demodulator demodulator(2048);
    demodulator.tune(0.1, {5, 3, 5});  // so narrow that a sinc would be far off
    std::array<double, 32> x{}, y{};
    demodulator.run({re.data(), im.data(), 2000}, {0, 2000}, 500, 4, x.data(), y.data());
    CHECK_NEAR(std::hypot(x[0], y[0]), std::abs(demodulator.gain(detuning)), 1e-4);
  }
}

void polynomials_serve_a_line_that_does_not_decay() {
  const Values ones(128, 1.0);
  for (const double rate : {0.0, -0.0}) {
    DecayingPolynomials polynomials(64);
    polynomials.start(40, rate, ones.data());
    polynomials.extend(2);
    CHECK_NEAR(polynomials.coefficient(0).real() * polynomials.values(0)[7], 1.0, 1e-12);
    CHECK_NEAR(std::abs(polynomials.coefficient(1)), 0.0, 1e-12);
  }
}

}  // namespace

int main() {
  the_plan_turns_times_into_samples();
  the_record_leaves_out_header_words_and_what_precedes_the_pulse();
  rails_are_where_samples_pile_up();
  an_onset_is_a_jump_of_the_power();
  a_dominant_line_needs_no_spectrum();
  the_search_finds_faint_lines_and_no_noise();
  the_search_passes_over_tones_transients_and_drives();
  the_points_of_a_line_have_its_size();
  the_model_takes_only_what_it_needs();
  a_tone_is_fitted_only_if_it_does_harm();
  a_near_pole_is_part_of_the_line();
  what_was_taken_out_without_harm_sets_no_flag();
  closed_forms_agree_with_sums();
  the_gain_is_what_the_smoothing_keeps();
  polynomials_serve_a_line_that_does_not_decay();
  return check::status();
}
