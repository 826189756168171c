#include "broker/config/variables.h"

#include <ctype.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <unistd.h>

#include "broker/config/keys.h"
#include "common/text.h"

#define PREFIX "BLOCKQD_"

struct variable_name variable_for(const char *key)
{
    struct variable_name name;
    snprintf(name.text, sizeof name.text, PREFIX "%s", key);
    for (char *letter = name.text; *letter != '\0'; letter++) {
        *letter = (char)(*letter == '-' ? '_' : toupper((unsigned char)*letter));
    }
    return name;
}

/* The admin token itself would be taken for the name of a file to create, and be logged as that. */
static bool may_be_secret(const char *key, const char *value)
{
    return strcmp(key, "admin-token") == 0 && strchr("/.~", value[0]) == NULL &&
           access(value, F_OK) != 0;
}

enum status variable_read(const char *key, const char **value, struct error *error)
{
    struct variable_name name = variable_for(key);
    const char *text = getenv(name.text);
    *value = text != NULL && text[0] != '\0' ? text : NULL;

    /* It may be a private key, in place of its file's name. */
    if (*value != NULL && strpbrk(text, "\r\n") != NULL) {
        return error_set(error, STATUS_INVALID, "%s holds a line break", name.text);
    }
    if (*value != NULL && may_be_secret(key, text)) {
        return error_set(error, STATUS_INVALID,
                         "%s takes the path of the token's file, and names none that exists; to "
                         "have one created, give an absolute path",
                         name.text);
    }
    return STATUS_OK;
}

/* Kubernetes tells each pod of every Service, also of one named blockqd or blockqd-http. */
static bool describes_service(const char *assignment)
{
    static const char *const FORMS[] = {
        "*_SERVICE_HOST=*",
        "*_SERVICE_PORT[=_]*",
        "*_PORT=*://*",
        "*_PORT_[0-9]*=*",
    };
    for (size_t i = 0; i < COUNT_OF(FORMS); i++) {
        if (fnmatch(FORMS[i], assignment, 0) == 0) {
            return true;
        }
    }
    return false;
}

static void warn_if_unknown(const struct log *log, struct slice name)
{
    const struct config_key *similar = config_key_like(slice_after(name, strlen(PREFIX)));
    struct variable_name meant = variable_for(similar != NULL ? similar->name : CONFIG_FILE_KEY);
    if (slice_equal(name, slice_of(meant.text))) {
        return;
    }
    if (similar != NULL) {
        log_warn(log, "ignoring the unknown variable %s; did you mean %s?", text_excerpt(name).text,
                 meant.text);
    } else {
        log_warn(log, "ignoring the unknown variable %s; see blockqd --help",
                 text_excerpt(name).text);
    }
}

void variables_warn_of_unknown(const struct log *log)
{
    for (char **each = environ; each != NULL && *each != NULL; each++) {
        if (slice_starts_with(slice_of(*each), slice_of(PREFIX)) && !describes_service(*each)) {
            warn_if_unknown(log, slice_at(*each, strcspn(*each, "=")));
        }
    }
}
