# CPack runs this on the files that it is about to pack, which are in a folder for each component.
file(GLOB pages ${CPACK_TEMPORARY_DIRECTORY}/*/usr/share/man/man*/*)
execute_process(COMMAND gzip -9 --no-name ${pages} COMMAND_ERROR_IS_FATAL ANY)

# dpkg stops to ask about an edited conffile whenever the package's own has changed. So that file is
# the first release's for good, while etc/blockqd.conf grows.
configure_file(${CMAKE_CURRENT_LIST_DIR}/blockqd.conf ${CPACK_TEMPORARY_DIRECTORY}/server/etc/blockq/
               COPYONLY NO_SOURCE_PERMISSIONS)
