file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
add_library(client_parts STATIC ${sources})
target_link_libraries(client_parts PUBLIC common)

# Both libraries are made of one object, which holds the parts of common/ that the client needs, and
# in which every name but the header's is local. So not even the static one clashes with its user's.
set(sealed ${CMAKE_CURRENT_BINARY_DIR}/blockq.o)
add_custom_command(
    OUTPUT ${sealed}
    COMMAND ${CMAKE_LINKER} -r -o ${sealed}
            --whole-archive $<TARGET_FILE:client_parts> --no-whole-archive $<TARGET_FILE:common>
    COMMAND ${CMAKE_OBJCOPY} --wildcard --keep-global-symbol=blockq_* ${sealed}
    DEPENDS client_parts common
    VERBATIM)
add_custom_target(client_sealed DEPENDS ${sealed})

add_library(blockq_static STATIC ${sealed})
add_library(blockq_shared SHARED ${sealed})

# Every release keeps all that the earlier ones exported, so the soname never changes.
set_target_properties(blockq_shared PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 1)

foreach(library blockq_static blockq_shared)
    add_dependencies(${library} client_sealed)
    set_target_properties(${library} PROPERTIES OUTPUT_NAME blockq LINKER_LANGUAGE C)
    target_link_libraries(${library} PRIVATE OpenSSL::SSL Threads::Threads)
endforeach()

# This project's own programs use the library as anyone else would, beside their own common/.
add_library(client INTERFACE)
target_link_libraries(client INTERFACE blockq_static common)
