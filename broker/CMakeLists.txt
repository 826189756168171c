# All but main.c is a library, so that unit tests can link it.
file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
list(REMOVE_ITEM sources ${CMAKE_CURRENT_SOURCE_DIR}/main.c)

add_library(broker STATIC ${sources})
target_link_libraries(broker PUBLIC store common PkgConfig::EVENT OpenSSL::SSL)

add_executable(blockqd main.c)
target_link_libraries(blockqd PRIVATE broker)
