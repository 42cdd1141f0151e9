#include "estimate/model/columns.hpp"

namespace fidfreq {
namespace {

// In multiplications: what it takes to make and whiten a row of a column, and to look up a product.
constexpr double kColumnWork = 30, kEntryWork = 100;

// The factor's rows are stored one after another, each up to its diagonal.
Index row_start(Index i) { return i * (i + 1) / 2; }

}  // namespace

Columns::Columns(Index pitch, int most_columns, bool preallocate)
    : pitch_(pitch),
      most_(most_columns),
      store_(most_ + 1),
      births_(most_ + 1),
      products_(Index{most_ + 1} * (most_ + 1)),
      unknowns_(most_unknowns()),
      factor_(row_start(most_unknowns())),
      values_(most_unknowns()),
      coefficients_(most_ + 1) {
  for (int j = 0; preallocate && j <= most_; ++j) store_[j].reserve(2 * pitch_);
}

void Columns::open(const Baseband& points) {
  constexpr Index kManyRows = 2048;  // fewer are quicker to multiply than a series is to sum
  rows_ = points.rows(), real_ = points.real();
  takes_formulas_ = points.white() && rows_ > kManyRows;
  if (takes_formulas_) formulas_.resize(most_ + 1);
  formula_rows_ = {points.count(), real_};
  std::fill(births_.begin(), births_.end(), 0);
  work_ = 0, count_ = valid_ = used_ = 0, free_ = most_ + 1;
  double* y = (*this)[add()];
  std::copy_n(points.values(), rows_, y);
  std::copy_n(points.values() + pitch_, rows_, y + pitch_);
  points.whiten(y);
  const Products own = kernels().products(y, y, pitch_, rows_);
  data_squares_ = own.rr + own.ii;
}

int Columns::new_place() {
  const auto column =
      static_cast<int>(std::find(births_.begin(), births_.end(), 0) - births_.begin());
  births_.at(column) = ++clock_, --free_;
  work_ += kColumnWork * static_cast<double>(rows_);
  used_ = std::max(used_, column + 1);
  for (int j = 0; j < used_; ++j) products_[column * (most_ + 1) + j].rr = kNaN;
  return column;
}

int Columns::add(const Formula& formula) {
  const int column = new_place();
  formulas_[column] = formula;
  return column;
}

int Columns::add() {
  const int column = takes_formulas_ ? add({}) : new_place();
  double* values = store_[column].reserve(2 * pitch_);
  std::fill_n(values, rows_, 0.0), std::fill_n(values + pitch_, rows_, 0.0);
  return column;
}

void Columns::remove(int column) { births_[column] = 0, ++free_; }

inline double Columns::combine(const Products& p, Complex a, Complex b) const {
  if (real_)
    return a.real() * (b.real() * p.rr - b.imag() * p.ri) -
           a.imag() * (b.real() * p.ir - b.imag() * p.ii);
  const Complex turned = std::conj(a) * b;
  return turned.real() * (p.rr + p.ii) - turned.imag() * (p.ri - p.ir);
}

inline Products Columns::products_with(int column, const double* other, bool is_real) const {
  if (formula(column).terms == 0)
    return kernels().products(store_[column].data(), other, pitch_, rows_);
  return formula_rows_.products(formula(column), other, is_real ? nullptr : other + pitch_);
}

inline const Products& Columns::products_of(int young, int old) {
  Products& p = products_[young * (most_ + 1) + old];
  if (!std::isnan(p.rr)) return p;
  work_ += 4 * static_cast<double>(rows_);
  if (formula(old).terms == 0) return p = products_with(young, (*this)[old], real_ && old == 0);
  if (formula(young).terms > 0) return p = formula_rows_.products(formula(young), formula(old));
  p = products_with(old, (*this)[young], false);
  std::swap(p.ri, p.ir);
  return p;
}

inline double Columns::product(const Term& a, const Term& b) {
  return births_[a.column] >= births_[b.column]
             ? combine(products_of(a.column, b.column), a.factor, b.factor)
             : combine(products_of(b.column, a.column), b.factor, a.factor);
}

double Columns::product_with(int number, const double* column) const {
  const Unknown& own = unknown(number);
  return combine(products_with(own.column, column, false), own.direction, 1);
}

void Columns::add_to(double* sum, const Term* terms, int count, bool real_part) const {
  Formula joined;
  for (const Term* term = terms; term < terms + count; ++term) {
    if (formula(term->column).terms > 0)
      joined.add(term->factor, formula(term->column));
    else
      add_column(sum, term->factor, store_[term->column].data(), pitch_, rows_);
  }
  if (joined.terms > 0) formula_rows_.add(joined, sum, real_part ? nullptr : sum + pitch_);
}

double Columns::squares_of(const Term* terms, int count) {
  double squares = 0;
  for (int i = 0; i < count; ++i) {
    for (int j = 0; j <= i; ++j) squares += (i == j ? 1 : 2) * product(terms[i], terms[j]);
  }
  return std::max(squares, 0.0);
}

int Columns::pairing_of(int number, const Unknown& unknown) const {
  if (real_ || (number > 0 && unknowns_[number - 1].pairing == 0)) return 0;
  if (number % 2 == 0) return 2;
  const Unknown& first = unknowns_[number - 1].unknown;
  const Complex turned(-first.direction.imag(), first.direction.real());
  if (unknown.column != first.column || unknown.ridge != first.ridge) return 0;
  return unknown.direction == turned ? 1 : unknown.direction == -turned ? -1 : 0;
}

// The diagonal is stored as its inverse, which is zero for an unknown that the others span.
double Columns::set(int number, const Unknown& unknown) {
  constexpr double kDependent = 1e-11;  // the share of a column's square that is only rounding
  Entry& entry = unknowns_[number];
  count_ = number + 1;
  if (number < valid_ && entry.birth == births_[unknown.column] &&
      entry.unknown.column == unknown.column && entry.unknown.direction == unknown.direction &&
      entry.unknown.ridge == unknown.ridge)
    return square(entry.solved);
  valid_ = count_;
  work_ += number * (number + kEntryWork);
  entry = {unknown, births_[unknown.column], 0, number > 0 ? unknowns_[number - 1].rank : 0,
           pairing_of(number, unknown)};
  const auto with = [&](const Unknown& other) {
    return product({unknown.column, unknown.direction}, {other.column, other.direction});
  };
  double* row = &factor_[row_start(number)];
  double explained = 0;
  if (std::abs(entry.pairing) == 1) {
    // The factor of a complex fit is complex, so this row is the last one times i.
    const double* first = &factor_[row_start(number - 1)];
    for (int j = 0; j + 1 < number; j += 2) {
      const double sign = entry.pairing * unknowns_[j + 1].pairing;
      row[j] = -sign * first[j + 1], row[j + 1] = sign * first[j];
    }
    row[number - 1] = 0, row[number] = first[number - 1];
  } else {
    for (int j = 0; j < number; ++j) row[j] = with(unknowns_[j].unknown);
    reduce(row, number);
    const double own = with(unknown) + unknown.ridge - kernels().dot(row, row, number);
    const Products& p = products_[unknown.column * (most_ + 2)];
    row[number] = own > kDependent * (p.rr + p.ii) ? 1 / std::sqrt(own) : 0;
  }
  for (int j = 0; j < number; ++j) explained += row[j] * unknowns_[j].solved;
  entry.rank += row[number] != 0 ? 1 : 0;
  entry.solved = (with({0}) - explained) * row[number];
  return square(entry.solved);
}

double Columns::last_coefficient() const {
  return unknowns_[count_ - 1].solved * factor_[row_start(count_) - 1];
}

const Complex* Columns::solve() {
  std::fill_n(coefficients_.data(), used_, Complex());
  for (int i = 0; i < count_; ++i) values_[i] = unknowns_[i].solved;
  for (int i = count_; i-- > 0;) {
    const double* row = &factor_[row_start(i)];
    const double value = values_[i] * row[i];
    kernels().add_scaled(values_.data(), -value, row, i);
    coefficients_[unknown(i).column] += value * unknown(i).direction;
  }
  return coefficients_.data();
}

void Columns::reduce(double* x, int count) const { kernels().substitute(factor_.data(), count, x); }

}  // namespace fidfreq
