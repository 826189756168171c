/* Where blockq keeps its files. */
#ifndef COMMON_PATHS_H
#define COMMON_PATHS_H

#include <limits.h>

#include "common/status.h"

#define CLIENT_CONFIG_NAME "client.conf"

struct path {
    char text[PATH_MAX];
};

/* $XDG_STATE_HOME/blockq, or ~/.local/state/blockq. */
enum status path_default_data(struct path *path, struct error *error);

/* With an empty folder, the name alone. A path that does not fit is TOOBIG. */
enum status path_join(struct path *path, const char *folder, const char *name, struct error *error);

/* A path named inside the file `origin`. A relative one starts at its folder, and "~/" at home. */
enum status path_beside(struct path *path, const char *origin, const char *name,
                        struct error *error);

/*
 * Refuses a path with a part that does not exist and was meant for a shell, a template or Windows
 * to interpret, such as $HOME. Taken as it stands, it would name a new file in an odd place.
 */
enum status path_check_literal(const char *path, struct error *error);

/* The same file, named from the root. Links are kept, so the result follows when one changes. */
enum status path_absolute(struct path *path, const char *name, struct error *error);

/* Whether it names something other than a regular file, such as a pipe. False if it is missing. */
bool path_is_irregular(const char *path);

#endif
