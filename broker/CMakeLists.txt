# All but main.c is a library, so that unit tests can link it.
file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
list(REMOVE_ITEM sources ${CMAKE_CURRENT_SOURCE_DIR}/main.c)
list(FILTER sources EXCLUDE REGEX "/broker/(cluster|search)/")

file(GLOB assets CONFIGURE_DEPENDS console/*.html console/*.css console/*.js console/*.svg
     http/openapi.json)
set(embed ${PROJECT_SOURCE_DIR}/cmake/embed.cmake)
add_custom_command(OUTPUT assets.c DEPENDS ${assets} ${embed} VERBATIM
                   COMMAND ${CMAKE_COMMAND} "-DFILES=${assets}" -DOUTPUT=assets.c -P ${embed})

add_library(broker STATIC ${sources} ${CMAKE_CURRENT_BINARY_DIR}/assets.c)
target_link_libraries(broker PUBLIC store common PkgConfig::EVENT PkgConfig::JANSSON OpenSSL::SSL
                      PkgConfig::SYSTEMD PkgConfig::XXHASH ${HTTP_PARSER})

if(BLOCKQ_CLUSTER)
    include(cluster/build.cmake)
else()
    target_sources(broker PRIVATE cluster/absent.c)
endif()

if(BLOCKQ_SEARCH)
    file(GLOB search_sources CONFIGURE_DEPENDS search/*.c)
    list(FILTER search_sources EXCLUDE REGEX "/absent\\.c$")
    target_sources(broker PRIVATE ${search_sources})
    target_link_libraries(broker PUBLIC PkgConfig::ICU PkgConfig::SQLITE PkgConfig::XML)
else()
    target_sources(broker PRIVATE search/absent.c search/document.c search/index_files.c)
endif()

add_executable(blockqd main.c)
target_link_libraries(blockqd PRIVATE broker)
