/* See body_format.h. */
#include "store/model/bodies/body_format.h"
