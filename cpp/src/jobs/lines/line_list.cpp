#include "jobs/lines/line_list.hpp"

#include "estimate/search/mains.hpp"
#include "fitting/statistics.hpp"

namespace fidfreq {

ListedLine LineList::read(int j) const {
  constexpr double kBent = 16;  // a Lorentzian's term in t^2 gains this once in 3000
  ComponentFit& fit = growth_.fit();
  const Settings& settings = plan_.settings;
  const Component& c = fit[j];
  const Span span = fit.points().grid().samples({0, fit.points().count()});
  const auto n = static_cast<double>(span.size());
  const double lead = static_cast<double>(span.start) - t0_;
  ListedLine line{j, {}, {}};
  Exponential& own = line.match.fit;
  // A real decay that does not turn has no frequency to step to.
  const bool is_settled = std::abs(c.step) < std::max(c.rate(), 1 / n);
  own = {c.pole + (is_settled ? c.step : 0), c.size, 0};
  Measurement& m = line.m;
  m.frequency = wrap_turns(own.frequency());
  const Complex at_pulse = own.amplitude * std::exp(-own.pole * lead);
  m.amplitude = std::abs(at_pulse), m.phase = std::arg(at_pulse);
  if (!settings.iq && m.frequency < 0) m.frequency = -m.frequency, m.phase = -m.phase;
  own.pole.imag(kTwoPi * m.frequency);

  const Noise noise =
      plan_.noise.known()
          ? Noise{square(plan_.noise.sigma(m.frequency, std::max(own.rate(), 1 / n)) *
                         record_.scale()),
                  kInfinity}
          : growth_.noise_at(c);
  // Of the real part of this sum of the changes of log(size) and of the pole.
  const auto error = [&](Complex of_size, Complex of_pole) {
    const ComponentFit::Sum sum{{c.columns[0], of_size / c.size},
                                {c.slope_column, of_pole / (n * c.size)}};
    return std::sqrt(noise.error_variance() * fit.covariance(sum, sum));
  };
  line.match.span = span;
  const Complex imaginary(0, -1);
  m.error = error(0, imaginary) / kTwoPi;
  line.rate_error = error(0, 1);
  line.amplitude_error = m.amplitude * error(1, -lead);
  line.phase_error = error(imaginary, -lead * imaginary);
  m.t2 = own.life();
  m.t2_error = own.rate() > 0 ? line.rate_error * square(m.t2) : kNaN;
  m.sigma = std::sqrt(noise.variance), m.window = span, m.order = 1, m.ndf = nearest(fit.freedom());
  if (plan_.noise.known()) m.chi2 = fit.squares() / noise.variance;
  if (!std::isnan(settings.noise_sigma)) m.p_value = chi2_tail(m.chi2, fit.freedom(), kInfinity);

  own.energy = c.energy / noise.variance;
  line.match.decays = own.rate() > tuning::kSeenDecay * line.rate_error;
  line.match.confirmed =
      fit.gain_of_keeping(j).squares > growth_.confirming_gain() * noise.variance;
  line.distrust(m.p_value < tuning::kPoorFit ||
                fit.gain_of_reshaping(j, 3, 0).squares >
                    kBent * std::max(noise.variance, fit.variance()));
  return line;
}

// A g-2 probe's leak lives for under 1% as long as its line. The broad lines of a phosphorus
// spectrum live for 9% as long as the narrow ones.
double LineList::longest_pulse() const {
  constexpr double kPulseLife = 0.03;
  ComponentFit& fit = growth_.fit();
  double energy = 0, life = 0;
  for (int j = 1; j < fit.count(); ++j) {
    // Weighed so, a line that decays comes before a brief pulse of more energy.
    const double rate = fit[j].rate(), weighed = fit[j].energy / std::sqrt(rate);
    if (rate * static_cast<double>(fit.points().count()) > tuning::kSureFall && weighed > energy)
      energy = weighed, life = 1 / rate;
  }
  return std::max(kPulseLife * life, 2.0);
}

bool LineList::has_spike() const {
  constexpr double kPulseLives = 3;
  const std::vector<Component> all = growth_.fit().components();
  return std::any_of(all.begin(), all.end(), [&](const Component& c) {
    return c.form == Component::Form::kFreePoints &&
           static_cast<double>(c.point) > kPulseLives * longest_pulse();
  });
}

bool LineList::is_pulse(const LineGrowth::Cluster& members) const {
  return std::all_of(members.begin(), members.end(),
                     [&](int j) { return growth_.fit()[j].rate() * longest_pulse() > 1; });
}

void LineList::hide_baseline(std::vector<ListedLine>& all, Notes& notes) const {
  constexpr double kDrift = 8, kSmall = 0.2;  // cycles of a slow hump, and its size beside a line
  const double pulse = longest_pulse();
  notes.add(Note::kBaseline, growth_.fit()[0].terms > 1);
  for (ListedLine& line : all) {
    const Match& own = line.match;
    const bool drifts =
        own.cycles() < kDrift && std::any_of(all.begin(), all.end(), [&](auto& tall) {
          return kDrift * std::abs(line.m.frequency) < std::abs(tall.m.frequency) &&
                 line.m.amplitude < kSmall * tall.m.amplitude;
        });
    // An I/Q line may rest at 0 Hz, as long as it decays.
    const bool is_tallest = std::none_of(all.begin(), all.end(), [&](auto& other) {
      return other.match.fit.energy > own.fit.energy;
    });
    const bool rests = plan_.settings.iq && (own.fall() > 1 || is_tallest);
    const bool is_baseline = !rests && (own.cycles() < tuning::kFewestCycles || drifts);
    const bool is_pulse = own.life() < pulse && own.cycles() < tuning::kTransientCycles;
    notes.add(Note::kBaseline, is_baseline), notes.add(Note::kTransient, is_pulse);
    line.shown = !is_baseline && !is_pulse;
  }
}

void LineList::hide_tones(std::vector<ListedLine>& all, Notes& notes) const {
  constexpr double kDies = 2;  // nepers over the record
  double tallest = 0;
  std::vector<Match> matches;
  for (const ListedLine& line : all) {
    matches.push_back(line.match);
    if (hides_tones_ && line.shown && line.match.fall() > kDies &&
        plan_.settings.in_band(line.m.frequency))
      tallest = std::max(tallest, line.m.amplitude);
  }
  mark_hum(matches.data(), static_cast<int>(matches.size()), plan_.settings.sample_rate);
  for (std::size_t j = 0; j < all.size(); ++j) {
    if (matches[j].hum || (all[j].is_steady() && all[j].m.amplitude < tallest))
      all[j].shown = false, notes.add(Note::kTones);
  }
  // Harmonics that were folded about half the sample rate are still the mains' frequency apart.
  constexpr double kMostHarmonics = 7;
  constexpr int kFewestPairs = 3;
  for (const double hertz : {50, 60}) {
    int pairs = 0;
    for (const ListedLine& a : all) {
      for (const ListedLine& b : all) {
        const double gap = (a.m.frequency - b.m.frequency) * plan_.settings.sample_rate / hertz;
        if (a.is_steady() && b.is_steady() && gap < kMostHarmonics &&
            std::abs(wrap_turns(gap)) < tuning::kGridTolerance * gap)
          ++pairs;
      }
    }
    notes.add(Note::kMains, pairs >= kFewestPairs);
  }
}

// A small line at just twice or three times a tall one's frequency, or at its mirror image, comes
// from the receiver.
void LineList::hide_distortions(std::vector<ListedLine>& all, Notes& notes) const {
  constexpr double kLargest = 0.12, kErrors = 4;
  constexpr double kSharp = 0.02;  // of the rate: in a wider range any line may lie by chance
  const bool iq = plan_.settings.iq;
  for (ListedLine& small : all) {
    for (const ListedLine& tall : all) {
      if (!tall.shown || !(small.m.amplitude < kLargest * tall.m.amplitude)) continue;
      for (const double times : {2, 3, -1}) {
        const double wanted = wrap_turns(times * tall.m.frequency);
        const double apart = separation(small.m.frequency, iq ? wanted : std::abs(wanted));
        const double width = std::abs(times) / (kPi * tall.m.t2);
        const double slack = kErrors * std::hypot(small.m.error, times * tall.m.error) +
                             (tall.m.poor ? 2 : 0.02) * width;
        if ((times < 0 && (!iq || std::abs(wanted) < width)) || apart > slack || slack > kSharp)
          continue;
        small.shown = false;
        notes.add(times < 0 ? Note::kImage : Note::kHarmonics);
      }
    }
  }
}

// Two lines whose sizes are hardly known may be one. A weak line near one of another shape may be
// what is left of that shape.
void LineList::distrust_clusters(std::vector<ListedLine>& all) const {
  constexpr double kUnsure = 0.3, kWeak = 0.05;  // of an amplitude; and of the other's energy
  const ComponentFit& fit = growth_.fit();
  for (const double reach : {LineGrowth::kOverlapping, LineGrowth::kNear}) {
    for (const LineGrowth::Cluster& members : growth_.clusters(reach)) {
      const auto is_member = [&](const ListedLine& line) {
        return std::count(members.begin(), members.end(), line.index) > 0;
      };
      const auto is_unsure = [&](const ListedLine& line) {
        return is_member(line) && line.amplitude_error > kUnsure * line.m.amplitude;
      };
      const bool doubtful = growth_.mimics_one_line(members) ||
                            (reach == LineGrowth::kOverlapping && members.size() == 2 &&
                             std::any_of(all.begin(), all.end(), is_unsure));
      for (ListedLine& line : all) line.distrust(doubtful && is_member(line));
    }
  }
  for (ListedLine& line : all) {
    line.distrust(std::any_of(all.begin(), all.end(), [&](const ListedLine& other) {
      const Component &own = fit[line.index], &near = fit[other.index];
      return other.m.poor && near.rate() < tuning::kUnlikeWidths * own.rate() &&
             own.energy < kWeak * near.energy &&
             kTwoPi * separation(line.m.frequency, other.m.frequency) <
                 LineGrowth::kNear * (own.rate() + near.rate());
    }));
  }
}

std::vector<ListedLine> LineList::lines() const {
  std::vector<ListedLine> all, shown;
  std::vector<int> shaped;
  for (int j = 1; j < growth_.fit().count(); ++j) {
    const Component& c = growth_.fit()[j];
    if (c.form == Component::Form::kExponential)
      c.terms > 1 ? shaped.push_back(j) : all.push_back(read(j));
  }
  if (!shaped.empty()) {
    growth_.as_lorentzians([&] {
      for (const int j : shaped) all.push_back(read(j)), all.back().distrust(true);
    });
  }
  distrust_clusters(all);
  Notes notes;
  hide_baseline(all, notes), hide_tones(all, notes), hide_distortions(all, notes);
  for (ListedLine& line : all) {
    line.m.notes.add(notes);
    if (line.shown && plan_.settings.in_band(line.m.frequency)) shown.push_back(line);
  }
  return shown;
}

}  // namespace fidfreq
