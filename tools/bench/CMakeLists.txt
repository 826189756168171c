# The load driver. A program that uses its cli.h brings two files of tools/cli with it.
file(GLOB sources CONFIGURE_DEPENDS *.c)
add_library(bench STATIC ${sources})
target_link_libraries(bench PUBLIC client common PkgConfig::JANSSON Threads::Threads)

option(BLOCKQ_PEERS "Build bench-peers, which tools/benchmark drives other queues with" OFF)
if(BLOCKQ_PEERS)
    pkg_check_modules(PEERS REQUIRED IMPORTED_TARGET hiredis librabbitmq)
    file(GLOB peer_sources CONFIGURE_DEPENDS peers/*.c)
    add_executable(bench-peers ${peer_sources} ../cli/arguments/option.c ../cli/terminal/report.c)
    target_link_libraries(bench-peers PRIVATE bench PkgConfig::PEERS)
    add_custom_target(benchmark-programs DEPENDS blockqd blockq blockq_shared bench-peers)

    if(BLOCKQ_CLUSTER)
        add_executable(bench-etcd etcd/main.c latency.c)
        target_link_libraries(bench-etcd PRIVATE broker Threads::Threads)
        add_dependencies(benchmark-programs bench-etcd)
    endif()
endif()
