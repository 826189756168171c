/* See reader.h. */
#include "store/segment/reader.h"
