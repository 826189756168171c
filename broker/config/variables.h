/* Settings from the environment: each key has a variable, such as BLOCKQD_TLS_NAME for tls-name. */
#ifndef BROKER_CONFIG_VARIABLES_H
#define BROKER_CONFIG_VARIABLES_H

#include "broker/config/log.h"

#define VARIABLE_NAME_SIZE 48

struct variable_name {
    char text[VARIABLE_NAME_SIZE];
};

struct variable_name variable_for(const char *key);

/* The value is NULL if the variable is unset or empty. A failure names it, and not its value. */
enum status variable_read(const char *key, const char **value, struct error *error);

/* Warns of each BLOCKQD_* variable that is no setting, unless Kubernetes has set it. */
void variables_warn_of_unknown(const struct log *log);

#endif
