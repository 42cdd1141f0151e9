#include <cstdlib>
#include <stdexcept>
#include <string>

#include "kernels/kernels.hpp"

#if defined(FIDFREQ_X86) && defined(_MSC_VER)
#include <intrin.h>

#include <array>
#endif

namespace fidfreq {

// Defined here, so that no copy is compiled for a newer instruction set.
template <class T>
LaneFft<T>::LaneFft() = default;
template <class T>
LaneFft<T>::~LaneFft() = default;
template class LaneFft<float>;
template class LaneFft<double>;

extern const Kernels kernels_baseline;
#ifdef FIDFREQ_X86
extern const Kernels kernels_avx2;
extern const Kernels kernels_avx512;

namespace {

// 0 without AVX2 and FMA, 1 with them, and 2 with AVX-512 F, CD and DQ too.
int x86_level() {
#if defined(_MSC_VER)
  std::array<int, 4> first{}, basic{}, extended{};
  __cpuid(first.data(), 0), __cpuid(basic.data(), 1), __cpuidex(extended.data(), 7, 0);
  const auto has = [](int word, int bit) { return (word >> bit & 1) != 0; };
  // The registers that the system saves.
  const unsigned long long saved = has(basic[2], 27) ? _xgetbv(0) : 0;
  const bool avx2 =
      first[0] >= 7 && (saved & 0x6) == 0x6 && has(basic[2], 12) && has(extended[1], 5);
  const bool avx512 = (saved & 0xE0) == 0xE0 && has(extended[1], 16) && has(extended[1], 17) &&
                      has(extended[1], 28);
#else
  __builtin_cpu_init();
  const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  const bool avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512cd") &&
                      __builtin_cpu_supports("avx512dq");
#endif
  return avx2 ? (avx512 ? 2 : 1) : 0;
}

}  // namespace
#endif

const Kernels* available_kernels(int index) {
  if (index == 0) return &kernels_baseline;
#ifdef FIDFREQ_X86
  if (index <= x86_level()) return index == 1 ? &kernels_avx2 : &kernels_avx512;
#endif
  return nullptr;
}

const Kernels& choose_kernels() {
  const char* variable = std::getenv("FIDFREQ_SIMD");
  const std::string wanted = variable ? variable : "";
  const Kernels* best = &kernels_baseline;
  if (wanted == "baseline") return *best;
  std::string names;
  for (int i = 0; const Kernels* table = available_kernels(i); ++i) {
    if (wanted == table->name) return *table;
    names += std::string(table->name) + ", ";
    if (i <= 1) best = table;  // AVX-512 was no faster where we ran it, so it must be asked for
  }
  if (wanted.empty()) return *best;
  throw std::invalid_argument("FIDFREQ_SIMD is '" + wanted + "', which this CPU cannot run; use " +
                              names + "or unset it");
}

}  // namespace fidfreq
