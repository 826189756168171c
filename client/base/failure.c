/* The old place of this module, for tests/fuzz/CMakeLists.txt. */
#include "client/handle/failure.c"
