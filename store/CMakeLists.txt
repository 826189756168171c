file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
add_library(store STATIC ${sources})
target_link_libraries(store
    PUBLIC common
    PRIVATE PkgConfig::LMDB PkgConfig::XXHASH PkgConfig::ZSTD Threads::Threads)

include(CheckSymbolExists)
set(CMAKE_REQUIRED_LIBRARIES PkgConfig::XXHASH)
check_symbol_exists(XXH3_64bits_dispatch xxh_x86dispatch.h HAVE_XXH_DISPATCH)
if(HAVE_XXH_DISPATCH)
    target_compile_definitions(store PRIVATE HAVE_XXH_DISPATCH)
endif()
