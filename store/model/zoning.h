/* Changing and deleting zones, with what follows for quotas, waiters and ageing. */
#ifndef STORE_MODEL_ZONING_H
#define STORE_MODEL_ZONING_H

#include "store/store.h"

/* Changes settings from pairs of key and value, and creates the zone if need be. */
void zone_configure(struct store *store, struct slice prefix, const struct slice *pairs,
                    size_t pair_count);

/* False if there was no such zone. */
bool zone_delete(struct store *store, struct slice prefix);

#endif
