file(GLOB_RECURSE sources CONFIGURE_DEPENDS
     cli/*.c commands/*.c drain/*.c files/*.c push/*.c queue/*.c records/*.c streams/*.c work/*.c)
add_executable(blockq main.c ${sources})
target_link_libraries(blockq PRIVATE bench client common PkgConfig::JANSSON Threads::Threads)

add_subdirectory(bench)
