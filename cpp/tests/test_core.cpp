// The kernels of every instruction set, and the steps above them, against direct sums.
#include "check.hpp"
#include "fitting/formula.hpp"
#include "fitting/least_squares.hpp"
#include "fitting/statistics.hpp"
#include "fitting/whitener.hpp"
#include "signal/demodulator.hpp"
#include "signal/fourier.hpp"

namespace {

using namespace fidfreq;
using Values = std::vector<double>;

Values noise(Index n) {
  static std::mt19937 random(7);
  std::normal_distribution<double> gauss;
  Values x(n);
  for (double& value : x) value = static_cast<float>(gauss(random));
  return x;
}

std::vector<float> narrow(const Values& x) { return {x.begin(), x.end()}; }

Complex exact_turn(double turns) { return std::polar(1.0, kTwoPi * turns); }

void sums(const Kernels& k, Index n) {
  const Values a = noise(n), b = noise(n);
  double sum = 0, product = 0, squares = 0;
  Complex moment = 0;
  for (Index i = 0; i < n; ++i) {
    const auto t = static_cast<double>(i);
    sum += a[i], product += a[i] * b[i], squares += a[i] * a[i];
    moment += t * Complex(a[i], b[i]) * std::exp(-0.002 * t) * exact_turn(0.123 * t);
  }
  const Summary summary = k.summarize(a.data(), n);
  CHECK_NEAR(summary.sum, sum, 1e-11);
  CHECK_NEAR(summary.squares, squares, 1e-10);
  CHECK(k.extremes(a.data(), n).min == *std::min_element(a.begin(), a.end()));
  CHECK(k.extremes(a.data(), n).max == *std::max_element(a.begin(), a.end()));
  CHECK_NEAR(k.dot(a.data(), b.data(), n), product, 1e-11);
  const std::vector<float> x = narrow(a);
  CHECK_NEAR(k.single.dot(x.data(), narrow(b).data(), n), product, 1e-4);
  CHECK_NEAR(k.single.summarize(x.data(), n).sum, sum, 1e-4);
  CHECK_NEAR(k.summarize_exactly(x.data(), n).squares, squares, 1e-10);
  CHECK(k.argmax(x.data(), n) == std::max_element(x.begin(), x.end()) - x.begin());
  const Moments sums = k.moments(narrow(a).data(), narrow(b).data(), n, -0.002, 0.123);
  CHECK_NEAR(Complex(sums.re[1], sums.im[1]), moment, 1e-8);
  if (n <= 64) {
    Values sorted = a;
    std::sort(sorted.begin(), sorted.end());
    CHECK(k.median_of_few(a.data(), n) == sorted[n / 2]);
    CHECK(k.single.median_of_few(x.data(), n) == sorted[n / 2]);
    std::fill_n(sorted.begin(), n / 2, sorted[n / 2]);
    CHECK(k.median_of_few(sorted.data(), n) == sorted[n / 2]);
  }
  CHECK(k.run_above(a.data(), n, -2) ==
        std::find_if(a.begin(), a.end(), [](double v) { return v < -2; }) - a.begin());
}

void angles(const Kernels& k, Index n) {
  const Values a = noise(n), b = noise(n);
  Values angle(n), size(n), re = a, im = b;
  k.angle(a.data(), b.data(), n, angle.data());
  k.magnitude(a.data(), b.data(), n, size.data());
  k.rotate(re.data(), im.data(), n, 7.3, -0.31, 1);
  for (Index i = 0; i < n; ++i) {
    CHECK_NEAR(angle[i], std::atan2(b[i], a[i]), 2e-15);
    CHECK_NEAR(size[i], std::hypot(a[i], b[i]), 2e-15);
    CHECK_NEAR(Complex(re[i], im[i]),
               Complex(a[i], b[i]) * exact_turn(7.3 - 0.31 * static_cast<double>(i)), 1e-11);
  }
}

void columns(const Kernels& k, Index n) {
  const Index rows = padded(n);
  const Values a = noise(2 * rows), b = noise(2 * rows), factor = {0.3, -2};
  Values sum = a;
  k.add_complex(sum.data(), factor.data(), b.data(), rows, rows);
  Complex product = 0;
  for (Index i = 0; i < rows; ++i) {
    const Complex x(a[i], a[rows + i]), y(b[i], b[rows + i]);
    product += std::conj(x) * y;
    CHECK_NEAR(Complex(sum[i], sum[rows + i]), x + Complex(0.3, -2) * y, 1e-14);
  }
  const Products p = k.products(a.data(), b.data(), rows, rows);
  CHECK_NEAR(Complex(p.rr + p.ii, p.ri - p.ir), product, 1e-10);
  double pair[2];
  k.dot_complex(a.data(), &a[rows], b.data(), n - 1, pair);
  CHECK_NEAR(pair[0], k.dot(a.data(), b.data(), n - 1), 1e-10);
  CHECK_NEAR(pair[1], k.dot(&a[rows], b.data(), n - 1), 1e-10);
}

void bases(const Kernels& k, Index n, Index count) {
  const Index rows = padded(n);
  const Values basis = noise(count * rows), column = noise(2 * rows);
  Values pairs(2 * count), sum(2 * rows);
  k.project_on(basis.data(), count, column.data(), rows, rows, pairs.data());
  k.sum_of(basis.data(), count, pairs.data(), rows, rows, sum.data());
  for (Index part = 0; part < 2; ++part) {
    Values expected(rows);
    for (Index j = 0; j < count; ++j) {
      CHECK_NEAR(pairs[2 * j + part], k.dot(&basis[j * rows], &column[part * rows], rows), 1e-11);
      for (Index i = 0; i < rows; ++i) expected[i] += pairs[2 * j + part] * basis[j * rows + i];
    }
    for (Index i = 0; i < rows; ++i) CHECK_NEAR(sum[part * rows + i], expected[i], 1e-10);
  }
}

void substitution(const Kernels& k, Index n) {
  Values triangle = noise(n * (n + 1) / 2 + kLanes<double>), x(n + kLanes<double>);
  const Values solution = noise(n);
  for (Index i = 0, at = 0; i < n; ++i) {
    for (Index j = 0; j < i; ++j) x[i] += (triangle[at++] /= 8) * solution[j];
    x[i] += 2 * solution[i], triangle[at++] = 0.5;
  }
  k.substitute(triangle.data(), n, x.data());
  for (Index i = 0; i < n; ++i) CHECK_NEAR(x[i], solution[i], 1e-12);
}

void lag_sums(const Kernels& k) {
  constexpr Index kCount = 48, kLag = 7;
  const std::vector<float> x = narrow(noise(kCount + 2 * kLag)), y = narrow(noise(kCount + kLag));
  Complex real = 0, iq = 0;
  for (Index i = 0; i < kCount; ++i) {
    const double now = x[i + kLag] - 0.5;
    real += now * Complex((x[i] + x[i + 2 * kLag]) / 2 - 0.5, now);
    iq += Complex(now, y[i + kLag] + 1) * Complex(x[i] - 0.5, -y[i] - 1);
  }
  const LagSums a = k.lag_sums(x.data(), nullptr, kCount, kLag, 0.5, 0),
                b = k.lag_sums(x.data(), y.data(), kCount, kLag, 0.5, -1);
  CHECK_NEAR(Complex(a.first, a.second), real, 1e-4);
  CHECK_NEAR(Complex(b.first, b.second), iq, 1e-4);
}

void whitening(const Kernels& k, Index n, int count, Index band) {
  constexpr Index kStored = 2 * kLanes<double>;
  const Index pitch = padded(n);
  const Values x = noise(count * pitch);
  Values factors = noise(kStored * (band + 1)), expected = x, found = x, gram(Index{count} * count);
  for (double& factor : factors) factor /= 8;
  for (Index at = 0; at < count * pitch; ++at) {
    const Index i = at % pitch;
    const double* f = &factors[std::min(i, kStored - 1) * (band + 1)];
    expected[at] = i < n ? f[0] * x[at] : 0;
    for (Index m = 1; m <= std::min(i, band) && i < n; ++m) expected[at] -= f[m] * expected[at - m];
  }
  const Recursion recursion{factors.data(), band, kStored};
  k.recurse(found.data(), pitch, count, n, recursion);
  k.whitened_gram(x.data(), pitch, count, n, recursion, gram.data(), count);
  for (Index i = 0; i < count; ++i) {
    for (Index at = i * pitch; at < i * pitch + n; ++at) CHECK_NEAR(found[at], expected[at], 1e-13);
    for (Index j = 0; j <= i; ++j)
      CHECK_NEAR(gram[i * count + j], k.dot(&expected[i * pitch], &expected[j * pitch], n), 1e-12);
  }
}

// Two columns, against Cramer's rule. The last set leaves the second out.
void ridge_fits_solve_each_set(const Kernels& k) {
  constexpr Index kSets = 2 * kLanes<double>;
  Values gram(RidgeFits::kPitch * RidgeFits::kPitch);
  const Values rows = {4, 0, 1, 3, 2, 5, 1, 0, 1, 1, 0, 1};  // two columns, the target, three sums
  for (Index i = 0; i < 12; ++i) gram[i / 2 * RidgeFits::kPitch + i % 2] = rows[i];
  Values ridges(2 * kSets), found(2 * kSets), results(RidgeFits::kRows * kSets);
  for (Index s = 0; s < 2 * kSets; ++s) ridges[s] = 0.1 * static_cast<double>(s + 1);
  Buffer<double> scratch(RidgeFits::kScratch);
  std::fill_n(scratch.data(), RidgeFits::kScratch, 0.0);
  ridges.back() = kInfinity;
  k.ridge_fits({2, gram.data(),

                kSets, ridges.data(), found.data(), results.data(), scratch.data()});
  for (Index s = 0; s < kSets; ++s) {
    const double a = 4 + ridges[s], d = std::min(3 + ridges[kSets + s], 1e30), det = a * d - 1;
    const double x = (2 * d - 5) / det, y = (5 * a - 2) / det;
    CHECK_NEAR(Complex(found[s], found[kSets + s]), Complex(x, y), 1e-12);
    CHECK_NEAR(results[RidgeFits::kGain * kSets + s], 2 * x + 5 * y, 1e-12);
    CHECK_NEAR(results[(RidgeFits::kSum + 1) * kSets + s], x + y, 1e-12);
    CHECK_NEAR(results[RidgeFits::kVariance * kSets + s], d / det, 1e-12);
    CHECK_NEAR(results[(RidgeFits::kVariance + 2) * kSets + s], a / det, 1e-12);
  }
}

// For an even length the transform is a convolution with (2 / n) cot(pi m / n) at odd m.
double direct_hilbert(const Values& x, Index at) {
  const auto n = static_cast<Index>(x.size());
  double sum = 0;
  for (Index m = 1; m < n; m += 2)
    sum += x[(at - m + n) % n] / std::tan(kPi * static_cast<double>(m) / static_cast<double>(n));
  return 2 * sum / static_cast<double>(n);
}

template <class T>
void lane_fft(LaneFft<T>* made, Index n, double tolerance) {
  const std::unique_ptr<LaneFft<T>> fft(made);
  Values x = noise(2 * n);
  std::fill(x.end() - 37, x.end(), 0.0);
  std::vector<T> power(n), h(2 * n);
  fft->forward(std::vector<T>(x.begin(), x.end()).data(), nullptr, 2 * n - 37);
  fft->power(power.data());
  fft->hilbert();
  fft->read_hilbert(0, 2 * n, h.data());
  for (Index bin = 0; bin < n; bin += 51) {
    Complex sum = 0;
    for (Index i = 0; i < 2 * n; ++i)
      sum +=
          x[i] * exact_turn(-static_cast<double>(i * bin % (2 * n)) / static_cast<double>(2 * n));
    CHECK_NEAR(std::sqrt(power[bin]), std::abs(sum), 50 * tolerance);
    CHECK_NEAR(h[bin], direct_hilbert(x, bin), tolerance);
  }
}

void hilbert_of_any_length() {
  for (const Index n : {6, 34, 128, 1000, 2048}) {
    const Values x = noise(n);
    Values h(n);
    Hilbert transform(n);
    transform(x.data(), h.data());
    for (Index i = 0; i < n; i += 1 + n / 20) CHECK_NEAR(h[i], direct_hilbert(x, i), 1e-12);
  }
}

void demodulator_is_a_weighted_sum() {
  const Index n = 2000;
  const std::vector<float> re = narrow(noise(n + 64)), im = narrow(noise(n + 64));
  for (const double width : {1.0, 2.5, 8.0, 17.3, 20.9, 61.0}) {
    for (const bool iq : {false, true}) {
      Demodulator demodulator(n);
      demodulator.tune(0.057, smoothing_of(width));
      const Smoothing smoothing = demodulator.smoothing();
      Points points(n);
      const Index count = smoothing.points_in(n), reach = smoothing.reach();
      demodulator.run({re.data(), iq ? im.data() : nullptr, n}, {0, n}, reach, count, points);
      for (Index k = 0; k < count; k += 1 + count / 40) {
        Complex sum = 0;
        for (Index j = 0, i = k * smoothing.stride; j <= 2 * reach; ++j, ++i) {
          sum += demodulator.weights()[j] * (iq ? Complex(re[i], im[i]) : 2.0 * re[i]) *
                 exact_turn(-0.057 * static_cast<double>(i));
        }
        CHECK_NEAR(points[k], sum, 2e-6);
      }
    }
  }
}

// Noise made as x[i] + 0.5 x[i - 1] + 0.1 x[i - 2] must whiten back to x, once the start has faded.
void whitener_inverts_a_filter() {
  const Index n = 77;
  const Values x = noise(n + 2), covariance = {1.26, 0.55, 0.1};
  LeastSquares columns;
  columns.reset(n, 9);
  for (int j = 0; j < 9; ++j) {
    for (Index i = 0; i < n; ++i)
      columns.column(j)[i] = j * (x[i + 2] + 0.5 * x[i + 1] + 0.1 * x[i]);
  }
  Whitener whitener(3);
  whitener.factor(covariance.data(), 2, n);
  whitener.apply(columns.column(0), columns.pitch(), 9, n);
  for (int j = 0; j < 9; ++j) {
    for (Index i = 30; i < n; ++i) CHECK_NEAR(columns.column(j)[i], j * x[i + 2], 1e-6);
  }
}

void least_squares_finds_a_polynomial() {
  LeastSquares fit;
  fit.reset(21, 4);
  for (Index i = 0; i < 21; ++i) {
    const double t = static_cast<double>(i) / 10;
    fit.target()[i] = 1 - 2 * t + 0.5 * t * t * t;
    for (int j = 0; j < 4; ++j) fit.column(j)[i] = std::pow(t, j);
  }
  CHECK(fit.solve());
  const Values expected = {1, -2, 0, 0.5};
  for (int j = 0; j < 4; ++j) CHECK_NEAR(fit.coefficients(4)[j], expected[j], 1e-12);
}

// Poles that are equal, close, conjugate, at zero, growing and short-lived.
void formulas_are_their_values(Index n) {
  const Index rows = padded(n);
  const FormulaRows all(n, true);
  const auto values_of = [&](const Formula& f) {
    Values column(2 * rows);
    for (Index k = 0; k < n; ++k) {
      const auto time = static_cast<double>(k);
      Complex value = 0;
      for (int m = f.terms; m-- > 0;)
        value = value * time / static_cast<double>(n) + f.coefficients[m];
      value *= std::exp(f.pole * time);
      column[k] = value.real(), column[rows + k] = value.imag();
    }
    return column;
  };
  const auto check = [&](const Products& p, const Values& a, const Values& b) {
    const Products q = kernels().products(a.data(), b.data(), rows, rows);
    const double size = std::sqrt(kernels().dot(a.data(), a.data(), 2 * rows) *
                                  kernels().dot(b.data(), b.data(), 2 * rows));
    CHECK_NEAR(Complex(p.rr, p.ri), Complex(q.rr, q.ri), 1e-10 * size);
    CHECK_NEAR(Complex(p.ir, p.ii), Complex(q.ir, q.ii), 1e-10 * size);
  };
  const Complex poles[] = {0, {-1e-3, 0.3}, {-1e-3, 0.3 + 1e-7}, {1e-4, -0.3}, {-0.9, 3.1}};
  Values data = noise(2 * rows);
  std::fill(&data[n - 1] + 1, &data[rows], 0.0), std::fill(data.begin() + rows + n, data.end(), 0);
  for (const Complex pole : poles) {
    for (int degree = 0; degree < Formula::kMostTerms; ++degree) {
      const Formula own = all.orthogonal(pole, degree);
      const Values column = values_of(own), first = values_of(all.orthogonal(pole, 0));
      const auto dot = [&](const Values& a, const Values& b) {
        return kernels().dot(a.data(), b.data(), 2 * rows);
      };
      CHECK_NEAR(dot(column, column) / dot(first, first), 1.0, 1e-8);
      CHECK_NEAR(dot(column, first) / dot(first, first), degree == 0 ? 1.0 : 0.0, 1e-8);
      check(all.products(own, data.data(), &data[rows]), column, data);
      Values sum = data;
      all.add(own, sum.data(), &sum[rows]);
      for (Index k = 0; k < 2 * rows; k += 7) CHECK_NEAR(sum[k], data[k] + column[k], 1e-9);
      for (const Complex other : poles) {
        const Formula slope = all.orthogonal(other, 0).times_time();
        check(all.products(own, slope), column, values_of(slope));
      }
    }
  }
}

void tails_have_closed_forms() {
  for (const double x : {0.1, 2.0, 9.0, 60.0}) {
    CHECK_NEAR(chi2_tail(x, 2, kInfinity) / std::exp(-x / 2), 1.0, 1e-6);
    for (const double dof : {3.0, 18.0, 230.0, 4000.0}) {
      CHECK_NEAR(1 - chi2_tail(x, dof, 2), std::pow(x / (2 + x), dof / 2), 1e-8);
      CHECK_NEAR(chi2_tail(dof, dof, dof), 0.5, 1e-8);
      CHECK_NEAR(chi2_tail(x, 4, dof) / std::pow(1 + x / dof, -dof / 2),
                 1 + dof / 2 * x / (dof + x), 1e-6);
    }
    CHECK_NEAR(chi2_tail(x, 2, 10) / std::pow(1 + x / 10, -5), 1.0, 1e-6);
  }
}

}  // namespace

int main() {
  for (int i = 0; const Kernels* table = available_kernels(i); ++i) {
    std::printf("%s\n", table->name);
    for (Index n = 1; n < 1500; n += 1 + n / 8) sums(*table, n), angles(*table, n);
    for (const Index n : {8, 40, 512}) columns(*table, n);
    for (const int count : {1, 2, 5, 10, 29})
      whitening(*table, 3 + 3 * count, count, 2 + count % 2);
    for (const Index count : {2, 6, 12})
      bases(*table, 9 * count, count), substitution(*table, 3 * count);
    lag_sums(*table);
    ridge_fits_solve_each_set(*table);
    for (const Index n : {256, 768, 2048}) {
      lane_fft(table->single.new_fft(n), n, 5e-6);
      lane_fft(table->new_fft(n), n, 1e-12);
    }
  }
  hilbert_of_any_length();
  demodulator_is_a_weighted_sum();
  whitener_inverts_a_filter();
  least_squares_finds_a_polynomial();
  for (const Index n : {2049, 4096}) formulas_are_their_values(n);
  tails_have_closed_forms();
  return check::status();
}
