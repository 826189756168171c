#include "common/paths.h"

#include <errno.h>
#include <fnmatch.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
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

/* Why this part of a path is unlikely to be meant as a name, or NULL. */
static const char *explain_odd_name(const char *name)
{
    static const char VARIABLE[] = "variables and commands in a path are not expanded";
    static const char QUOTE[] = "its quotes would be part of the name";
    static const struct {
        const char *pattern;
        const char *cause;
    } FORMS[] = {
        {"*$[A-Za-z_{(]*", VARIABLE},
        {"*%[A-Za-z_]*%*", VARIABLE},
        {"%[A-Za-z]", VARIABLE},
        {"*{{*}}*", VARIABLE},
        {"`*", VARIABLE},
        {"*\\*", "only / separates folders"},
        {"~*", "only a ~/ at the start of a setting stands for the home folder"},
        {"[\"']*", QUOTE},
        {"“*", QUOTE},
        {"”*", QUOTE},
        {"„*", QUOTE},
        {"‘*", QUOTE},
        {"«*", QUOTE},
    };
    for (size_t i = 0; i < COUNT_OF(FORMS); i++) {
        if (fnmatch(FORMS[i].pattern, name, FNM_NOESCAPE) == 0) {
            return FORMS[i].cause;
        }
    }
    return NULL;
}

enum status path_check_literal(const char *path, struct error *error)
{
    struct slice rest = slice_of(path);
    while (rest.size > 0) {
        struct slice part = text_take_until(&rest, '/');
        int start = (int)(part.data - path);
        struct path so_far = {0};
        snprintf(so_far.text, sizeof so_far.text, "%.*s", start + (int)part.size, path);

        const char *cause = start < PATH_MAX ? explain_odd_name(so_far.text + start) : NULL;
        if (cause != NULL && access(so_far.text, F_OK) != 0 && errno == ENOENT) {
            return error_set(error, STATUS_INVALID,
                             "nothing is named '%s', and %s; write the path out, or create that "
                             "first if you mean it",
                             text_excerpt(part).text, cause);
        }
    }
    return STATUS_OK;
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

bool path_is_irregular(const char *path)
{
    struct stat file_status;
    return stat(path, &file_status) == 0 && !S_ISREG(file_status.st_mode);
}
