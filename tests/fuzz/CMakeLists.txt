# The fuzz targets. Every build replays their seeds and findings; tests/fuzz/run also builds them
# with libFuzzer.

set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})

file(GLOB sources CONFIGURE_DEPENDS *.c targets/*.c)
list(FILTER sources EXCLUDE REGEX "/(libfuzzer|replay)\\.c$")

# The library hides its parts, so what is needed is compiled again.
foreach(part handle/failure wire/reply)
    list(APPEND borrowed ${PROJECT_SOURCE_DIR}/client/${part}.c)
endforeach()

add_library(fuzz_targets OBJECT ${sources})
add_library(fuzz_borrowed OBJECT ${borrowed})
add_library(fuzz_entry OBJECT libfuzzer.c)
target_link_libraries(fuzz_borrowed PUBLIC common PkgConfig::JANSSON)
target_link_libraries(fuzz_targets PUBLIC broker store common PkgConfig::XXHASH)

# See fixture.c.
target_link_options(fuzz_targets INTERFACE
    LINKER:--wrap=clock_wall_us,--wrap=clock_uptime_us,--wrap=clock_uptime_ms)

if(BLOCKQ_FUZZ)
    add_executable(fuzz)
    target_link_libraries(fuzz PRIVATE fuzz_entry fuzz_targets fuzz_borrowed)
    target_link_options(fuzz PRIVATE -fsanitize=fuzzer)

    # No target reaches these, and they are a good part of a cold build.
    file(GLOB unused ${PROJECT_SOURCE_DIR}/broker/net/*.c ${PROJECT_SOURCE_DIR}/broker/identity/*.c)
    list(FILTER unused EXCLUDE REGEX "/signing_key\\.c$")
    foreach(part broker/server store/admin/backup store/admin/import store/admin/salvage)
        list(APPEND unused ${PROJECT_SOURCE_DIR}/${part}.c)
    endforeach()
    set_source_files_properties(${unused} TARGET_DIRECTORY broker common store
                                PROPERTIES HEADER_FILE_ONLY ON)

    # Only the product's branches are useful to the fuzzer.
    target_compile_options(fuzz_targets PRIVATE -fno-sanitize=fuzzer-no-link)
    target_compile_options(fuzz_entry PRIVATE -fno-sanitize=fuzzer-no-link)
endif()

add_executable(fuzz_replay replay.c)
target_link_libraries(fuzz_replay PRIVATE fuzz_targets fuzz_borrowed test_helpers)

file(GLOB targets CONFIGURE_DEPENDS targets/*.c)
foreach(source ${targets})
    get_filename_component(name ${source} NAME_WE)
    file(GLOB findings CONFIGURE_DEPENDS findings/${name}/*)
    add_test(NAME fuzz_${name} COMMAND fuzz_replay ${name} ${findings})
    set_tests_properties(fuzz_${name} PROPERTIES TIMEOUT ${UNIT_TEST_TIMEOUT_SECONDS})
endforeach()
