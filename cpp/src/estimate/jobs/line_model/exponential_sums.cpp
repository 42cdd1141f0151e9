#include "estimate/jobs/line_model/exponential_sums.hpp"

namespace fidfreq::jobs {
namespace {

constexpr int kMostRates = Model::kMostLines + 1;  // the baseline's is zero

}  // namespace

// Doubles the range bit by bit: the sums over [m, 2 m) follow from those over [0, m).
std::array<Complex, 5> power_sums(Complex rate, Index count) {
  std::array<Complex, 5> sums{};
  const Complex one = std::exp(rate);
  Complex phasor = 1;
  double m = 0;
  for (int bit = count > 0 ? std::ilogb(static_cast<double>(count)) : -1; bit >= 0; --bit) {
    std::array<Complex, 5> shifted = sums;
    for (int pass = 1; pass < 5; ++pass) {
      for (int k = 4; k >= pass; --k) shifted[k] += m * shifted[k - 1];
    }
    for (int k = 0; k < 5; ++k) sums[k] += phasor * shifted[k];
    m *= 2;
    phasor *= phasor;
    if ((count >> bit & 1) == 0) continue;
    double power = 1;
    for (int k = 0; k < 5; ++k, power *= m) sums[k] += power * phasor;
    m += 1;
    phasor *= one;
  }
  return sums;
}

ExponentialSums::ExponentialSums()
    : rate_(kMostRates),
      known_rate_(kMostRates),
      terms_(Model::kMostUnknowns),
      parts_(kMostRates),
      direct_(kMostRates * kMostRates),
      crossed_(kMostRates * kMostRates),
      data_(kMostRates) {}

bool ExponentialSums::suits(const Model& model, const Rows& rows) {
  constexpr Index kFewestRows = 400;  // fewer are as quickly summed one by one
  constexpr double kFastest = 30;     // nepers of growth over the rows
  const auto plain = [&](const Line& line) {
    return line.degree == 0 && !line.has_cusp &&
           (line.level_powers | line.phase_powers) <= powers_up_to(2) &&
           -line.rate() * static_cast<double>(rows.values.length * rows.step) < kFastest &&
           line.rate() < 1 && std::abs(line.rate() * (rows.first - line.origin)) < kFastest &&
           std::all_of(line.exponent.begin() + 2, line.exponent.end(),
                       [](Complex c) { return c == 0.0; });
  };
  return rows.values.length >= kFewestRows && rows.fade == 0 && model.baseline_terms <= 2 &&
         model.harmonics == 0 && model.image_sigma == 0 && !model.probing &&
         std::all_of(model.lines.begin(), model.lines.begin() + model.count, plain);
}

// In the order of for_unknowns().
void ExponentialSums::list_terms(const Model& model, const Rows& rows) {
  const Complex i(0, 1);
  const auto step = static_cast<double>(rows.step);
  const auto add = [&](Term term, Complex by) {
    for (Complex& factor : term.factors) factor *= by;
    terms_[columns_++] = term;
  };
  columns_ = 0;
  rates_ = model.count + 1;
  rate_[0] = 0;
  parts_[0] = {0, 1, {}};
  const auto length = static_cast<double>(model.span.size());
  for (int k = 0; k < model.baseline_terms; ++k) {
    const Term term =
        k == 0
            ? Term{0, 0, {1.0}}
            : Term{0,
                   1,
                   {(rows.first - static_cast<double>(model.span.start)) / length, step / length}};
    add(term, 1);
    if (model.iq) add(term, i);
    for (int d = 0; d < 2; ++d) parts_[0].factors[d] += model.baseline[k] * term.factors[d];
  }
  for (int j = 1; j < rates_; ++j) {
    const Line& line = model.lines[j - 1];
    const double u = (rows.first - line.origin) / line.unit, du = step / line.unit;
    const Complex first = std::exp(line.exponent[1] * u), value = line.amplitude[0] * first;
    rate_[j] = line.exponent[1] * du;
    parts_[j] = {j, 0, {value}};
    add({j, 0, {first}}, 1), add({j, 0, {first}}, i);
    for (const Term& term : {Term{j, 1, {u, du}}, Term{j, 2, {u * u, 2 * u * du, du * du}}}) {
      if (line.level_powers & power_bit(term.degree)) add(term, value);
      if (line.phase_powers & power_bit(term.degree)) add(term, i * value);
    }
  }
}

// A real record sees Re a Re b, which is half of Re (a conj(b) + a b).
double ExponentialSums::product(const Term& a, const Term& b) const {
  if (a.rate < b.rate) return product(b, a);
  const Index pair = a.rate * kMostRates + b.rate;
  double sum = 0;
  for (int k = 0; k <= a.degree; ++k) {
    for (int m = 0; m <= b.degree; ++m) {
      Complex value = std::conj(b.factors[m]) * crossed_[pair][k + m];
      if (!iq_) value = (value + b.factors[m] * direct_[pair][k + m]) / 2.0;
      sum += (a.factors[k] * value).real();
    }
  }
  return sum;
}

void ExponentialSums::gather(const Model& model, const Rows& rows, NormalEquations& equations) {
  const Signal x = rows.values;
  iq_ = model.iq;
  list_terms(model, rows);
  if (x.re != summed_.re || x.length != summed_.length) {
    summed_ = x;
    known_rates_ = 0;
    squares_ = kernels().summarize_exactly(x.re, x.length).squares +
               (x.im ? kernels().summarize_exactly(x.im, x.length).squares : 0);
  }
  for (int a = 0; a < rates_; ++a) {
    if (a >= known_rates_ || known_rate_[a] != rate_[a])
      data_[a] =
          kernels().moments(x.re, x.im, x.length, rate_[a].real(), -rate_[a].imag() / kTwoPi);
    known_rate_[a] = rate_[a];
    for (int b = 0; b <= a; ++b) {
      const Index pair = a * kMostRates + b;
      crossed_[pair] = power_sums(rate_[a] + std::conj(rate_[b]), x.length);
      if (!iq_) direct_[pair] = b == 0 ? crossed_[pair] : power_sums(rate_[a] + rate_[b], x.length);
    }
  }
  known_rates_ = rates_;
  const auto with_data = [&](const Term& term) {
    double sum = 0;
    for (int k = 0; k <= term.degree; ++k)
      sum += term.factors[k].real() * data_[term.rate].re[k] +
             term.factors[k].imag() * data_[term.rate].im[k];
    return sum;
  };
  const auto with_residuals = [&](const Term& term) {
    double sum = with_data(term);
    for (int j = 0; j < rates_; ++j) sum -= product(term, parts_[j]);
    return sum;
  };
  for (int a = 0; a < columns_; ++a) {
    for (int b = 0; b <= a; ++b) equations.set(a, b, product(terms_[a], terms_[b]));
    equations.set(columns_, a, with_residuals(terms_[a]));
  }
  double squares = squares_;
  for (int j = 0; j < rates_; ++j) squares -= with_data(parts_[j]) + with_residuals(parts_[j]);
  equations.set(columns_, columns_, std::max(squares, 0.0));
}

}  // namespace fidfreq::jobs
