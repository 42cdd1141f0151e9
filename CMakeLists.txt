cmake_minimum_required(VERSION 3.18...4.0)
project(fidfreq VERSION 1.3.0 LANGUAGES C CXX)

option(FIDFREQ_PYTHON "Build the Python module instead of the C libraries" OFF)
option(FIDFREQ_TESTS "Build the C++ tests, the examples and the soak benchmark" OFF)
option(FIDFREQ_FUZZ "Build the libFuzzer target too; needs Clang" OFF)
option(FIDFREQ_WERROR "Treat warnings as errors" OFF)
set(FIDFREQ_EPICS_BASE "" CACHE PATH "EPICS Base; if it is given, the EPICS module is built too")

if(NOT CMAKE_BUILD_TYPE AND CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
include(cmake/Compilers.cmake)

include(cmake/Headers.cmake)
find_package(Threads REQUIRED)

add_library(fidfreq_internal INTERFACE)
target_link_libraries(fidfreq_internal INTERFACE fidfreq_headers)
target_include_directories(fidfreq_internal INTERFACE cpp/include cpp/src)
target_compile_options(fidfreq_internal INTERFACE ${math_flags})
target_compile_definitions(fidfreq_internal INTERFACE FIDFREQ_VERSION="${PROJECT_VERSION}")

function(fidfreq_objects name)
  file(GLOB sources CONFIGURE_DEPENDS ${ARGN})
  add_library(${name} OBJECT ${sources})
  target_link_libraries(${name} PUBLIC fidfreq_internal)
endfunction()

fidfreq_objects(fidfreq_core cpp/src/kernels/dispatch.cpp cpp/src/signal/*.cpp
                cpp/src/fitting/*.cpp cpp/src/estimate/*.cpp cpp/src/estimate/*/*.cpp
                cpp/src/jobs/*/*.cpp)
set(core_objects $<TARGET_OBJECTS:fidfreq_core>)
# On 32-bit ARM, GCC warns of pocketfft's own code once it has inlined it.
set_source_files_properties(cpp/src/signal/fourier.cpp PROPERTIES
                            COMPILE_OPTIONS $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>)

# The plainest code comes first, so that the linker prefers its copy of any shared inline function.
macro(fidfreq_kernels table name)
  fidfreq_objects(fidfreq_${table} cpp/src/kernels/isa.cpp)
  target_compile_definitions(fidfreq_${table} PRIVATE
                             FIDFREQ_TABLE=kernels_${table} FIDFREQ_TABLE_NAME="${name}")
  target_compile_options(fidfreq_${table} PRIVATE ${kernel_flags} ${ARGN})
  list(APPEND core_objects $<TARGET_OBJECTS:fidfreq_${table}>)
endmacro()

if(processor STREQUAL "x86_64")
  target_compile_definitions(fidfreq_core PRIVATE FIDFREQ_X86)
  fidfreq_kernels(baseline baseline)
  fidfreq_kernels(avx2 avx2 ${avx2_flags})
  fidfreq_kernels(avx512 avx512 ${avx512_flags})
elseif(processor STREQUAL "aarch64")
  fidfreq_kernels(baseline neon)
else()
  fidfreq_kernels(baseline baseline)
endif()

if(FIDFREQ_PYTHON OR FIDFREQ_TESTS)
  fidfreq_objects(fidfreq_batch cpp/src/batch/*.cpp cpp/src/spectra/*.cpp)
  target_link_libraries(fidfreq_batch PUBLIC Threads::Threads)
endif()

if(FIDFREQ_PYTHON)
  if(NOT PYBIND11_USE_CROSSCOMPILING)
    set(interpreter Interpreter)
  endif()
  find_package(Python 3.10 REQUIRED COMPONENTS ${interpreter} Development.Module)
  find_package(pybind11 CONFIG REQUIRED)
  file(GLOB bindings CONFIGURE_DEPENDS cpp/bindings/*.cpp)
  pybind11_add_module(_core NO_EXTRAS ${bindings} $<TARGET_OBJECTS:fidfreq_batch> ${core_objects})
  set_target_properties(_core PROPERTIES UNITY_BUILD ON)  # pybind11 is compiled once
  target_link_libraries(_core PRIVATE fidfreq_internal Threads::Threads)
  target_compile_definitions(_core PRIVATE
      FIDFREQ_COMPILER="${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}")
  if(MINGW AND CMAKE_SIZEOF_VOID_P EQUAL 8)  # Python's headers set it only for MSVC
    target_compile_definitions(_core PRIVATE MS_WIN64)
  endif()
  install(TARGETS _core DESTINATION fidfreq COMPONENT python EXCLUDE_FROM_ALL)
endif()

if(NOT FIDFREQ_PYTHON OR FIDFREQ_TESTS)
  fidfreq_objects(fidfreq_c cpp/src/c/*.cpp)
  include(cmake/Library.cmake)
endif()

if(FIDFREQ_EPICS_BASE)
  add_subdirectory(hosts/epics)
endif()

if(FIDFREQ_TESTS)
  enable_testing()
  add_subdirectory(cpp/tests)
endif()
