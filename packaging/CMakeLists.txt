# What `cmake --install` and `cpack` give. The prefix may be chosen as late as the installation.
include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

set(root ${PROJECT_SOURCE_DIR})
set(made ${CMAKE_CURRENT_BINARY_DIR})

# The programs

install(TARGETS blockq blockqd)
install(PROGRAMS ${root}/tools/scripts/cluster-certificates TYPE BIN RENAME blockq-cluster-certificates)

# The library

set_target_properties(blockq_shared PROPERTIES EXPORT_NAME blockq)
install(TARGETS blockq_shared EXPORT blockq-config INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(TARGETS blockq_static)
install(FILES ${root}/client/blockq.h TYPE INCLUDE)

set(cmake_folder ${CMAKE_INSTALL_LIBDIR}/cmake/blockq)
write_basic_package_version_file(blockq-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(EXPORT blockq-config NAMESPACE blockq:: DESTINATION ${cmake_folder})
install(FILES ${made}/blockq-config-version.cmake DESTINATION ${cmake_folder})

file(RELATIVE_PATH pc_to_include ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig
     ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(blockq.pc.in blockq.pc @ONLY)
install(FILES ${made}/blockq.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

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

foreach(page blockq.1 libblockq.3 blockqd.conf.5 blockqd.8)
    string(REGEX MATCH "[0-9]$" section ${page})
    generate(${page} ${root}/packaging/man/${page})
    install(FILES ${made}/${page} DESTINATION ${CMAKE_INSTALL_MANDIR}/man${section})
endforeach()

set(completions ${root}/etc/completions)
generate(completion.bash ${completions}/common.sh ${completions}/bash.sh)
generate(completion.zsh ${completions}/common.sh ${completions}/zsh.zsh)
foreach(program blockq blockqd)
    install(FILES ${made}/completion.bash RENAME ${program}
            DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
endforeach()

# The manual, laid out as in the source so that its links hold

install(FILES ${root}/README.md TYPE DOC)
install(DIRECTORY ${root}/docs TYPE DOC)
install(DIRECTORY ${root}/examples TYPE DOC USE_SOURCE_PERMISSIONS
        PATTERN .* EXCLUDE PATTERN node_modules EXCLUDE PATTERN __pycache__ EXCLUDE)
install(FILES ${root}/etc/alerts.yml ${root}/etc/blockqd.conf DESTINATION ${CMAKE_INSTALL_DOCDIR}/etc)

# The service, and the rest that has to know the prefix

install(FILES ${root}/etc/blockq.sysusers DESTINATION lib/sysusers.d RENAME blockq.conf)
configure_file(by_prefix.cmake.in by_prefix.cmake @ONLY)
install(SCRIPT ${made}/by_prefix.cmake)

include(debian/package.cmake)
