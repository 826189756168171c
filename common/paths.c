#include "common/paths.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/text.h"

#define HOME_PREFIX "~/"

static enum status join(struct path *path, struct slice folder, const char *name,
                        struct error *error)
{
    const char *separator = folder.size == 0 || slice_ends_with(folder, slice_of("/")) ? "" : "/";

    /* Either part may point into the result. */
    struct path joined;
    int length =
        snprintf(joined.text, sizeof joined.text, "%.*s%s%s", SLICE_ARGS(folder), separator, name);
    if (length < 0 || (size_t)length >= sizeof joined.text) {
        return error_set(error, STATUS_TOOBIG, "the path '%s' is longer than %d bytes",
                         text_excerpt(slice_of(joined.text)).text, PATH_MAX - 1);
    }
    memcpy(path->text, joined.text, (size_t)length + 1);
    return STATUS_OK;
}

/* The XDG specification has a relative path ignored. */
static const char *folder_from_environment(const char *variable)
{
    const char *folder = secure_getenv(variable);
    return folder != NULL && folder[0] == '/' ? folder : NULL;
}

enum status path_default_data(struct path *path, struct error *error)
{
    const char *state = folder_from_environment("XDG_STATE_HOME");
    if (state != NULL) {
        return path_join(path, state, "blockq", error);
    }
    const char *home = folder_from_environment("HOME");
    if (home != NULL) {
        return path_join(path, home, ".local/state/blockq", error);
    }
    return error_set(error, STATUS_NOTFOUND,
                     "there is no default data folder, because neither XDG_STATE_HOME nor HOME "
                     "is set to an absolute path");
}

enum status path_join(struct path *path, const char *folder, const char *name, struct error *error)
{
    return join(path, slice_of(folder), name, error);
}

enum status path_beside(struct path *path, const char *origin, const char *name,
                        struct error *error)
{
    if (slice_starts_with(slice_of(name), slice_of(HOME_PREFIX))) {
        const char *home = folder_from_environment("HOME");
        if (home == NULL) {
            return error_set(error, STATUS_INVALID, "'%s' starts with ~, but HOME is not set",
                             text_excerpt(slice_of(name)).text);
        }
        return path_join(path, home, name + strlen(HOME_PREFIX), error);
    }

    const char *slash = strrchr(origin, '/');
    size_t folder_size = name[0] == '/' || slash == NULL ? 0 : (size_t)(slash - origin) + 1;
    return join(path, slice_at(origin, folder_size), name, error);
}

enum status path_absolute(struct path *path, const char *name, struct error *error)
{
    struct path folder = {0};
    if (name[0] != '/' && getcwd(folder.text, sizeof folder.text) == NULL) {
        return error_system(error, "cannot tell the current folder, to find %s", name);
    }
    if (slice_starts_with(slice_of(name), slice_of("./"))) {
        name += strlen("./");
    }
    return path_join(path, folder.text, name, error);
}
