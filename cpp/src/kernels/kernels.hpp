// The vector kernels, as a table of functions. isa.cpp fills one table per instruction set.
#pragma once

#include <cstddef>

#include "kernels/compiler.hpp"

namespace fidfreq {

using Index = std::ptrdiff_t;

// Values in the widest vector. "Padded" arrays are filled with zeros to a multiple of it.
template <class T>
constexpr Index kLanes = 64 / sizeof(T);

constexpr int kMostGramColumns = 32;  // of whitened_gram
constexpr Index kSummed = 16;         // samples in a block of block_sums

struct Summary {
  double sum, squares;
};

struct Extremes {
  double min, max;
};

// The products of the real and imaginary parts of two columns: `ri` is a.re . b.im, and so on.
struct Products {
  double rr, ri, ir, ii;
};

// Sums over a polynomial's values p[k]: of p^2, of k p^2, and of p times each part of the points.
struct PolynomialSums {
  double squares, timed, re, im;
};

// The autocorrelation at one lag. For I/Q these are the two parts of the sum of z[i + lag]
// conj(z[i]). For a real signal they are the sums of x[i + lag] (x[i] + x[i + 2 lag]) / 2 and of
// x[i + lag]^2.
struct LagSums {
  double first, second;
};

// The factor of a Whitener: a row of band + 1 values for each point. The last row that is stored
// serves all later points.
struct Recursion {
  static constexpr Index kWidestBand = 3;  // and it is at least 2
  const double* factors;
  Index band, stored;  // the rows are a multiple of kLanes
};

// Sums of x[n] n^k exp(rate n), for k = 0, 1, 2.
struct Moments {
  double re[3], im[3];
};

// Fits of one target to the same columns, under many sets of priors. The arrays that follow `sets`
// have a row of that length for each column, or for each Row.
struct RidgeFits {
  static constexpr int kMostColumns = 28, kSums = 3;
  static constexpr Index kPitch = kMostColumns + 1 + kSums;
  static constexpr Index kScratch = kLanes<double> * kMostColumns * (kPitch + 5);
  enum Row {
    kGain,    // the fall of the sum of squares, less what the priors cost
    kVolume,  // the determinant of the coefficients' covariance, over that of their priors
    kTerms,   // how many the fit really spends
    kSum,     // a row for each sum
    kVariance = kSum + kSums,  // of each, for unit noise
    kRows = kVariance + kSums
  };
  int count;
  // The lower half of a symmetric matrix, with rows of kPitch values. It holds the columns'
  // products, bordered by the target's and then by the weights of sums of coefficients. The
  // border's own corner holds minus what columns that were eliminated before add to the results.
  const double* gram;
  Index sets;            // a multiple of kLanes
  const double* ridges;  // added to a column's own product; infinity leaves it out
  double *coefficients, *results;
  double* scratch;  // kScratch values, aligned to 64 bytes
};

// A complex FFT of one record that is spread over the vector lanes. It keeps the last spectrum.
// A real record of 2n samples is packed into n complex ones. Short input is filled with zeros.
template <class T>
class LaneFft {
 public:
  LaneFft();
  LaneFft(const LaneFft&) = delete;
  LaneFft& operator=(const LaneFft&) = delete;
  virtual ~LaneFft();

  // `im` is null for a real record.
  virtual void forward(const T* re, const T* im, Index count) = 0;
  // |X|^2 at the n bins from 0 up: to Nyquist for a real record, else to the sample rate.
  virtual void power(T* out) const = 0;
  // The Hilbert transform of the last real record, whose spectrum this uses up.
  virtual void hilbert() = 0;
  // Copies samples [first, stop) of that transform to the same places in `out`.
  virtual void read_hilbert(Index first, Index stop, T* out) const = 0;
};

// What exists in both precisions.
template <class T>
struct Passes {
  // Contiguous samples of a FIDFREQ_INT16 ... FIDFREQ_DOUBLE type, less an offset.
  void (*convert)(int type, const unsigned char* samples, Index n, double offset, T* out);
  // The same for alternating I and Q.
  void (*separate)(int type, const unsigned char* samples, Index n, double offset_re,
                   double offset_im, T* re, T* im);
  Summary (*summarize)(const T* x, Index n);
  Extremes (*extremes)(const T* x, Index n);
  void (*shift_and_scale)(T* x, Index n, double offset, double scale);
  double (*dot)(const T* a, const T* b, Index n);
  // Value number n / 2 from below. It takes n^2 steps, but has no branch to mispredict.
  T (*median_of_few)(const T* x, Index n);
  // Null unless n is a multiple of the square of its lane count, with no prime factor above 7.
  LaneFft<T>* (*new_fft)(Index n);
};

struct Kernels : Passes<double> {
  Passes<float> single;
  const char* name;

  // On a record's samples, which are in single precision. `im` may be null.

