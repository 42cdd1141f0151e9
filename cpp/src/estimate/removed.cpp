#include "estimate/removed.hpp"

#include <string_view>

#include "estimate/search/exponential.hpp"

namespace fidfreq {
namespace {

// Points cannot tell frequencies apart that differ by their own rate. The samples can: this is the
// alias that lowers their sum of squares most, if it has the size that it must have had.
double true_frequency(const Subject& subject, double seen, double mean_size, Span rows) {
  if (subject.settings().quick) return seen;  // it has no time for this
  constexpr int kAliases = 4;      // on either side; the smoothing lets no further one through
  constexpr double kAlike = 0.25;  // an alias whose size is so near ends the search
  const Grid& grid = subject.grid();
  const Signal x = subject.record.signal().part(grid.samples(rows));
  const auto stride = static_cast<double>(grid.smoothing.stride);
  double best = seen, most = -kInfinity;
  for (int k = 1; k <= 2 * kAliases + 1; ++k) {
    const int alias = k % 2 == 0 ? k / 2 : -k / 2;
    const double frequency = seen + alias / stride;
    if (std::abs(frequency - grid.carrier) > 0.5) continue;
    const double expected =
        mean_size / std::abs(subject.points().demodulator().gain(frequency - grid.carrier));
    const double found =
        (x.im ? 1 : 2) * std::abs(sum_at(x, frequency)) / static_cast<double>(x.length);
    if (std::abs(found - expected) < kAlike * expected) return frequency;
    if (const double gain = expected * (2 * found - expected); gain > most)
      best = frequency, most = gain;
  }
  return best;
}

// In samples, and in the working copy's size.
Removed described(const Subject& subject, int j) {
  constexpr double kOver = 0.05;  // of its peak: a decay is said to end there
  const Baseband& points = subject.points();
  const Grid& grid = subject.grid();
  const Component& c = (*subject.model.fit)[j];
  double* column = subject.model.fit->evaluate(j);
  kernels().magnitude(column, column + points.pitch(), grid.count, column);
  const double peak = kernels().extremes(column, grid.count).max;
  Span rows{0, grid.count};
  while (rows.stop > 1 && column[rows.stop - 1] < kOver * peak) --rows.stop;
  const double mean = kernels().summarize(column, rows.stop).sum / static_cast<double>(rows.stop);

  const Note kind = kind_of(c, points, -points.pole_of(0, 1 / subject.line.envelope.life).real());
  double frequency = points.frequency_of({0, wrap_angle(c.pole.imag())});
  if (!grid.mirrored) frequency = true_frequency(subject, frequency, mean, rows);
  const double amplitude = peak / std::abs(points.demodulator().gain(frequency - grid.carrier));
  frequency = subject.settings().iq ? wrap_turns(frequency) : std::abs(wrap_turns(frequency));
  if (kind == Note::kTones)
    return {"tone", frequency, amplitude, 0, static_cast<double>(subject.record.length())};
  return {kind == Note::kTransient  ? "transient"
          : kind == Note::kBaseline ? "baseline"
                                    : "line",
          frequency, amplitude, static_cast<double>(grid.start),
          static_cast<double>(grid.samples(rows).stop)};
}

// Between the first and the last sample that the cleaning changed by much.
Removed spike_in(Signal raw, Signal cleaned, Span span) {
  const Complex offset = raw[span.start] - cleaned[span.start];
  const auto change = [&](Index i) { return std::abs(raw[i] - cleaned[i] - offset); };
  double peak = 0;
  for (Index i = span.start; i < span.stop; ++i) peak = std::max(peak, change(i));
  while (span.size() > 1 && change(span.start) < peak / 2) ++span.start;
  while (span.size() > 1 && change(span.stop - 1) < peak / 2) --span.stop;
  return {"spike", kNaN, peak, static_cast<double>(span.start), static_cast<double>(span.stop)};
}

Removed in_units(Removed part, double rate, double scale) {
  return {part.kind, part.frequency * rate, part.amplitude / scale, part.start / rate,
          part.stop / rate};
}

}  // namespace

void list_components(const Subject& subject, CleanedSamples& cleaned, Cleaning& cleaning) {
  const Model& model = subject.model;
  if (!model.fit) return;
  const Grid& grid = subject.grid();
  const Span modelled = grid.samples({0, grid.count});
  const double rate = subject.settings().sample_rate, scale = subject.record.scale();
  const bool needs_samples = cleaning.wants_samples || has_free_points(model, modelled);
  const Signal samples = needs_samples ? cleaned.of(subject, modelled.stop) : Signal{};
  for (int j = 1; j < model.fit->count(); ++j) {
    const Component& c = (*model.fit)[j];
    if (c.of_line || c.pinned) continue;
    if (c.form != Component::Form::kFreePoints) {
      // A real tone and its mirror image may be fitted one after the other.
      const Removed part = in_units(described(subject, j), rate, scale);
      const auto is_same = [&](const Removed& known) {
        return std::string_view(known.kind) == part.kind &&
               std::abs(known.frequency - part.frequency) * (part.stop - part.start) < 0.25;
      };
      if (std::string_view(part.kind) != "tone" ||
          std::none_of(cleaning.removed.begin(), cleaning.removed.end(), is_same))
        cleaning.removed.push_back(part);
    } else if (c.point >= model.start && needs_samples) {
      Span span = grid.samples({c.point, c.point + c.terms});
      span = {std::max(span.start - 1, modelled.start), std::min(span.stop, modelled.stop)};
      cleaning.removed.push_back(
          in_units(spike_in(subject.record.signal(), samples, span), rate, scale));
    }
  }
  cleaning.first = grid.samples({model.start, grid.count}).start;
  for (Index i = cleaning.first; cleaning.wants_samples && i < modelled.stop; ++i)
    cleaning.samples.push_back(samples[i] / scale);
}

void list_stretches(const Record& record, const Candidate& line, Span window, Notes notes,
                    double sample_rate, Cleaning& cleaning) {
  const auto add = [&](Span span) {
    if (span.size() < 1) return;
    const Complex level = record.level(window).mean;
    double peak = 0;
    for (Index i = span.start; i < span.stop; ++i)
      peak = std::max(peak, std::norm(record.signal()[i] - level));
    const Removed part{"transient", kNaN, std::sqrt(peak), static_cast<double>(span.start),
                       static_cast<double>(span.stop)};
    cleaning.removed.push_back(in_units(part, sample_rate, record.scale()));
  };
  if (notes.has(Note::kTransient) || notes.has(Note::kDrive))
    add({std::max(line.onset, record.first()), window.start});
  if (notes.has(Note::kSecondPulse)) add({line.span.stop, record.length()});
}

}  // namespace fidfreq
