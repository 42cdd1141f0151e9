// The vector kernels, as a table of functions. isa.cpp fills one table per instruction set.
#pragma once

#include <cstddef>

namespace fidfreq {

using Index = std::ptrdiff_t;

// Doubles in the widest vector. "Padded" arrays are filled with zeros to a multiple of it.
constexpr Index kLanes = 8;

struct Summary {
  double sum, squares, min, max;
};

struct Roughness {
  double sum, max;
};

// Sums of x[n] n^k exp(rate n), for k = 0, 1, 2.
struct Moments {
  double re[3], im[3];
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
  virtual void forward(const double* re, const double* im, Index count) = 0;
  // |X|^2 at the n bins from 0 up: to Nyquist for a real record, else to the sample rate.
  virtual void power(T* out) const = 0;
  // The Hilbert transform of the last real record, whose spectrum this uses up.
  virtual void hilbert() = 0;
  // Copies samples [first, stop) of that transform to the same places in `out`.
  virtual void read_hilbert(Index first, Index stop, double* out) const = 0;
};

struct Kernels {
  const char* name;

  // Samples. `convert` reads contiguous samples of a FIDFREQ_INT16 ... FIDFREQ_DOUBLE type.
  void (*convert)(int type, const unsigned char* samples, Index n, double offset, double* out);
  // The same for alternating I and Q, of FIDFREQ_INT16, FIDFREQ_FLOAT or FIDFREQ_DOUBLE.
  void (*separate)(int type, const unsigned char* samples, Index n, double offset_re, double offset_im, double* re, double* im);
  Summary (*summarize)(const double* x, Index n);
  void (*shift_and_scale)(double* x, Index n, double offset, double scale);
  // Of |x[i] - twice_cos x[i + 1] + x[i + 2]| for i < n: zero for a pure tone.
  Roughness (*roughness)(const double* x, Index n, double twice_cos);
  Index (*count_outside)(const double* x, Index n, double low, double high);
  // The number of values before the first that is below the level.
  Index (*run_above)(const double* x, Index n, double level);

  // out[k] = sum over j of taps[j] x[k stride + j]. The taps are padded; `im` may be null.
  void (*filter)(const double* re, const double* im, const double* taps_re, const double* taps_im,
                 Index taps, Index stride, Index count, double* out_re, double* out_im);
  // Multiplies by exp(2 pi i (start + step k)).
  void (*rotate)(double* re, double* im, Index n, double start, double step);
  // `rate` is decay + 2 pi i frequency per sample. `im` may be null.
  Moments (*moments)(const double* re, const double* im, Index n, double decay, double frequency);

  void (*magnitude)(const double* re, const double* im, Index n, double* out);
  // sqrt(envelope^2 - noise_power), but at least a tenth of the envelope.
  void (*debias)(const double* envelope, Index n, double noise_power, double* out);
  void (*angle)(const double* re, const double* im, Index n, double* out);

  double (*dot)(const double* a, const double* b, Index n);
  void (*add_scaled)(double* y, double factor, const double* x, Index n);
  // Takes from each padded column its part along the unit vector, and stores that part's size.
  void (*project_out)(const double* unit, Index rows, double* const* columns, int count, double* sizes);
  // x[i] <- a x[i] - b x[i - 1] - c x[i - 2] down padded columns, with a row (a, b, c) of
  // `factors` for each i; the last one stored serves all later i.
  void (*recurse)(double* columns, Index pitch, int count, Index rows, const double* factors, Index stored);
  // Padded columns, `pitch` apart. The Chebyshev polynomials at n even steps from -1 to 1:
  void (*chebyshev)(Index n, Index pitch, int count, double* columns);
  // And scale[k] t^1, scale[k] t^3, ... at t = first + step k, where `scale` is padded.
  void (*odd_powers)(const double* scale, Index n, double first, double step, Index pitch,
                     int count, double* columns);

  // With p the angle of z conj(reference), folded to |p| on request, adds p, p^2 and p weight
  // to three rows of `sums`, which are `pitch` apart.
  void (*add_phases)(const double* re, const double* im, const double* reference_re,
                     const double* reference_im, Index n, bool fold, double weight, double* sums, Index pitch);
  // The index of the largest value.
  Index (*argmax)(const float* x, Index n);

  // Each returns null unless n is a multiple of the square of its lane count.
  LaneFft<float>* (*new_float_fft)(Index n);
  LaneFft<double>* (*new_double_fft)(Index n);
};

// The best table for this CPU, or the one that FIDFREQ_SIMD names. Throws std::invalid_argument
// if this CPU cannot run that one.
const Kernels& kernels();

// The tables that this CPU can run, from the plainest up; null past the last.
const Kernels* available_kernels(int index);

}  // namespace fidfreq