  // Adds the square of x[i] - x[i + 3 lag] - factor (x[i + lag] - x[i + 2 lag]) to out[i].
  void (*add_comb_power)(const float* x, Index n, Index lag, double factor, float* out);
  // Of the signal less its mean, for n values of i, which is a multiple of kLanes.
  LagSums (*lag_sums)(const float* re, const float* im, Index n, Index lag, double mean_re,
                      double mean_im);
  Index (*count_outside)(const float* x, Index n, double low, double high);
  // out[k] = sum over j of taps[j] x[k stride + j]. The taps are padded.
  void (*filter)(const float* re, const float* im, const float* taps_re, const float* taps_im,
                 Index taps, Index stride, Index count, double* out_re, double* out_im);
  // These two add up in double precision. `rate` is decay + 2 pi i frequency per sample.
  Moments (*moments)(const float* re, const float* im, Index n, double decay, double frequency);
  Summary (*summarize_exactly)(const float* x, Index n);
  // The sums of values and of squares in `count` blocks of kSummed samples. The outputs are padded.
  void (*block_sums)(const float* x, Index count, float* sums, float* squares);
  // The sum and the largest value in each of `count` blocks, whose size is a multiple of kLanes.
  void (*block_peaks)(const float* x, Index size, Index count, float* sums, float* peaks);
  // Subtracts size exp(rate k), for a complex size and rate, or its real part if `im` is null.
  void (*subtract_exponential)(float* re, float* im, Index n, const double* size,
                               const double* rate);
  // The index of the largest value.
  Index (*argmax)(const float* x, Index n);

  // On complex numbers.

  // Writes n pairs, to memory that need not be in the cache.
  void (*interleave)(const double* re, const double* im, Index n, double* out);
  void (*multiply)(double* re, double* im, Index n, double by_re, double by_im);
  // Multiplies by gain exp(2 pi i (start + step k)).
  void (*rotate)(double* re, double* im, Index n, double start, double step, double gain);
  // The padded weights times exp(2 pi i step k), in single precision.
  void (*modulate)(const double* weights, Index n, double step, float* re, float* im);
  void (*magnitude)(const double* re, const double* im, Index n, double* out);
  // The size of each value of a line, and the residual over the line's direction:
  // r conj(line) / |line|. Each array has its imaginary parts `pitch` after the real ones.
  void (*resolve)(const double* line, const double* r, Index pitch, Index n, double* size,
                  double* out);
  void (*logarithm)(const double* x, Index n, double* out);
  void (*angle)(const double* re, const double* im, Index n, double* out);
  // With p the angle of z conj(reference), folded to |p| on request, adds p, p^2 and p weight
  // to three rows of `sums`, which are `pitch` apart.
  void (*add_phases)(const double* re, const double* im, const double* reference_re,
                     const double* reference_im, Index n, bool fold, double weight, double* sums,
                     Index pitch);

  // For fits.

  // The number of values before the first that is below the level.
  Index (*run_above)(const double* x, Index n, double level);
  void (*add_scaled)(double* y, double factor, const double* x, Index n);
  // Scales the first of `count` padded columns, takes from each of the others its part along
  // that one, and stores the parts' sizes. Returns the squared length that the second is left with.
  double (*project_out)(double* const* columns, int count, Index rows, double scale, double* sizes);
  // Of padded complex columns, whose imaginary parts come `pitch` after the real ones.
  Products (*products)(const double* a, const double* b, Index pitch, Index rows);
  // Writes the products of x with `re` and with `im`, as a pair.
  void (*dot_complex)(const double* re, const double* im, const double* x, Index n, double* pair);
  // y += factor x for two padded complex columns, and a complex factor.
  void (*add_complex)(double* y, const double* factor, const double* x, Index pitch, Index rows);
  // next[k] = (slope k + level) now[k] + back before[k], for padded arrays.
  PolynomialSums (*next_polynomial)(const double* now, const double* before, Index rows,
                                    double slope, double level, double back, const double* re,
                                    const double* im, double* next);
  // For an even `count` of real, padded columns, `pitch` apart: their products with a complex
  // column, as pairs; and the complex column that has such pairs as its coefficients.
  void (*project_on)(const double* basis, Index count, const double* column, Index pitch,
                     Index rows, double* pairs);
  void (*sum_of)(const double* basis, Index count, const double* pairs, Index pitch, Index rows,
                 double* column);
  // x <- F^-1 x, for a triangle whose rows follow each other and end in 1 over their diagonal.
  void (*substitute)(const double* triangle, Index n, double* x);
  // x[i] <- f[0] x[i] - f[1] x[i - 1] - f[2] x[i - 2] ... down padded columns, with the factors f
  // of point i.
  void (*recurse)(double* columns, Index pitch, int count, Index rows, const Recursion& recursion);
  // Padded columns, `pitch` apart. The Chebyshev polynomials at n even steps from -1 to 1:
  void (*chebyshev)(Index n, Index pitch, int count, double* columns);
  // And scale[k] t^1, scale[k] t^3, ... at t = first + step k, where `scale` is padded.
  void (*odd_powers)(const double* scale, Index n, double first, double step, Index pitch,
                     int count, double* columns);
  // exp(sum of c[j] u^j) at u = first + step k, where c holds `degree` + 1 pairs (real, imaginary).
  void (*exponential)(const double* c, int degree, double first, double step, Index n, double* re,
                      double* im);
  // out = a b, and out = p a + q b. `out` may be either input.
  void (*product)(const double* a, const double* b, Index n, double* out);
  void (*combine)(double p, const double* a, double q, const double* b, Index n, double* out);
  // Sets gram[i gram_pitch + j], for j <= i < count, to the product that padded columns i and j
  // would have after recurse(). It leaves the columns as they are.
  void (*whitened_gram)(const double* columns, Index pitch, int count, Index rows,
                        const Recursion& recursion, double* gram, Index gram_pitch);
  void (*ridge_fits)(const RidgeFits& fits);
};

// The best table for this CPU, or the one that FIDFREQ_SIMD names. Throws std::invalid_argument
// if this CPU cannot run that one.
const Kernels& choose_kernels();
inline const Kernels& kernels() {
  static const Kernels& chosen = choose_kernels();
  return chosen;
}

// The tables that this CPU can run, from the plainest up; null past the last.
const Kernels* available_kernels(int index);

}  // namespace fidfreq
