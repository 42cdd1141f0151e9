#include "estimate/model/columns.hpp"

namespace fidfreq {
namespace {

// In multiplications: what it takes to make and whiten a row of a column, and to look up a product.
constexpr double kColumnWork = 80, kEntryWork = 150;

// The factor's rows are stored one after another, each up to its diagonal.
Index row_start(Index i) { return i * (i + 1) / 2; }

double dot(const double* a, const double* b, Index n) {
  constexpr Index kLong = 12;  // shorter rows are summed sooner than a kernel is called
  if (n >= kLong) return kernels().dot(a, b, n);
  double sum = 0;
  for (Index k = 0; k < n; ++k) sum += a[k] * b[k];
  return sum;
}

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
  rows_ = points.rows(), real_ = points.real();
  std::fill(births_.begin(), births_.end(), 0);
  work_ = 0, count_ = valid_ = 0, free_ = most_ + 1;
  double* y = (*this)[add()];
  std::copy_n(points.values(), rows_, y);
  std::copy_n(points.values() + pitch_, rows_, y + pitch_);
  points.whiten(y);
  const Products own = kernels().products(y, y, pitch_, rows_);
  data_squares_ = own.rr + own.ii;
}

int Columns::add() {
  const auto column =
      static_cast<int>(std::find(births_.begin(), births_.end(), 0) - births_.begin());
  births_.at(column) = ++clock_, --free_;
  work_ += kColumnWork * static_cast<double>(rows_);
  for (int j = 0; j <= most_; ++j) products_[column * (most_ + 1) + j].rr = kNaN;
  double* values = store_[column].reserve(2 * pitch_);
  std::fill_n(values, rows_, 0.0), std::fill_n(values + pitch_, rows_, 0.0);
  return column;
}

void Columns::remove(int column) { births_[column] = 0, ++free_; }

double Columns::combine(const Products& p, Complex a, Complex b) const {
  if (real_)
    return a.real() * (b.real() * p.rr - b.imag() * p.ri) -
           a.imag() * (b.real() * p.ir - b.imag() * p.ii);
  const Complex turned = std::conj(a) * b;
  return turned.real() * (p.rr + p.ii) - turned.imag() * (p.ri - p.ir);
}

double Columns::product(const Unknown& a, const Unknown& b) {
  const bool ordered = births_[a.column] >= births_[b.column];
  const Unknown &young = ordered ? a : b, &old = ordered ? b : a;
  Products& p = products_[young.column * (most_ + 1) + old.column];
  if (std::isnan(p.rr)) {
    p = kernels().products((*this)[young.column], (*this)[old.column], pitch_, rows_);
    work_ += 4 * static_cast<double>(rows_);
  }
  return combine(p, young.direction, old.direction);
}

double Columns::product_with(int number, const double* column) const {
  const Unknown& own = unknown(number);
  return combine(kernels().products(store_[own.column].data(), column, pitch_, rows_),
                 own.direction, 1);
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
  entry = {unknown, births_[unknown.column], 0};
  double* row = &factor_[row_start(number)];
  double explained = 0;
  for (int j = 0; j < number; ++j) {
    const double* earlier = &factor_[row_start(j)];
    row[j] = (product(unknown, unknowns_[j].unknown) - dot(row, earlier, j)) * earlier[j];
    explained += row[j] * unknowns_[j].solved;
  }
  const double whole = product(unknown, unknown) + unknown.ridge,
               own = whole - dot(row, row, number);
  const Products& p = products_[unknown.column * (most_ + 2)];
  row[number] = own > kDependent * (p.rr + p.ii) ? 1 / std::sqrt(own) : 0;
  entry.solved = (product(unknown, {0}) - explained) * row[number];
  return square(entry.solved);
}

double Columns::last_coefficient() const {
  return unknowns_[count_ - 1].solved * factor_[row_start(count_) - 1];
}

int Columns::rank() const {
  int rank = 0;
  for (int i = 0; i < count_; ++i) rank += factor_[row_start(i) + i] != 0 ? 1 : 0;
  return rank;
}

const Complex* Columns::solve() {
  std::fill_n(coefficients_.data(), most_ + 1, Complex());
  for (int i = 0; i < count_; ++i) values_[i] = unknowns_[i].solved;
  for (int i = count_; i-- > 0;) {
    const double* row = &factor_[row_start(i)];
    const double value = values_[i] * row[i];
    kernels().add_scaled(values_.data(), -value, row, i);
    coefficients_[unknown(i).column] += value * unknown(i).direction;
  }
  return coefficients_.data();
}

void Columns::reduce(double* x) const {
  for (int i = 0; i < count_; ++i) {
    const double* row = &factor_[row_start(i)];
    x[i] = (x[i] - dot(row, x, i)) * row[i];
  }
}

}  // namespace fidfreq
