/* The configuration and the identity that are in force, and their replacement in a reload. */
#ifndef BROKER_IDENTITY_SETUP_H
#define BROKER_IDENTITY_SETUP_H

#include "broker/identity/identity.h"

/* A reload changes it in place, so pointers to the log and to the token's text stay valid. */
struct setup {
    const char *const *flags; /* the command line, without the program's name */
    size_t flag_count;
    struct config config;
    struct identity identity;
};

/*
 * Reads the configuration, the certificates and the token again, for a broker that listens on
 * `port`. After a failure the setup is as it was. After a success it has a new TLS context, and
 * `new_token` says whether the admin token has changed.
 */
enum status setup_reload(struct setup *setup, uint16_t port, bool *new_token, struct error *error);

#endif
