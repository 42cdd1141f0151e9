// Linear least squares on whitened columns, for a set of unknowns that changes a little at a time.
//
// It keeps the columns' products and the Cholesky factor of the normal equations, so that only what
// has changed is worked out again.
#pragma once

#include <cstdint>

#include "estimate/baseband/baseband.hpp"
#include "fitting/formula.hpp"

namespace fidfreq {

// A real coefficient on `direction` times a column. For real points, the real part of that counts.
struct Unknown {
  int column = 0;
  Complex direction = 1;
  double ridge = 0;  // added to its own product
};

class Columns {
 public:
  Columns(Index pitch, int most_columns, bool preallocate);

  // Forgets all columns, and takes these points as the data.
  void open(const Baseband& points);
  [[nodiscard]] int free_columns() const { return free_; }
  // A new column of zeros, which the caller fills and whitens.
  int add();
  // Many points with white noise may also have columns that are not stored.
  [[nodiscard]] bool takes_formulas() const { return takes_formulas_; }
  [[nodiscard]] const FormulaRows& formula_rows() const { return formula_rows_; }
  int add(const Formula& formula);
  // It has no terms if the column is stored.
  [[nodiscard]] const Formula& formula(int column) const {
    return formulas_[takes_formulas_ ? column : 0];
  }
  void remove(int column);
  double* operator[](int column) { return store_[column].data(); }
  [[nodiscard]] const double* data() const { return store_[0].data(); }
  [[nodiscard]] double data_squares() const { return data_squares_; }
  [[nodiscard]] double work() const { return work_; }
  // Columns that were added later are younger.
  [[nodiscard]] std::uint64_t birth(int column) const { return births_[column]; }

  // Makes this the unknown of that number, and drops any later ones. Returns the fall of the sum of
  // squares. One that the earlier ones span gets a coefficient of zero.
  double set(int number, const Unknown& unknown);
  // That of the last unknown.
  [[nodiscard]] double last_coefficient() const;
  // Keeps only the first so many.
  void keep(int count) { count_ = count; }
  [[nodiscard]] int count() const { return count_; }
  [[nodiscard]] int most_unknowns() const { return 2 * most_; }
  [[nodiscard]] const Unknown& unknown(int number) const { return unknowns_[number].unknown; }
  // The unknowns that the others do not span.
  [[nodiscard]] int rank() const { return count_ > 0 ? unknowns_[count_ - 1].rank : 0; }

  // Each column's complex coefficient.
  const Complex* solve();
  // A sum of columns, each times a factor. Those that are formulas must have one pole.
  struct Term {
    int column;
    Complex factor;
  };
  // With `real_part`, the sum's imaginary parts are left in any state.
  void add_to(double* sum, const Term* terms, int count, bool real_part = false) const;
  double squares_of(const Term* terms, int count);
  // With F the Cholesky factor, x <- F^-1 x. The covariance of two sums of the unknowns is the dot
  // product of their weights after this, for unit noise.
  void reduce(double* x, int count) const;
  // The product of an unknown's column with any other.
  [[nodiscard]] double product_with(int number, const double* column) const;

 private:
  struct Entry {
    Unknown unknown;
    std::uint64_t birth;
    double solved;
    int rank;  // up to this one
    // If all so far come in pairs, a column and i times that: 1 or -1 for the second of a pair,
    // which is the first times this times i, and 2 for a first. Otherwise it is 0.
    int pairing;
  };
  [[nodiscard]] double combine(const Products& p, Complex a, Complex b) const;
  int new_place();
  [[nodiscard]] int pairing_of(int number, const Unknown& unknown) const;
  [[nodiscard]] Products products_with(int column, const double* other, bool is_real) const;
  const Products& products_of(int young, int old);
  double product(const Term& a, const Term& b);

  Index pitch_, rows_ = 0;
  int most_, free_ = 0, used_ = 0, count_ = 0, valid_ = 0;
  bool real_ = false, takes_formulas_ = false;
  FormulaRows formula_rows_{0, false};
  std::vector<Formula> formulas_ = std::vector<Formula>(1);
  std::uint64_t clock_ = 0;
  double data_squares_ = 0, work_ = 0;
  std::vector<Buffer<double>> store_;  // the data come first
  std::vector<std::uint64_t> births_;  // 0 for a free place
  Buffer<Products> products_;          // of a column with each older one; NaN until it is needed
  Buffer<Entry> unknowns_;
  Buffer<double> factor_, values_;
  Buffer<Complex> coefficients_;
};

}  // namespace fidfreq
