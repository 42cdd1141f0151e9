#include <cstdlib>
#include <stdexcept>
#include <string>

#include "kernels/kernels.hpp"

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
#endif

const Kernels* available_kernels(int index) {
  if (index == 0) return &kernels_baseline;
#ifdef FIDFREQ_X86
  __builtin_cpu_init();
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return nullptr;
  if (index == 1) return &kernels_avx2;
  if (index == 2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512cd") &&
      __builtin_cpu_supports("avx512dq")) {
    return &kernels_avx512;
  }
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
    best = table;
  }
  if (wanted.empty()) return *best;
  throw std::invalid_argument("FIDFREQ_SIMD is '" + wanted + "', which this CPU cannot run; use " +
                              names + "or unset it");
}

}  // namespace fidfreq
