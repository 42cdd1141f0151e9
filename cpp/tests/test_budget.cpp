// The quick effort's work is bounded, whatever the record holds. It is counted here, and not timed.
#include "check.hpp"
#include "estimate/plan/tuning.hpp"
#include "jobs/learn/learner.hpp"

namespace {

using namespace fidfreq;
using Wave = std::vector<Complex>;

constexpr Index kLength = 4096;
constexpr unsigned kRecords = 160;

Samples samples_of(const Wave& z, bool iq) {
  const auto* bytes = reinterpret_cast<const unsigned char*>(z.data());
  return {
      bytes,          iq ? bytes + sizeof(double) : nullptr, SampleType::kDouble, false, kLength,
      sizeof(Complex)};
}

Template learn(const fidfreq_options& options) {
  Learner learner(options, {});
  for (unsigned seed = 0; seed < 20; ++seed) {
    check::Fid fid;
    fid.seed = seed;
    const Wave z = fid.iq();
    learner.add({samples_of(z, options.iq), {}, {}}, 1, [](Index count, const auto& measure) {
      for (Index i = 0; i < count; ++i) measure(0, i);
    });
  }
  return learner.finish();
}

// The most work that any record took, over what the quick effort allows.
double most_work(fidfreq_options options, const LineTemplate* shape = nullptr) {
  static const std::vector<Wave> records = [] {
    std::vector<Wave> all(kRecords);
    for (unsigned seed = 0; seed < kRecords; ++seed) all[seed] = check::composed(seed);
    return all;
  }();
  if (shape) options = options_for(options, &shape->stored, 1);
  const auto plan = std::make_shared<Plan>(options, Density{}, shape != nullptr);
  Estimator estimator(plan);
  double most = 0;
  unsigned measured = 0;
  for (const Wave& z : records) {
    measured += estimator({samples_of(z, options.iq), plan->settings.timing, shape}).ok() ? 1 : 0;
    most = std::max(most, estimator.work());
  }
  CHECK(measured > kRecords / 4);
  return most / (tuning::kQuickWorkInSample * kLength * (options.iq ? tuning::kQuickIqFactor : 1));
}

}  // namespace

int main() {
  // Once the budget is used up, the steps that give a result at all must still be taken.
  constexpr double kWithLastSteps = 1.6;
  for (const bool iq : {false, true}) {
    fidfreq_options options = initial_options(kLength, check::kRate);
    options.iq = iq;
    CHECK(most_work(options) > 5 * kWithLastSteps);  // so these records are hard ones
    options.effort = FIDFREQ_EFFORT_QUICK;
    CHECK(most_work(options) < kWithLastSteps);
    options.t0 = 3e-4;
    const LineTemplate shape(learn(options));
    CHECK(most_work(options, &shape) < kWithLastSteps);
    options.band_low = 35e3, options.band_high = 65e3;
    CHECK(most_work(options) < kWithLastSteps);
  }
  return check::status();
}
