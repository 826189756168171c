file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
add_library(store STATIC ${sources})
target_link_libraries(store
    PUBLIC common
    PRIVATE PkgConfig::LMDB PkgConfig::XXHASH PkgConfig::ZSTD Threads::Threads)
