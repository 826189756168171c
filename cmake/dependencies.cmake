find_package(PkgConfig REQUIRED)
find_package(Threads REQUIRED)
find_package(OpenSSL 3 REQUIRED)

# It has no pkg-config file.
find_library(HTTP_PARSER http_parser REQUIRED)

pkg_check_modules(EVENT REQUIRED IMPORTED_TARGET libevent_core>=2.1)
pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET jansson)
pkg_check_modules(LMDB REQUIRED IMPORTED_TARGET lmdb)
if(LMDB_VERSION VERSION_GREATER_EQUAL 0.9.90)
    message(FATAL_ERROR "blockq needs LMDB 0.9: version ${LMDB_VERSION} cannot read its data folders")
endif()
pkg_check_modules(SYSTEMD REQUIRED IMPORTED_TARGET libsystemd)
pkg_check_modules(XXHASH REQUIRED IMPORTED_TARGET libxxhash>=0.8)
pkg_check_modules(ZSTD REQUIRED IMPORTED_TARGET libzstd>=1.4)

if(BLOCKQ_CLUSTER)
    pkg_check_modules(NGHTTP2 REQUIRED IMPORTED_TARGET libnghttp2)
    pkg_check_modules(PROTOBUF REQUIRED IMPORTED_TARGET libprotobuf-c>=1.3)
    find_program(PROTOC protoc-c REQUIRED)
endif()

if(BLOCKQ_SEARCH)
    pkg_check_modules(ICU REQUIRED IMPORTED_TARGET icu-uc)
    pkg_check_modules(SQLITE REQUIRED IMPORTED_TARGET sqlite3>=3.31)
    pkg_check_modules(XML REQUIRED IMPORTED_TARGET libxml-2.0)
endif()

if(BLOCKQ_TESTS)
    pkg_check_modules(CMOCKA REQUIRED IMPORTED_TARGET cmocka)
endif()
