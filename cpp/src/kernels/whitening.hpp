// The whitening recursion. Each column is a chain of dependent steps, so the lanes run across
// columns.
#pragma once

#include "kernels/simd.hpp"

namespace fidfreq::isa {

// Takes up to kWidth columns through the recursion, kWidth rows at a time.
template <Index kBand>
class LaneRecursion {
 public:
  void open(const double* columns, Index pitch, Index count, const Recursion& recursion) {
    columns_ = columns, factors_ = recursion.factors, last_ = recursion.stored - 1;
    // Spare lanes repeat the first column.
    for (Index l = 0; l < kWidth; ++l) offsets_[l] = l < count ? l * pitch : 0;
    for (Vec& value : earlier_) value = Vec(0.0);
  }

  [[nodiscard]] Index offset(Index lane) const { return offsets_[lane]; }

  // Writes a vector for each of the rows from i on, which must follow the last ones.
  FIDFREQ_ALWAYS_INLINE void advance(Index i, Vec* block) {
    load_columns([&](Index l) { return columns_ + offsets_[l] + i; }, block);
    const Index step = i < last_ ? kBand + 1 : 0;
    const double* f = factors_ + (kBand + 1) * (i < last_ ? i : last_);
    FIDFREQ_UNROLL(8)
    for (Index l = 0; l < kWidth; ++l, f += step) {
      Vec now = f[0] * block[l];
      for (Index m = kBand; m > 0; --m) now -= f[m] * earlier_[m - 1];
      for (Index m = kBand - 1; m > 0; --m) earlier_[m] = earlier_[m - 1];
      block[l] = earlier_[0] = now;
    }
  }

