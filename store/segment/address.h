/* See format.h. */
#include "store/segment/format.h"
