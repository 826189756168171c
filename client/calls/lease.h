/* A lease in a reply: what the worker needs beyond blockq.h. */
#ifndef CLIENT_CALLS_LEASE_H
#define CLIENT_CALLS_LEASE_H

#include "client/handle/failure.h"

/* blockq_lease_new, with the cause of a failure. */
blockq_status lease_open(blockq_reply *reply, size_t index, blockq_lease **lease,
                         struct failure *failure);

/* Lets go of the reply that it shares, and keeps all but the records. */
void lease_drop_records(blockq_lease *lease);

/* The nth record of the delivery, from 0. */
const char *lease_nth_record(const blockq_lease *lease, size_t nth, size_t *size);

/* Of all records of the delivery, and of their attributes' values. */
size_t lease_sum_bytes(const blockq_lease *lease);

#endif
