/* Leasing one block, for the typed call and for the worker. */
#ifndef CLIENT_CALLS_LEASE_H
#define CLIENT_CALLS_LEASE_H

#include "client/handle/settings.h"

/* blockq_queue_lease, from one version if that is set. */
blockq_status lease_block(blockq_client *client, const char *queue, struct number version,
                          uint64_t ttl_ms, uint64_t wait_ms, blockq_lease **lease);

#endif
