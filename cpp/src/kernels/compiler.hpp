// Hints that only some compilers take. Elsewhere they do nothing.
#pragma once

#if defined(__GNUC__)
#define FIDFREQ_PRAGMA(text) _Pragma(#text)
#define FIDFREQ_UNROLL(times) FIDFREQ_PRAGMA(GCC unroll times)
#define FIDFREQ_ALWAYS_INLINE [[gnu::always_inline]]
#define FIDFREQ_FLATTEN [[gnu::flatten]]  // all that the function calls is inlined
#define FIDFREQ_PREFETCH(address, locality) __builtin_prefetch(address, 0, locality)
#else
#define FIDFREQ_UNROLL(times)
#define FIDFREQ_ALWAYS_INLINE
#define FIDFREQ_FLATTEN
#define FIDFREQ_PREFETCH(address, locality) static_cast<void>(address)
#endif
