#include "fitting/formula.hpp"

namespace fidfreq {
namespace {

using Powers = std::array<Complex, 2 * Formula::kMostTerms - 1>;

// Turns sums over t^m x into sums over (t + shift)^m x, by Pascal's triangle.
void shift_moments(Powers& moments, int terms, double shift) {
  for (int first = 1; first < terms; ++first) {
    for (int m = terms; m-- > first;) moments[m] += shift * moments[m - 1];
  }
}

// The sums of (unit k)^m exp(pole k) over k < n. Each binary digit of n doubles the rows so far,
// and may add one. Unlike the closed form, this loses no digits where the pole is near zero.
Powers moments_of(Complex pole, int terms, double unit, Index n) {
  Powers sums{};
  Index done = 0, digit = 1;
  while (digit <= n / 2) digit *= 2;
  for (; digit > 0; digit /= 2) {
    const double time = unit * static_cast<double>(done);
    const Complex factor = std::exp(pole * static_cast<double>(done));
    Powers later = sums;
    shift_moments(later, terms, time);
    for (int m = 0; m < terms; ++m) sums[m] += factor * later[m];
    done *= 2;
    if ((n & digit) == 0) continue;
    Complex next = factor * factor;
    for (int m = 0; m < terms; ++m, next *= 2 * time) sums[m] += next;
    ++done;
  }
  return sums;
}

}  // namespace

void Formula::add(Complex factor, const Formula& other) {
  pole = other.pole, terms = std::max(terms, other.terms);
  for (int m = 0; m < other.terms; ++m) coefficients[m] += factor * other.coefficients[m];
}

Formula Formula::times_time() const {
  Formula next{pole, terms + 1};
  for (int m = 0; m < terms; ++m) next.coefficients.at(m + 1) = coefficients[m];
  return next;
}

Index FormulaRows::alive(Complex pole) const {
  constexpr double kLives = 50;  // then even the last term is lost in the rounding
  return pole.real() < 0 ? std::min(count_, nearest(-kLives / pole.real()) + 1) : count_;
}

Complex FormulaRows::sum_of_product(const Formula& a, const Formula& b) const {
  const Complex pole = a.pole + b.pole;
  const Powers sums =
      moments_of(pole, a.terms + b.terms - 1, 1 / static_cast<double>(count_), alive(pole));
  Complex sum = 0;
  for (int i = 0; i < a.terms; ++i) {
    for (int j = 0; j < b.terms; ++j) sum += a.coefficients[i] * b.coefficients[j] * sums[i + j];
  }
  return sum;
}

Products FormulaRows::products(const Formula& a, const Formula& b) const {
  Formula conjugate{std::conj(a.pole), a.terms};
  for (int m = 0; m < a.terms; ++m) conjugate.coefficients[m] = std::conj(a.coefficients[m]);
  const Complex inner = sum_of_product(conjugate, b) / 2.0;
  const Complex plain = real_ ? sum_of_product(a, b) / 2.0 : 0;
  return {(inner + plain).real(), (inner + plain).imag(), (plain - inner).imag(),
          (inner - plain).real()};
}

// Within a block, the formula is a sum of the first block's columns (k / n)^m exp(pole k), each
// with a factor. Calls use(rows, factor, re, im) for each.
template <class Use>
void FormulaRows::for_blocks(const Formula& a, Use use) const {
  constexpr Index kBlock = 512;
  alignas(64) std::array<std::array<double, 2 * kBlock>, Formula::kMostTerms> table;
  const double unit = 1 / static_cast<double>(count_);
  const double exponent[] = {0, 0, a.pole.real(), a.pole.imag()};
  kernels().exponential(exponent, 1, 0, 1, kBlock, table[0].data(), &table[0][kBlock]);
  for (int m = 1; m < a.terms; ++m) {
    for (int k = 0; k < 2 * kBlock; ++k) table[m][k] = table[m - 1][k] * unit * (k & (kBlock - 1));
  }
  const Complex stride = std::exp(a.pole * static_cast<double>(kBlock));
  Complex carrier = 1;
  for (Index first = 0, stop = alive(a.pole); first < stop; first += kBlock, carrier *= stride) {
    auto factors = a.coefficients;  // Horner's scheme moves the polynomial's origin
    for (int m = 0; m < a.terms; ++m) {
      for (int j = a.terms - 1; j > m; --j)
        factors[j - 1] += unit * static_cast<double>(first) * factors[j];
      use(Span{first, std::min(first + kBlock, stop)}, carrier * factors[m], table[m].data(),
          &table[m][kBlock]);
    }
  }
}

Products FormulaRows::products(const Formula& a, const double* re, const double* im) const {
  const auto dot = kernels().dot_complex;
  Complex with_re = 0, with_im = 0;
  for_blocks(a, [&](Span rows, Complex factor, const double* own_re, const double* own_im) {
    const auto with = [&](const double* x) {
      Complex sum;
      dot(own_re, own_im, x + rows.start, rows.size(), reinterpret_cast<double*>(&sum));
      return factor * sum;
    };
    with_re += with(re), with_im += im ? with(im) : 0;
  });
  return {with_re.real(), with_im.real(), with_re.imag(), with_im.imag()};
}

void FormulaRows::add(const Formula& a, double* re, double* im) const {
  const auto add_scaled = kernels().add_scaled;
  for_blocks(a, [&](Span rows, Complex factor, const double* own_re, const double* own_im) {
    add_scaled(re + rows.start, factor.real(), own_re, rows.size());
    add_scaled(re + rows.start, -factor.imag(), own_im, rows.size());
    if (!im) return;
    add_scaled(im + rows.start, factor.real(), own_im, rows.size());
    add_scaled(im + rows.start, factor.imag(), own_re, rows.size());
  });
}

// Gram and Schmidt's method.
Formula FormulaRows::orthogonal(Complex pole, int degree) const {
  std::array<Formula, Formula::kMostTerms> all{Formula{pole.real(), 1, {1.0}}};
  const double squares = degree > 0 ? sum_of_product(all[0], all[0]).real() : 1;
  for (int m = 1; m <= degree; ++m) {
    Formula next = all[m - 1].times_time();
    for (int j = std::max(m - 2, 0); j < m; ++j)
      next.add(-sum_of_product(next, all[j]) / squares, all[j]);
    all[m].add(std::sqrt(squares / sum_of_product(next, next).real()), next);
  }
  all[degree].pole = pole;
  return all[degree];
}

}  // namespace fidfreq
