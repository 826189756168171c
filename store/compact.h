/* See store.h. */
#include "store/store.h"
