# All but main.c is a library, so that packaging/ can read the command table.
file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
list(REMOVE_ITEM sources ${CMAKE_CURRENT_SOURCE_DIR}/main.c)
add_library(commands OBJECT ${sources})
target_link_libraries(commands PUBLIC bench client store common PkgConfig::JANSSON Threads::Threads)

add_executable(blockq main.c)
target_link_libraries(blockq PRIVATE commands)
