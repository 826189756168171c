set(header ${PROJECT_SOURCE_DIR}/client/blockq.h)

# The example is cut out of the manual, so that the two cannot drift apart.
set(manual ${PROJECT_SOURCE_DIR}/docs/library.md)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${manual})
file(READ ${manual} text)
string(REGEX REPLACE "^.*```c\n([^`]*)```.*$" "\\1" example "${text}")
file(CONFIGURE OUTPUT example.c CONTENT "@example@" @ONLY)

set(scope_static --extern-only)
set(scope_shared --dynamic)
foreach(kind static shared)
    add_executable(example_${kind} ${CMAKE_CURRENT_BINARY_DIR}/example.c)
    target_include_directories(example_${kind} PRIVATE ${PROJECT_SOURCE_DIR}/client)
    target_link_libraries(example_${kind} PRIVATE blockq_${kind})

    add_test(NAME test_client_${kind}_symbols
             COMMAND ${CMAKE_COMMAND} -DHEADER=${header} -DLIBRARY=$<TARGET_FILE:blockq_${kind}>
                     -DNM=${CMAKE_NM} -DSCOPE=${scope_${kind}}
                     -P ${CMAKE_CURRENT_SOURCE_DIR}/check_symbols.cmake)
endforeach()

find_program(CXX_PROGRAM NAMES c++ g++ clang++)
if(CXX_PROGRAM)
    add_test(NAME test_client_header_in_cxx
             COMMAND ${CXX_PROGRAM} -std=c++11 -Wall -Wpedantic -Werror -fsyntax-only -x c++ ${header})
endif()

add_library(client_fixture STATIC helpers/fixture.c helpers/mock.c helpers/mock_cluster.c)
target_link_libraries(client_fixture PUBLIC test_helpers client)
target_compile_definitions(client_fixture PRIVATE BLOCKQD_PATH="$<TARGET_FILE:blockqd>")

# All that tests/run --c-tests client needs.
add_custom_target(client_tests)
add_dependencies(client_tests end_to_end)

file(GLOB client_tests CONFIGURE_DEPENDS test_*.c)
foreach(source ${client_tests})
    get_filename_component(name ${source} NAME_WE)
    add_executable(${name} ${source})
    target_link_libraries(${name} PRIVATE client_fixture)
    add_dependencies(client_tests ${name})
    add_test(NAME ${name} COMMAND ${name})
    set_tests_properties(${name} PROPERTIES TIMEOUT ${UNIT_TEST_TIMEOUT_SECONDS})
endforeach()

add_dependencies(test_client_calls example_static example_shared)
target_compile_definitions(test_client_calls PRIVATE
    STATIC_EXAMPLE_PATH="$<TARGET_FILE:example_static>"
    SHARED_EXAMPLE_PATH="$<TARGET_FILE:example_shared>")
