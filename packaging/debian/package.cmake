# `cpack` in the build folder makes a package of each component, whatever prefix was configured.
set(CPACK_GENERATOR DEB)
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_SET_DESTDIR ON)
set(CPACK_INSTALL_PREFIX /usr)
set(CPACK_STRIP_FILES ON)
set(CPACK_PRE_BUILD_SCRIPTS ${CMAKE_CURRENT_LIST_DIR}/before_packing.cmake)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)

set(CPACK_PACKAGE_CONTACT "The blockq project")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION net)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)

set(same "(= ${PROJECT_VERSION})")

set(CPACK_DEBIAN_SERVER_PACKAGE_NAME blockq-server)
set(CPACK_DEBIAN_SERVER_DESCRIPTION "The broker blockqd, with its systemd service.")
set(CPACK_DEBIAN_SERVER_PACKAGE_DEPENDS
    "blockq-cli ${same}, procps, systemd | systemd-standalone-sysusers | systemd-sysusers")
set(CPACK_DEBIAN_SERVER_PACKAGE_SUGGESTS "etcd-server, openssl")
set(CPACK_DEBIAN_SERVER_PACKAGE_CONTROL_EXTRA conffiles postinst prerm postrm)
list(TRANSFORM CPACK_DEBIAN_SERVER_PACKAGE_CONTROL_EXTRA PREPEND ${CMAKE_CURRENT_LIST_DIR}/)

set(CPACK_DEBIAN_CLI_PACKAGE_NAME blockq-cli)
set(CPACK_DEBIAN_CLI_DESCRIPTION "The command line blockq, and the manual.")
set(CPACK_DEBIAN_CLI_PACKAGE_SUGGESTS bash-completion)

set(CPACK_DEBIAN_LIBRARY_PACKAGE_NAME libblockq1)
set(CPACK_DEBIAN_LIBRARY_DESCRIPTION "The shared C library.")
set(CPACK_DEBIAN_LIBRARY_PACKAGE_SECTION libs)

set(CPACK_DEBIAN_DEV_PACKAGE_NAME libblockq-dev)
set(CPACK_DEBIAN_DEV_DESCRIPTION "The C library's header, and all else that a build needs.")
set(CPACK_DEBIAN_DEV_PACKAGE_SECTION libdevel)
set(CPACK_DEBIAN_DEV_PACKAGE_DEPENDS "libblockq1 ${same}")
set(CPACK_DEBIAN_DEV_PACKAGE_SUGGESTS libssl-dev)

# Release 1.0 was one package, `blockq`, whose files these four take over.
foreach(component SERVER CLI LIBRARY DEV)
    set(CPACK_DEBIAN_${component}_PACKAGE_BREAKS "blockq (<< 1.1)")
    set(CPACK_DEBIAN_${component}_PACKAGE_REPLACES "blockq (<< 1.1)")
endforeach()

# That name now only depends on them. Its section has apt count the four as installed by hand after
# the upgrade, so that `apt autoremove` leaves them when it is gone. That holds only for one
# that is listed before those that depend on it. Without a file of its own, dpkg would drop it.
install(FILES debian/README.Debian TYPE DOC COMPONENT transitional EXCLUDE_FROM_ALL)
set(CPACK_DEBIAN_TRANSITIONAL_PACKAGE_NAME blockq)
set(CPACK_DEBIAN_TRANSITIONAL_DESCRIPTION
    "A transitional package, which upgrades release 1.0. It can be removed afterwards.")
set(CPACK_DEBIAN_TRANSITIONAL_PACKAGE_SECTION oldlibs)
set(CPACK_DEBIAN_TRANSITIONAL_PACKAGE_DEPENDS
    "blockq-cli ${same}, blockq-server ${same}, libblockq1 ${same}, libblockq-dev ${same}")

include(CPack)
