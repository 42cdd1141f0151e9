#include "estimate/model/noise.hpp"

namespace fidfreq {

double block_squares(const Layout& layout, const double* residual, Index size, double angle) {
  constexpr Index kRun = 16;  // points that share one table of the carrier
  const Index run = std::min(size, kRun);
  std::array<Complex, kRun + 1> carrier{1};
  const Complex back = angle == 0 ? 1 : std::polar(1.0, -angle);
  for (Index k = 0; k < run; ++k) carrier[k + 1] = carrier[k] * back;
  const double *re = residual, *im = residual + layout.pitch;
  double squares = 0;
  for (Index first = 0; first + size <= layout.count; first += size) {
    Complex block = 0;
    for (Index at = first + size - run; at >= first; at -= run) {
      block *= carrier[run];
      for (Index k = 0; k < run; ++k) block += Complex(re[at + k], im[at + k]) * carrier[k];
    }
    squares += std::norm(block);
  }
  return squares;
}

}  // namespace fidfreq
