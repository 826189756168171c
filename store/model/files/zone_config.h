/* Changing and deleting zones, with what follows for quotas, waiters and aging. */
#ifndef STORE_MODEL_FILES_ZONE_CONFIG_H
#define STORE_MODEL_FILES_ZONE_CONFIG_H

#include "store/model/zones/zone.h"

/*
 * Changes settings from pairs of key and value, and creates the zone if need be. A new quota needs
 * the zone's usage added up. If that takes more than `work_max`, it changes nothing and returns
 * false: call it again, in another change.
 */
bool zone_configure(struct change *change, struct slice prefix, const struct slice *pairs,
                    size_t pair_count, uint64_t work_max);

/* Counts one more row. */
void usage_count_step(struct change *change, struct usage_count *count);

/* False if there was no such zone. */
bool zone_delete(struct change *change, struct slice prefix);

#endif
