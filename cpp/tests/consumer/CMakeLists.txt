# A project of its own, built against an installed fidfreq. C alone must be enough.
cmake_minimum_required(VERSION 3.18...4.0)
project(consumer LANGUAGES C)
find_package(fidfreq 1.0 REQUIRED)

foreach(library fidfreq static)
  add_executable(with_${library} ../../../examples/minimal.c)
  target_link_libraries(with_${library} PRIVATE fidfreq::${library} m)
endforeach()
