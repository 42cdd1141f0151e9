# The shared and static C libraries, with their headers, CMake package and pkg-config file.
include(CMakePackageConfigHelpers)
set(CMAKE_INSTALL_LIBDIR lib CACHE PATH "Where libraries go, under the prefix")
include(GNUInstallDirs)

set(exported fidfreq_c)
if(WIN32)  # only the DLL may mark its functions for export
  set(exported fidfreq_dll)
  fidfreq_objects(fidfreq_dll cpp/src/c/*.cpp)
  target_compile_definitions(fidfreq_dll PRIVATE FIDFREQ_BUILDING_DLL)
endif()
add_library(fidfreq SHARED $<TARGET_OBJECTS:${exported}> ${core_objects})
add_library(fidfreq_static STATIC $<TARGET_OBJECTS:fidfreq_c> ${core_objects})
set_target_properties(fidfreq PROPERTIES VERSION ${PROJECT_VERSION}
                                         SOVERSION ${PROJECT_VERSION_MAJOR})
set_target_properties(fidfreq_static PROPERTIES OUTPUT_NAME fidfreq EXPORT_NAME static)
if(MSVC)  # where the DLL's import library is fidfreq.lib
  set_target_properties(fidfreq_static PROPERTIES OUTPUT_NAME fidfreq_static)
endif()
if(NOT APPLE AND NOT WIN32)
  target_link_options(fidfreq PRIVATE
                      "LINKER:--version-script=${PROJECT_SOURCE_DIR}/cpp/src/c/exports.map")
endif()

# A C program that links the static library needs the C++ run-time library too.
set(runtime ${CMAKE_CXX_IMPLICIT_LINK_LIBRARIES})
list(FILTER runtime INCLUDE REGEX "^(stdc\\+\\+|c\\+\\+|m)$")
list(REMOVE_DUPLICATES runtime)
target_link_libraries(fidfreq_static INTERFACE ${runtime})
list(TRANSFORM runtime PREPEND "-l")
list(JOIN runtime " " runtime)

foreach(library fidfreq fidfreq_static)
  target_include_directories(${library} INTERFACE
                             $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>
                             $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
endforeach()
add_library(fidfreq::fidfreq ALIAS fidfreq)
add_library(fidfreq::static ALIAS fidfreq_static)

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/fidfreq)
install(TARGETS fidfreq fidfreq_static EXPORT fidfreq)
install(DIRECTORY cpp/include/ TYPE INCLUDE)
install(FILES LICENSE NOTICES DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(EXPORT fidfreq NAMESPACE fidfreq:: FILE fidfreqConfig.cmake DESTINATION ${package_dir})
write_basic_package_version_file(fidfreqConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/fidfreqConfigVersion.cmake DESTINATION ${package_dir})

file(RELATIVE_PATH to_include "${CMAKE_INSTALL_FULL_LIBDIR}" "${CMAKE_INSTALL_FULL_INCLUDEDIR}")
file(CONFIGURE OUTPUT fidfreq.pc CONTENT [[
libdir=${pcfiledir}/..
includedir=${libdir}/@to_include@

Name: fidfreq
Description: The frequency of an NMR free-induction decay, with its error
Version: @PROJECT_VERSION@
Cflags: -I${includedir}
Libs: -L${libdir} -lfidfreq
Libs.private: @runtime@
]] @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/fidfreq.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
