/* The configuration and the identity that are in force, and their replacement in a reload. */
#ifndef BROKER_IDENTITY_SETUP_H
#define BROKER_IDENTITY_SETUP_H

#include "broker/identity/identity.h"
#include "store/admin/declarations.h"

/* A reload changes it in place, so pointers to the log and to the token's text stay valid. */
struct setup {
    const char *const *flags; /* the command line, without the program's name */
    size_t flag_count;
    struct config config;
    struct identity identity;
    struct declarations declarations; /* of the setting `apply`, until they are applied */
};

/* Reads the files that the configuration names, but for the admin token. It writes nothing. */
enum status setup_configure(struct setup *setup, struct error *error);

void setup_free(struct setup *setup);

/*
 * Reads the configuration and the files that it names again, for a broker that listens on
 * `port`. After a failure the setup is as it was. After a success it has a new TLS context, and
 * `new_token` says whether the admin token has changed.
 */
enum status setup_reload(struct setup *setup, uint16_t port, bool *new_token, struct error *error);

#endif
