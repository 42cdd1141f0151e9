#include "estimate/model/noise.hpp"

#include <utility>

namespace fidfreq {

// Each block's sum comes from those of its four quarters, so one pass serves all sizes.
BlockSquares block_squares(const Layout& layout, const double* residual, double angle) {
  constexpr std::size_t kLevels = std::tuple_size_v<BlockSquares>;
  BlockSquares squares{};
  std::array<Complex, kLevels> sums{}, forth;  // the carrier's turn over a block of each size
  const Complex one = angle == 0 ? 1 : std::polar(1.0, angle), two = one * one, three = two * one;
  forth[0] = two * two;
  std::size_t levels = 1;
  for (Index size = kBlockRatio; size <= layout.count / kBlockRatio && levels < kLevels;
       size *= kBlockRatio, ++levels) {
    const Complex half = forth[levels - 1] * forth[levels - 1];
    forth[levels] = half * half;
  }
  const double *re = residual, *im = residual + layout.pitch;
  for (Index done = 1; done * kBlockRatio <= layout.count; ++done, re += 4, im += 4) {
    Complex block = layout.real ? re[0] * three + re[1] * two + re[2] * one + re[3]
                                : Complex(re[0], im[0]) * three + Complex(re[1], im[1]) * two +
                                      Complex(re[2], im[2]) * one + Complex(re[3], im[3]);
    Index whole = done;
    for (std::size_t level = 0; level < levels; ++level, whole /= kBlockRatio) {
      squares[level] += std::norm(block);
      sums[level] = sums[level] * forth[level] + block;
      if (whole % kBlockRatio != 0) break;
      block = std::exchange(sums[level], 0);
    }
  }
  return squares;
}

}  // namespace fidfreq
