set(UNIT_TEST_TIMEOUT_SECONDS 600)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})

file(GLOB helper_sources CONFIGURE_DEPENDS helpers/*.c)
add_library(test_helpers STATIC ${helper_sources})
target_link_libraries(test_helpers PUBLIC common PkgConfig::CMOCKA)

# Each unit/test_*.c is a cmocka program, with a target and a test of the same name.
file(GLOB unit_tests CONFIGURE_DEPENDS unit/test_*.c)
if(NOT BLOCKQ_CLUSTER)
    list(FILTER unit_tests EXCLUDE REGEX test_cluster.c$)
endif()
foreach(source ${unit_tests})
    get_filename_component(name ${source} NAME_WE)
    add_executable(${name} ${source})
    target_link_libraries(${name} PRIVATE test_helpers broker store common)
    add_test(NAME ${name} COMMAND ${name})
    set_tests_properties(${name} PROPERTIES TIMEOUT ${UNIT_TEST_TIMEOUT_SECONDS})
endforeach()
target_link_libraries(test_log PRIVATE PkgConfig::JANSSON)
target_link_libraries(test_bench PRIVATE bench)

if(EXISTS ${CMAKE_CURRENT_SOURCE_DIR}/client/CMakeLists.txt)
    add_subdirectory(client)
endif()

# The fuzz targets are one program, and search is among them.
if(BLOCKQ_SEARCH)
    add_subdirectory(fuzz)
endif()

# What -DBLOCKQ_CLUSTER=OFF -DBLOCKQ_SEARCH=OFF builds: with the two stand-ins, the linker takes
# nothing of the cluster or of search from the library.
add_executable(blockqd_alone ../broker/main.c ../broker/cluster/absent.c ../broker/search/absent.c)
target_link_libraries(blockqd_alone PRIVATE broker)

# All that the tests in e2e/ need.
add_custom_target(end_to_end)
add_dependencies(end_to_end blockqd blockqd_alone blockq blockq_shared)

# A program that sees only the public header and the shared library.
function(add_library_user name source)
    add_executable(${name} ${source})
    target_include_directories(${name} PRIVATE ${PROJECT_SOURCE_DIR}/client)
    target_link_libraries(${name} PRIVATE blockq_shared)
    add_dependencies(end_to_end ${name})
endfunction()

foreach(role producer worker webhooks)
    add_library_user(example_${role} ../examples/c/${role}.c)
endforeach()
add_library_user(scenario_worker e2e/clients/scenario_worker.c)

# Tests preload these. They run before the sanitizers are set up, so they are built without them.
foreach(name failures file_system loopback_only recorder shim still_timers)
    add_library(${name} MODULE shim/${name}.c)
    target_compile_options(${name} PRIVATE -fno-sanitize=all)
    target_link_options(${name} PRIVATE -fno-sanitize=all)
    add_dependencies(end_to_end ${name})
endforeach()