 private:
  const double *columns_, *factors_;
  Index last_, offsets_[kWidth];
  Vec earlier_[kBand];
};

template <Index kBand>
inline void recurse_group(double* x, Index pitch, Index count, Index rows,
                          const Recursion& recursion) {
  LaneRecursion<kBand> lanes;
  lanes.open(x, pitch, count, recursion);
  for (Index i = 0; i < rows; i += kWidth) {
    Vec block[kWidth];
    lanes.advance(i, block);
    transpose(block);
    if (i + kWidth > rows) {
      for (Vec& column : block) column = xsimd::select(first_lanes(rows - i), column, Vec(0.0));
    }
    FIDFREQ_UNROLL(8)
    for (Index l = 0; l < kWidth; ++l) store(x + lanes.offset(l) + i, block[l]);
  }
}

// Too few columns would leave most lanes idle. Once the factors are steady, a vector of rows is the
// sum of the responses to each of its inputs and to the two outputs before it.
inline void recurse_pair(double* x, Index pitch, Index count, Index rows,
                         const Recursion& recursion) {
  const Index stored = recursion.stored;
  recurse_group<2>(x, pitch, count, stored, recursion);
  const double* f = recursion.factors + 3 * (stored - 1);
  double response[2 * kWidth + 1] = {};
  double* own = response + kWidth;
  own[0] = 1;
  for (Index k = 1; k <= kWidth; ++k) own[k] = -f[1] * own[k - 1] - f[2] * own[k - 2];
  Vec inputs[kWidth];
  for (Index l = 0; l < kWidth; ++l) inputs[l] = f[0] * load(own - l);
  const Vec last = load(own + 1), before = -f[2] * load(own);
  for (Index i = stored; i < rows; i += kWidth) {
    for (double* part = x + i; part < x + i + count * pitch; part += pitch) {
      Vec sum = part[0] * inputs[0];
      FIDFREQ_UNROLL(8)
      for (Index l = 1; l < kWidth; ++l) sum += part[l] * inputs[l];
      sum = sum + part[-2] * before + part[-1] * last;
      store(part, i + kWidth > rows ? xsimd::select(first_lanes(rows - i), sum, Vec(0.0)) : sum);
    }
  }
}

inline void recurse(double* columns, Index pitch, int count, Index rows,
                    const Recursion& recursion) {
  if (count <= 2 && kWidth > 2 && recursion.band == 2 && rows > 2 * recursion.stored)
    return recurse_pair(columns, pitch, count, rows, recursion);
  for (Index first = 0; first < count; first += kWidth) {
    double* x = columns + first * pitch;
    recursion.band == 2 ? recurse_group<2>(x, pitch, count - first, rows, recursion)
                        : recurse_group<3>(x, pitch, count - first, rows, recursion);
  }
}

// Adds the products of four columns with kVectors vectors of columns. The table and the sums have
// rows of kMostGramColumns values.
template <Index kVectors>
inline void add_outer(const double* four, const double* others, Index rows, double* sums) {
  constexpr Index kPitch = kMostGramColumns;
  Vec own[4 * kVectors];
  FIDFREQ_UNROLL(8)
  for (Index m = 0; m < 4 * kVectors; ++m) own[m] = load(sums + m % 4 * kPitch + m / 4 * kWidth);
  for (Index k = 0; k < rows * kPitch; k += kPitch) {
    FIDFREQ_UNROLL(8)
    for (Index m = 0; m < 4 * kVectors; ++m)
      own[m] += four[k + m % 4] * load(others + k + m / 4 * kWidth);
  }
  FIDFREQ_UNROLL(8)
  for (Index m = 0; m < 4 * kVectors; ++m) store(sums + m % 4 * kPitch + m / 4 * kWidth, own[m]);
}

// The whitened rows stay transposed, so their products need no sums across lanes.
template <Index kBand>
inline void gram_of(const double* columns, Index pitch, int count, Index rows,
                    const Recursion& recursion, double* gram, Index gram_pitch) {
  constexpr Index kPitch = kMostGramColumns, kChunk = 32;
  alignas(64) double table[kChunk * kPitch], sums[kPitch * kPitch];
  const Index fours = (count + 3) / 4 * 4, groups = (fours + kWidth - 1) / kWidth;
  for (Index i = 0; i < fours; ++i) {
    for (Index j = 0; j <= (i | 3); j += kWidth) store(sums + i * kPitch + j, Vec(0.0));
  }
  LaneRecursion<kBand> lanes[kPitch / kWidth];
  for (Index g = 0; g < groups; ++g) {
    const Index first = g * kWidth < count ? g * kWidth : 0;
    lanes[g].open(columns + first * pitch, pitch, count - first, recursion);
  }
  for (Index first = 0; first < rows; first += kChunk) {
    const Index n = rows - first < kChunk ? rows - first : kChunk;
    for (Index g = 0; g < groups; ++g) {
      LaneRecursion<kBand> own = lanes[g];
      for (Index i = 0; i < n; i += kWidth) {
        Vec block[kWidth];
        own.advance(first + i, block);
        FIDFREQ_UNROLL(8)
        for (Index l = 0; l < kWidth; ++l) store(table + (i + l) * kPitch + g * kWidth, block[l]);
      }
      lanes[g] = own;
    }
    for (Index i = 0; i < fours; i += 4) {
      for (Index j = 0; j < i + 4; j += 2 * kWidth) {
        j + kWidth < i + 4 ? add_outer<2>(table + i, table + j, n, sums + i * kPitch + j)
                           : add_outer<1>(table + i, table + j, n, sums + i * kPitch + j);
      }
    }
  }
  for (Index i = 0; i < count; ++i) {
    for_vectors(i + 1, [&](Index j, auto at) {
      at.put(gram + i * gram_pitch + j, load(sums + i * kPitch + j));
    });
  }
}

inline void whitened_gram(const double* columns, Index pitch, int count, Index rows,
                          const Recursion& recursion, double* gram, Index gram_pitch) {
  recursion.band == 2 ? gram_of<2>(columns, pitch, count, rows, recursion, gram, gram_pitch)
                      : gram_of<3>(columns, pitch, count, rows, recursion, gram, gram_pitch);
}

}  // namespace fidfreq::isa
