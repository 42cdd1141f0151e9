# The EPICS module, laid out as EPICS expects it in the build folder's epics/. Its library holds all
# of fidfreq that it needs.
file(GLOB base_libraries "${FIDFREQ_EPICS_BASE}/lib/*/libdbCore.so")
if(NOT base_libraries)
  message(FATAL_ERROR "${FIDFREQ_EPICS_BASE} holds no built EPICS Base for Linux; check the path")
endif()
set(arch "$ENV{EPICS_HOST_ARCH}")
if(NOT EXISTS "${FIDFREQ_EPICS_BASE}/lib/${arch}/libdbCore.so")
  list(GET base_libraries 0 first)
  string(REGEX REPLACE ".*/([^/]+)/libdbCore.so$" "\\1" arch "${first}")
endif()
set(module "${PROJECT_BINARY_DIR}/epics")

add_library(fidfreqEpics SHARED measure.c simulate.c source.c)
set_target_properties(fidfreqEpics PROPERTIES C_STANDARD 99 SKIP_BUILD_RPATH ON LINKER_LANGUAGE CXX
                      LIBRARY_OUTPUT_DIRECTORY "${module}/lib/${arch}")
target_include_directories(fidfreqEpics SYSTEM PRIVATE "${FIDFREQ_EPICS_BASE}/include"
                           "${FIDFREQ_EPICS_BASE}/include/os/Linux"
                           "${FIDFREQ_EPICS_BASE}/include/compiler/$<IF:$<C_COMPILER_ID:GNU>,gcc,clang>")
target_link_directories(fidfreqEpics PRIVATE "${FIDFREQ_EPICS_BASE}/lib/${arch}")
target_link_libraries(fidfreqEpics PRIVATE fidfreq::static dbCore Com)
target_link_options(fidfreqEpics PRIVATE LINKER:--exclude-libs,ALL)

configure_file(fidfreq.dbd "${module}/dbd/fidfreq.dbd" COPYONLY)
configure_file(fidfreq.template "${module}/db/fidfreq.template" COPYONLY)
configure_file(simulation.template "${module}/db/simulation.template" COPYONLY)
configure_file(st.cmd "${module}/st.cmd" COPYONLY)
