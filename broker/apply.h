/* Applies the file that the setting `apply` names, with the commands that a client would send. */
#ifndef BROKER_APPLY_H
#define BROKER_APPLY_H

#include "broker/service/service.h"
#include "store/admin/declarations.h"

/*
 * Stores the sections that differ. What the store refuses is only logged, since the broker must
 * serve for anyone to put that right. It fails, and stores nothing, if a secret is the admin token.
 */
enum status apply_declarations(struct service *service, const struct declarations *declarations,
                               struct error *error);

#endif
