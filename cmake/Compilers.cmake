# The flags of each compiler, and the processor that it compiles for.

# The compiler is asked, since a 32-bit system may run on a 64-bit kernel.
include(CheckCXXSourceCompiles)
check_cxx_source_compiles([[
  #if !defined(__x86_64__) && !defined(_M_X64)
  #error
  #endif
  int main() {}]] FIDFREQ_IS_X86_64)
check_cxx_source_compiles([[
  #if !defined(__aarch64__) && !defined(_M_ARM64)
  #error
  #endif
  int main() {}]] FIDFREQ_IS_AARCH64)
set(processor other)
if(FIDFREQ_IS_X86_64)
  set(processor x86_64)
elseif(FIDFREQ_IS_AARCH64)
  set(processor aarch64)
endif()

if(MSVC)
  add_compile_options(/W3 /utf-8 /permissive- /bigobj $<$<BOOL:${FIDFREQ_WERROR}>:/WX>)
  add_compile_definitions(NOMINMAX _CRT_SECURE_NO_WARNINGS)
  set(avx2_flags /arch:AVX2)
  set(avx512_flags /arch:AVX512)
  return()
endif()

add_compile_options(-Wall -Wextra -Wpedantic -Wshadow $<$<BOOL:${FIDFREQ_WERROR}>:-Werror>
                    $<$<CXX_COMPILER_ID:GNU>:-Wno-psabi>)
set(math_flags -fno-math-errno $<$<CXX_COMPILER_ID:GNU>:-fcx-fortran-rules>)
set(kernel_flags -ffp-contract=fast)
set(avx2_flags -mavx2 -mfma)
if(MINGW)
  add_link_options(-static)  # so that a DLL needs none of the compiler's own
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # On Windows, GCC puts AVX vectors on a stack that it has not aligned for them.
    list(APPEND avx2_flags -Wa,-muse-unaligned-vector-move)
  endif()
endif()
set(avx512_flags ${avx2_flags} -mavx512f -mavx512cd -mavx512dq)
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # GCC 12 warns about the deliberately undefined values in its own AVX-512 headers.
  list(APPEND avx512_flags -Wno-uninitialized -Wno-maybe-uninitialized)
endif()
