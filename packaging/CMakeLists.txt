# What `cmake --install` and `cpack` give. The prefix may be chosen as late as the installation.
# Each file belongs to a component: server, cli, library or dev.
include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

set(root ${PROJECT_SOURCE_DIR})
set(made ${CMAKE_CURRENT_BINARY_DIR})

# The programs

install(TARGETS blockq COMPONENT cli)
install(TARGETS blockqd COMPONENT server)
install(PROGRAMS ${root}/tools/scripts/cluster-certificates TYPE BIN RENAME blockq-cluster-certificates
        COMPONENT server)

# The library

set_target_properties(blockq_shared PROPERTIES EXPORT_NAME blockq)
install(TARGETS blockq_shared EXPORT blockq-config LIBRARY COMPONENT library NAMELINK_COMPONENT dev
        INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(TARGETS blockq_static COMPONENT dev)
install(FILES ${root}/client/blockq.h TYPE INCLUDE COMPONENT dev)

set(cmake_folder ${CMAKE_INSTALL_LIBDIR}/cmake/blockq)
write_basic_package_version_file(blockq-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(EXPORT blockq-config NAMESPACE blockq:: DESTINATION ${cmake_folder} COMPONENT dev)
install(FILES ${made}/blockq-config-version.cmake DESTINATION ${cmake_folder} COMPONENT dev)

file(RELATIVE_PATH pc_to_include ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig
     ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(blockq.pc.in blockq.pc @ONLY)
install(FILES ${made}/blockq.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig COMPONENT dev)

# Man pages and completions, which `generator` makes from templates and the programs' own tables

file(GLOB sources CONFIGURE_DEPENDS generator/*.c)
add_executable(generator ${sources})
set_target_properties(generator PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${made})
target_link_libraries(generator PRIVATE commands broker)

function(generate name)
    add_custom_command(OUTPUT ${made}/${name} COMMAND generator ${ARGN} > ${name}.new
                       COMMAND ${CMAKE_COMMAND} -E rename ${name}.new ${name}
                       DEPENDS generator ${ARGN} VERBATIM)
    add_custom_target(generate_${name} ALL DEPENDS ${made}/${name})
endfunction()

function(install_man_page page component)
    string(REGEX MATCH "[0-9]$" section ${page})
    generate(${page} ${root}/packaging/man/${page})
    install(FILES ${made}/${page} DESTINATION ${CMAKE_INSTALL_MANDIR}/man${section} COMPONENT ${component})
endfunction()

install_man_page(blockq.1 cli)
install_man_page(libblockq.3 dev)
install_man_page(blockqd.conf.5 server)
install_man_page(blockqd.8 server)

set(completions ${root}/etc/completions)
generate(completion.bash ${completions}/common.sh ${completions}/bash.sh)
generate(completion.zsh ${completions}/common.sh ${completions}/zsh.zsh)
set(bash_folder ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
install(FILES ${made}/completion.bash DESTINATION ${bash_folder} RENAME blockq COMPONENT cli)
install(FILES ${made}/completion.bash DESTINATION ${bash_folder} RENAME blockqd COMPONENT server)
configure_file(zsh.cmake.in zsh.cmake @ONLY)
install(SCRIPT ${made}/zsh.cmake COMPONENT cli)

# The manual, laid out as in the source so that its links hold

install(FILES ${root}/README.md TYPE DOC COMPONENT cli)
install(DIRECTORY ${root}/docs TYPE DOC COMPONENT cli)
install(DIRECTORY ${root}/examples TYPE DOC USE_SOURCE_PERMISSIONS COMPONENT cli
        PATTERN .* EXCLUDE PATTERN node_modules EXCLUDE PATTERN __pycache__ EXCLUDE)
install(FILES ${root}/etc/alerts.yml ${root}/etc/blockqd.conf ${root}/etc/grafana-dashboard.json
        DESTINATION ${CMAKE_INSTALL_DOCDIR}/etc COMPONENT cli)
install(DIRECTORY kubernetes DESTINATION ${CMAKE_INSTALL_DOCDIR}/packaging COMPONENT cli)

# The service

install(FILES ${root}/etc/blockq.sysusers DESTINATION lib/sysusers.d RENAME blockq.conf COMPONENT server)
configure_file(service.cmake.in service.cmake @ONLY)
install(SCRIPT ${made}/service.cmake COMPONENT server)

include(debian/package.cmake)
