# Tests of the inner layers link the objects; the others link the libraries, as a user does.
function(fidfreq_test name)
  add_executable(${name} ${ARGN})
  add_test(NAME ${name} COMMAND ${name})
  if(WIN32)  # a program finds a DLL that lies beside it
    set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
  endif()
endfunction()

fidfreq_test(test_core test_core.cpp ${core_objects})
target_link_libraries(test_core PRIVATE fidfreq_internal)

fidfreq_test(test_stages test_stages.cpp ${core_objects})
target_link_libraries(test_stages PRIVATE fidfreq_internal)

fidfreq_test(test_budget test_budget.cpp ${core_objects})
target_link_libraries(test_budget PRIVATE fidfreq_internal)

fidfreq_test(test_threads test_threads.cpp $<TARGET_OBJECTS:fidfreq_c>
             $<TARGET_OBJECTS:fidfreq_batch> ${core_objects})
target_link_libraries(test_threads PRIVATE fidfreq_internal Threads::Threads)

fidfreq_test(test_interface test_interface.cpp)
target_link_libraries(test_interface PRIVATE fidfreq::fidfreq)

fidfreq_test(test_jobs test_jobs.cpp)
target_link_libraries(test_jobs PRIVATE fidfreq::fidfreq)

# The kernels at the width of AVX-512, on xsimd's emulated type. They take the baseline's place.
if(processor STREQUAL "x86_64" AND NOT WIN32)
  add_library(wide_kernels OBJECT EXCLUDE_FROM_ALL ${PROJECT_SOURCE_DIR}/cpp/src/kernels/isa.cpp)
  target_link_libraries(wide_kernels PRIVATE fidfreq_internal)
  target_compile_definitions(wide_kernels PRIVATE FIDFREQ_EMULATED_BITS=512
                             FIDFREQ_TABLE=kernels_baseline FIDFREQ_TABLE_NAME="emulated")
  target_compile_options(wide_kernels PRIVATE -O1)
  set(wide_objects ${core_objects} $<TARGET_OBJECTS:fidfreq_c>)
  list(TRANSFORM wide_objects REPLACE fidfreq_baseline wide_kernels)
  foreach(name core interface jobs)
    add_executable(wide_${name} EXCLUDE_FROM_ALL test_${name}.cpp ${wide_objects})
    target_link_libraries(wide_${name} PRIVATE fidfreq_internal)
  endforeach()
endif()

if(NOT APPLE AND NOT MSVC)
  fidfreq_test(test_allocation test_allocation.cpp)
  target_link_libraries(test_allocation PRIVATE fidfreq::static)
  target_link_options(test_allocation PRIVATE LINKER:--wrap=malloc)
endif()

fidfreq_test(example_minimal ${PROJECT_SOURCE_DIR}/examples/minimal.c)
set_target_properties(example_minimal PROPERTIES C_STANDARD 99 C_EXTENSIONS OFF)
target_link_libraries(example_minimal PRIVATE fidfreq::fidfreq $<$<NOT:$<BOOL:${MSVC}>>:m>)

fidfreq_test(example_frontend ${PROJECT_SOURCE_DIR}/examples/frontend.cpp)
set_target_properties(example_frontend PROPERTIES CXX_STANDARD 11)
target_compile_options(example_frontend PRIVATE $<$<NOT:$<BOOL:${MSVC}>>:-fno-exceptions>)
target_link_libraries(example_frontend PRIVATE fidfreq::fidfreq)

if(NOT WIN32)
  add_executable(soak ${PROJECT_SOURCE_DIR}/bench/soak.cpp)
  target_include_directories(soak PRIVATE .)
  target_link_libraries(soak PRIVATE fidfreq::fidfreq)
endif()

if(FIDFREQ_FUZZ)
  target_compile_options(fidfreq_core PRIVATE -fsanitize=fuzzer-no-link)
  add_executable(fuzz fuzz.cpp)
  target_link_libraries(fuzz PRIVATE fidfreq::static)
  target_link_options(fuzz PRIVATE -fsanitize=fuzzer)
  add_test(NAME fuzz COMMAND fuzz -seed=1 -runs=6000 -max_total_time=45 -timeout=120 -max_len=512
                                  -len_control=0)
  file(GLOB found fuzzed/*)  # inputs that once failed
  add_test(NAME fuzz_again COMMAND fuzz ${found})
endif()
