// One part of the model: a polynomial times exp(pole k), where k counts the points.
//
// The line is one, and so is a neighbour, a tone, a ring-down, a baseline or a sideband. Only a
// run of points that are set free has columns of another form.
#pragma once

#include <array>
#include <cstdint>

#include "signal/basics.hpp"

namespace fidfreq {

struct Component {
  static constexpr int kMostTerms = 41;
  static constexpr double kQuickest = 1.2;  // nepers a point
  enum class Form { kExponential, kFreePoints };

  [[nodiscard]] double rate() const { return -pole.real(); }
  // A polynomial takes up any small change of its pole, which then need not be fitted.
  [[nodiscard]] bool moves() const {
    return form == Form::kExponential && !pinned && (terms == 1 || symmetric);
  }

  Form form = Form::kExponential;
  Complex pole;
  int terms = 1;         // of the polynomial, or the number of free points
  Index point = 0;       // the first free point
  bool of_line = false;  // it is the line, or a part of it
  bool early = false;    // it is there before the pulse too
  bool pinned = false;   // its pole is known, as the offset's is
  // Its polynomial is real, times one phase, as that of a symmetric spectrum is. The terms from the
  // third up to `skew_terms` have an imaginary part too. Beside its own image, a line must be kept
  // to few terms in this way, or it could take the image's place.
  bool symmetric = false;
  int skew_terms = 0;

  double chirp = 0;  // the phase also has this term in the square of k less its middle value
  double prior = kInfinity;  // what either part of the first coefficient is expected to stay within

  // The fit sets these.
  Complex size;           // the first term's coefficient
  double first_size = 0;  // |size| before it had more terms
  Complex step;           // to add to the pole; it is too small to need new columns
  Complex phase = 1;
  double energy = 0;  // the sum of the whitened squares

  // The places of its columns in the fit's store; -1 for none.
  int made = 0;
  std::array<std::int16_t, kMostTerms> columns{};
  std::int16_t slope_column = -1, phase_column = -1;
};

// The components of a fit. The first is the line.
class Parts {
 public:
  [[nodiscard]] virtual int count() const = 0;
  virtual const Component& operator[](int j) const = 0;
  // A component's own column, not whitened. The caller may use it up, until the next call.
  virtual double* evaluate(int j) = 0;
  // The variance, for unit noise, of a weighted sum of the points less all that is not of the
  // line. The weights are a column; they apply to weighted points, and are used up.
  virtual double variance_after_cleaning(double* weights) = 0;

 protected:
  ~Parts() = default;
};

}  // namespace fidfreq
