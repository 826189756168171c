/* The old place of a merged module, for tests/fuzz/CMakeLists.txt. */
#include "client/blockq.h"
