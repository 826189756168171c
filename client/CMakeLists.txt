file(GLOB sources CONFIGURE_DEPENDS *.c)

# For this project's own programs, which use common/ as well.
add_library(client STATIC ${sources})
target_link_libraries(client PUBLIC common Threads::Threads)

# For everyone else: one object with the parts of common/ that the client needs, in which every name
# but the header's is local. So even the static library cannot clash with its user's names.
set(sealed ${CMAKE_CURRENT_BINARY_DIR}/blockq.o)
add_custom_command(
    OUTPUT ${sealed}
    COMMAND ${CMAKE_LINKER} -r -o ${sealed}
            --whole-archive $<TARGET_FILE:client> --no-whole-archive $<TARGET_FILE:common>
    COMMAND ${CMAKE_OBJCOPY} --wildcard --keep-global-symbol=blockq_* ${sealed}
    DEPENDS client common
    VERBATIM)
add_custom_target(blockq_sealed DEPENDS ${sealed})

add_library(blockq_static STATIC ${sealed})
add_library(blockq_shared SHARED ${sealed})
set_target_properties(blockq_shared PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 0)

foreach(library blockq_static blockq_shared)
    add_dependencies(${library} blockq_sealed)
    set_target_properties(${library} PROPERTIES OUTPUT_NAME blockq LINKER_LANGUAGE C)
    target_include_directories(${library} INTERFACE ${CMAKE_CURRENT_SOURCE_DIR})
    target_link_libraries(${library} PRIVATE OpenSSL::SSL PkgConfig::INIH Threads::Threads)
endforeach()
