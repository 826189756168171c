/* Keeps a running broker's certificate from running out unnoticed. */
#ifndef BROKER_IDENTITY_RENEWAL_H
#define BROKER_IDENTITY_RENEWAL_H

#include "broker/identity/identity.h"

/*
 * The wall-clock time at which to call renewal_run(), or UINT64_MAX without TLS. It is a day away
 * at least, which spaces out warnings and further tries.
 */
uint64_t renewal_due_us(const struct identity *identity, const struct config *config);

/*
 * Renews a generated certificate, which gives the identity a new TLS context, or warns of the end
 * of the operator's own. A failure is logged, and leaves the identity as it was.
 */
void renewal_run(struct identity *identity, const struct config *config);

#endif
