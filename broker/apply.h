/* Applies the file that the setting `apply` names, with the commands that a client would send. */
#ifndef BROKER_APPLY_H
#define BROKER_APPLY_H

#include "broker/service/service.h"
#include "store/admin/declarations.h"

/*
 * Compares every section with the store, and then stores those that differ. What a read-only broker
 * or a full disk cannot take is only logged, since such a broker must still serve.
 */
enum status apply_declarations(struct service *service, const struct declarations *declarations,
                               struct error *error);

#endif
