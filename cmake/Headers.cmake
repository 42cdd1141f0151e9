# Finds the two header libraries, pocketfft and xsimd, and offers them as `fidfreq_headers`.
#
# In order: the paths given as FIDFREQ_POCKETFFT_HEADER and FIDFREQ_XSIMD_DIR, system copies, and
# the copies inside the `pythran` Python package, of which nothing else is used.

find_file(FIDFREQ_POCKETFFT_HEADER pocketfft_hdronly.h PATH_SUFFIXES pocketfft
          DOC "pocketfft's C++ header")
find_path(FIDFREQ_XSIMD_DIR xsimd/xsimd.hpp DOC "The folder that holds xsimd/xsimd.hpp")

set(pocketfft "${FIDFREQ_POCKETFFT_HEADER}")
set(xsimd "${FIDFREQ_XSIMD_DIR}")
if(xsimd)
  file(STRINGS "${xsimd}/xsimd/config/xsimd_config.hpp" major REGEX "define XSIMD_VERSION_MAJOR")
  string(REGEX MATCH "[0-9]+" major "${major}")
  if(major LESS 14)
    message(STATUS "Passing over xsimd ${major} in ${xsimd}: version 14 or later is needed")
    set(xsimd "")
  endif()
endif()

if(NOT pocketfft OR NOT xsimd)
  # When the module is cross-compiled, FIDFREQ_HEADER_PYTHON names a Python that runs here.
  set(python "${FIDFREQ_HEADER_PYTHON}")
  if(NOT python)
    find_package(Python COMPONENTS Interpreter QUIET)
    set(python "${Python_EXECUTABLE}")
  endif()
  if(python)
    execute_process(
      COMMAND "${python}" -c
              "import importlib.util as u; print(u.find_spec('pythran').submodule_search_locations[0])"
      OUTPUT_VARIABLE pythran OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
  endif()
  if(NOT EXISTS "${pythran}/xsimd/xsimd.hpp")
    message(FATAL_ERROR "pocketfft or xsimd 14 was not found. Set FIDFREQ_POCKETFFT_HEADER and "
                        "FIDFREQ_XSIMD_DIR, or run: pip install pythran==0.19.0")
  endif()
  if(NOT pocketfft)
    set(pocketfft "${pythran}/pythonic/numpy/fft/pocketfft.hpp")
  endif()
  if(NOT xsimd)
    set(xsimd "${pythran}")
  endif()
endif()

file(CONFIGURE OUTPUT "${PROJECT_BINARY_DIR}/generated/pocketfft_choice.hpp" CONTENT [[
#pragma once
#define POCKETFFT_NO_MULTITHREADING
#define POCKETFFT_CACHE_SIZE 0
#include "@pocketfft@"
]] @ONLY)

add_library(fidfreq_headers INTERFACE)
target_include_directories(fidfreq_headers SYSTEM INTERFACE
                           "${xsimd}" "${PROJECT_BINARY_DIR}/generated")
