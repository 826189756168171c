/* Statistics of the store, for monitoring. */
#ifndef STORE_STATS_H
#define STORE_STATS_H

#include "store/store.h"

#endif
