#include "estimate/jobs/line_report.hpp"

#include "estimate/jobs/line_model/mains.hpp"
#include "fitting/statistics.hpp"

namespace fidfreq::jobs {
namespace {

constexpr double kBent = 16;  // variances: a Lorentzian's term in t^2 gains this once in 3000
constexpr double kLeftover = 0.003;  // of a line's energy

}  // namespace

std::vector<Entry> Reporter::lines(int count) {
  list_terms();
  std::vector<double> bent;
  while (const Entry* slight = count > 0 ? surplus(count) : shape_correction()) {
    bent.push_back(slight->m.frequency);
    set_.drop(slight->index);
    set_.fit();
    list_terms();
  }
  for (Entry& entry : entries_) {
    for (const double frequency : bent)
      entry.distrust(search_.overlap(line_of(entry), set_.line_at(frequency, entry.m.t2)));
  }
  for (const Cluster& members : clusters(kNear)) {
    const bool mimic = mimics_one_line(members);
    for (Entry* entry : members) entry->distrust(mimic);
  }
  for (const Cluster& members : clusters(kOverlapping)) judge_cluster(members);
  if (merges_) hide_tails();
  // What is left of a shape that no Lorentzian has may lie far from it.
  for (const Entry& tall : std::vector(entries_)) {
    for (Entry& entry : entries_)
      entry.distrust(tall.m.poor && entry.energy() < kLeftover * tall.energy());
  }
  hide_distortions();
  std::vector<Entry> shown;
  std::copy_if(entries_.begin(), entries_.end(), std::back_inserter(shown),
               [&](const Entry& e) { return e.shown && settings_.in_band(e.m.frequency); });
  return shown;
}

Entry Reporter::entry_of(LineSet& set, int j, const NoiseLevel& noise) const {
  const Line& line = set.model().lines[j];
  const Complex &a = line.amplitude[0], &rate = line.exponent[1];
  const double u = (t0_ - line.origin) / line.unit, variance = noise.error_variance();
  const Complex at_pulse = a * std::exp(rate * u), over = 1.0 / a;
  const auto error = [&](const LineSet::Terms& terms) {
    return std::sqrt(variance * set.variance(terms));
  };
  Entry entry;
  Measurement& m = entry.m;
  entry.index = j;
  m.frequency = wrap_turns(line.frequency());
  m.phase = std::arg(at_pulse);
  if (!settings_.iq && m.frequency < 0) m.frequency = -m.frequency, m.phase = -m.phase;
  m.error = error({{rate, 1}}) / (kTwoPi * line.unit);
  m.amplitude = std::abs(at_pulse);
  entry.amplitude_error =
      m.amplitude * error({{a, 0, over.real()}, {a, 1, -over.imag()}, {rate, 0, u}});
  entry.phase_error = error({{a, 0, over.imag()}, {a, 1, over.real()}, {rate, 1, u}});
  entry.rate = line.rate();
  entry.rate_error = error({{rate, 0}}) / line.unit;
  m.t2 = entry.rate > 0 ? 1 / entry.rate : kInfinity;
  m.t2_error = entry.rate > 0 ? entry.rate_error * square(m.t2) : kNaN;
  m.sigma = std::sqrt(noise.variance);
  m.window = {nearest(set.rows().first), set.model().span.stop};
  m.ndf = m.window.size() * (settings_.iq ? 2 : 1) - set.model().unknowns();
  if (std::isinf(noise.dof)) {
    m.chi2 = set.solver().squares() / noise.variance;
    if (!std::isnan(settings_.noise_sigma))
      m.p_value = chi2_tail(m.chi2, static_cast<double>(m.ndf), kInfinity);
  }
  m.order = 1;
  m.poor = m.p_value < tuning::kPoorFit ||
           (noise.fading && noise.broadband * set.life(line) > set.least_gain());
  return entry;
}

void Reporter::list_terms() {
  entries_.clear();
  if (set_.model().count == 0) return;
  const auto bends = set_.bends(2);
  for (int j = 0; j < set_.model().count; ++j) {
    const NoiseLevel noise = search_.noise_at(set_.model().lines[j]);
    Entry& entry = entries_.emplace_back(entry_of(set_, j, noise));
    entry.gain = set_.gain_of(j) / noise.variance;
    entry.distrust(entry.m.poor ||
                   bends[j].gain > std::max(kBent * noise.variance, set_.least_gain()));
    entry.shown = !search_.is_baseline(set_.model().lines[j]);
    notes.add(Note::kBaseline, !entry.shown || set_.model().baseline_terms > 1);
  }
  hide_hum();
}

// A poor shim gives a line a broad, weak foot, within whose width the line itself lies.
void Reporter::hide_tails() {
  constexpr double kBroader = 3, kWeak = 0.05, kWithin = 1.5;
  for (Entry& tail : entries_) {
    for (Entry& tall : entries_) {
      if (tall.shown && tall.decays() && tail.rate > kBroader * tall.rate &&
          tail.rate < square(kBroader + 1) * tall.rate && tail.energy() < kWeak * tall.energy() &&
          kTwoPi * separation(tail.m.frequency, tall.m.frequency) < kWithin * tail.rate)
        tail.shown = false, tall.distrust(true);
    }
  }
}

// The mains; and other steady tones, beside a taller line that dies away.
void Reporter::hide_hum() {
  constexpr double kDies = 2;  // nepers over the record
  double tallest = 0;
  for (const Entry& entry : entries_) {
    if (merges_ && entry.shown && entry.rate * set_.length() > kDies &&
        settings_.in_band(entry.m.frequency))
      tallest = std::max(tallest, entry.m.amplitude);
  }
  std::vector<Peak> peaks;
  for (const Entry& entry : entries_) {
    Peak& peak = peaks.emplace_back();
    peak.frequency = entry.m.frequency;
    peak.length = entry.m.window.size();
    peak.fall = entry.rate * set_.length();
    peak.fall_error = entry.rate_error * set_.length();
  }
  const Index length = set_.rows().values.length;
  for (int j = 0; j < peaks_.count; ++j) {
    if (peaks_.others[j].hum) peaks.push_back(peaks_.others[j]), peaks.back().length = length;
  }
  mark_hum(peaks.data(), static_cast<int>(peaks.size()), length, settings_.sample_rate);
  for (std::size_t j = 0; j < peaks.size(); ++j) {
    const bool listed = j < entries_.size();
    const bool hum =
        peaks[j].hum || (listed && entries_[j].is_steady() && entries_[j].m.amplitude < tallest);
    notes.add(Note::kTones, hum);
    if (listed && hum) entries_[j].shown = false;
  }
}

// A small line at just twice or three times a tall one's frequency, or at its mirror image, comes
// from the receiver.
void Reporter::hide_distortions() {
  constexpr double kLargest = 0.12, kErrors = 4;
  constexpr double kSharp =
      0.02;  // of the sample rate; in a wider range any line may lie by chance
  for (Entry& small : entries_) {
    for (const Entry& tall : entries_) {
      if (!tall.shown || !(small.m.amplitude < kLargest * tall.m.amplitude)) continue;
      for (const double times : {2, 3, -1}) {
        const double wanted = wrap_turns(times * tall.m.frequency);
        const double apart =
            separation(small.m.frequency, settings_.iq ? wanted : std::abs(wanted));
        const double width = std::abs(times) / (kPi * tall.m.t2);
        const double slack = kErrors * std::hypot(small.m.error, times * tall.m.error) +
                             (tall.m.poor ? 2 : 0.02) * width;
        if ((times < 0 && (!settings_.iq || std::abs(wanted) < width)) || apart > slack ||
            slack > kSharp)
          continue;
        small.shown = false;
        notes.add(times < 0 ? Note::kImage : Note::kHarmonics);
      }
    }
  }
}

}  // namespace fidfreq::jobs
