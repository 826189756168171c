#include "client/base/settings.h"

#include <stdlib.h>

#include "common/text.h"

#define DEFAULT_TIMEOUT_MS   30000
#define DEFAULT_CONNECT_MS   2000
#define DEFAULT_RECONNECT_MS 60000

/* An election takes up to five seconds, and may have to be repeated. */
#define DEFAULT_CLUSTER_CONNECT_MS 10000

struct shard_name shard_name_of(struct slice text)
{
    struct shard_name name = {0};
    if (text.size > 0) {
        memcpy(name.text, text.data, smaller(text.size, SHARD_NAME_BYTES_MAX));
    }
    return name;
}

struct settings settings_default(void)
{
    return (struct settings){
        .timeout_ms = DEFAULT_TIMEOUT_MS,
        .connect_ms = DEFAULT_CONNECT_MS,
        .cluster_connect_ms = DEFAULT_CLUSTER_CONNECT_MS,
        .reconnect_ms = DEFAULT_RECONNECT_MS,
    };
}

bool settings_copy(struct settings *copy, const struct settings *original)
{
    bool complete = true;
    *copy = *original;
    for (size_t i = 0; i < TEXT_SETTINGS; i++) {
        if (original->texts[i] != NULL) {
            copy->texts[i] = strdup(original->texts[i]);
            complete = complete && copy->texts[i] != NULL;
        }
    }
    return complete;
}

/* One of the texts is a secret. */
static void forget_text(char **text)
{
    if (*text != NULL) {
        explicit_bzero(*text, strlen(*text));
        free(*text);
        *text = NULL;
    }
}

void settings_free(struct settings *settings)
{
    for (size_t i = 0; i < TEXT_SETTINGS; i++) {
        forget_text(&settings->texts[i]);
    }
}

blockq_status settings_set_text(struct settings *settings, blockq_client_text setting,
                                const char *text, struct failure *failure)
{
    if ((size_t)setting >= TEXT_SETTINGS) {
        return failure_unknown_setting(failure, (int)setting);
    }

    if (setting == BLOCKQ_CLIENT_SHARD && text != NULL && strlen(text) > SHARD_NAME_BYTES_MAX) {
        return failure_set(failure, BLOCKQ_INVALID, "a shard's name has at most %d bytes",
                           SHARD_NAME_BYTES_MAX);
    }

    if (setting == BLOCKQ_CLIENT_NAME && text != NULL &&
        (strlen(text) > CLIENT_NAME_BYTES_MAX || !text_is_printable(slice_of(text)))) {
        return failure_set(failure, BLOCKQ_INVALID,
                           "a client's name is at most %d bytes of printable UTF-8",
                           CLIENT_NAME_BYTES_MAX);
    }

    char *copy = NULL;
    if (text != NULL && text[0] != '\0') {
        copy = strdup(text);
        if (copy == NULL) {
            return failure_no_memory(failure);
        }
    }
    forget_text(&settings->texts[setting]);
    settings->texts[setting] = copy;
    return BLOCKQ_OK;
}

static blockq_status set_wait(uint64_t *setting_ms, const char *what, uint64_t wait_ms,
                              uint64_t minimum_ms, struct failure *failure)
{
    blockq_status status = failure_check_wait(failure, what, wait_ms, minimum_ms);
    if (status == BLOCKQ_OK) {
        *setting_ms = wait_ms;
    }
    return status;
}

static blockq_status set_flag(bool *flag, const char *what, uint64_t number,
                              struct failure *failure)
{
    blockq_status status = failure_check_range(failure, what, number, 0, 1);
    if (status == BLOCKQ_OK) {
        *flag = number == 1;
    }
    return status;
}

blockq_status settings_set_number(struct settings *settings, blockq_client_number setting,
                                  uint64_t number, struct failure *failure)
{
    switch (setting) {
    case BLOCKQ_CLIENT_PLAINTEXT:
        if (failure_check_range(failure, "plaintext", number, 0, 1) != BLOCKQ_OK) {
            return failure->status;
        }
        settings->plaintext = number == 1 ? CHOICE_YES : CHOICE_NO;
        return BLOCKQ_OK;
    case BLOCKQ_CLIENT_TIMEOUT_MS:
        return set_wait(&settings->timeout_ms, "the timeout in ms", number, 1, failure);
    case BLOCKQ_CLIENT_CONNECT_MS:
        if (set_wait(&settings->connect_ms, "the time to connect in ms", number, 0, failure) !=
            BLOCKQ_OK) {
            return failure->status;
        }
        settings->cluster_connect_ms = number;
        return BLOCKQ_OK;
    case BLOCKQ_CLIENT_STALE:
        return set_flag(&settings->is_stale, "stale", number, failure);
    case BLOCKQ_CLIENT_ISOLATED:
        return set_flag(&settings->is_isolated, "isolated", number, failure);
    case BLOCKQ_CLIENT_RECONNECT_MS:
        return set_wait(&settings->reconnect_ms, "the time to reconnect in ms", number, 0, failure);
    case BLOCKQ_CLIENT_LEASE_TTL_MS:
        return set_wait(&settings->lease_ttl_ms, "the lease's length in ms", number, 0, failure);
    }
    return failure_unknown_setting(failure, (int)setting);
}
