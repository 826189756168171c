cmake_minimum_required(VERSION 3.19)
project(blockq VERSION 1.0.0 DESCRIPTION "Durable work queue on append-only block files" LANGUAGES C)

option(BLOCKQ_CLUSTER "Build the broker with replication and sharding on etcd" ON)
option(BLOCKQ_TESTS "Build the tests" OFF)
option(BLOCKQ_WERROR "Treat warnings as errors" OFF)
option(BLOCKQ_FUZZ "Link the fuzz targets with libFuzzer; tests/fuzz/run sets this up" OFF)
set(BLOCKQ_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")

include(cmake/compiler.cmake)
include(cmake/dependencies.cmake)

add_subdirectory(common)
add_subdirectory(store)
add_subdirectory(broker)
add_subdirectory(client)
add_subdirectory(tools/bench)
add_subdirectory(tools/cli)
add_subdirectory(packaging)

if(BLOCKQ_TESTS)
    enable_testing()
    add_subdirectory(tests)
endif()
