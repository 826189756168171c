file(GLOB_RECURSE sources CONFIGURE_DEPENDS
     admin/*.c archive/*.c cli/*.c commands/*.c drain/*.c files/*.c push/*.c queue/*.c
     records/*.c streams/*.c top/*.c work/*.c)
add_executable(blockq main.c ${sources})
target_link_libraries(blockq PRIVATE bench client store common PkgConfig::JANSSON Threads::Threads)

add_subdirectory(bench)
