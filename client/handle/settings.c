#include "client/handle/settings.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/bounds.h"
#include "common/text.h"

#define DEFAULT_TIMEOUT_MS   30000
#define DEFAULT_CONNECT_MS   2000
#define DEFAULT_RECONNECT_MS 60000

static const struct number_range RANGES[NUMBER_SETTINGS] = {
    [BLOCKQ_CLIENT_PLAINTEXT] = {.what = "plaintext", .maximum = 1},
    [BLOCKQ_CLIENT_TIMEOUT_MS] = {.what = "the timeout in ms",
                                  .minimum = 1,
                                  .may_be_endless = true},
    [BLOCKQ_CLIENT_CONNECT_MS] = {.what = "the time to connect in ms", .may_be_endless = true},
    [BLOCKQ_CLIENT_RECONNECT_MS] = {.what = "the time to reconnect in ms", .may_be_endless = true},
    [BLOCKQ_CLIENT_STALE] = {.what = "stale", .maximum = 1},
    [BLOCKQ_CLIENT_ISOLATED] = {.what = "isolated", .maximum = 1},
    [BLOCKQ_CLIENT_LEASE_TTL_MS] = {.what = "the lease's length in ms", .may_be_endless = true},
};

/* For an enumerator from a later release of the header. */
static blockq_status refuse_unknown(int setting, struct failure *failure)
{
    return failure_set(failure, BLOCKQ_INVALID, "libblockq %s has no setting number %d",
                       blockq_version(), setting);
}

blockq_status numbers_set(struct number *numbers, const struct number_range *ranges, size_t count,
                          int setting, uint64_t value, struct failure *failure)
{
    if ((size_t)setting >= count) {
        return refuse_unknown(setting, failure);
    }
    const struct number_range *range = &ranges[setting];
    uint64_t maximum = range->maximum > 0 ? range->maximum : DURATION_MS_MAX;
    bool is_endless = range->may_be_endless && value == BLOCKQ_FOREVER;
    if (!is_endless && (value < range->minimum || value > maximum)) {
        return failure_set(failure, BLOCKQ_INVALID,
                           "%s must be from %" PRIu64 " to %" PRIu64 ", not %" PRIu64, range->what,
                           range->minimum, maximum, value);
    }
    numbers[setting] = number_of(value);
    return BLOCKQ_OK;
}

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
        .numbers[BLOCKQ_CLIENT_TIMEOUT_MS].value = DEFAULT_TIMEOUT_MS,
        .numbers[BLOCKQ_CLIENT_CONNECT_MS].value = DEFAULT_CONNECT_MS,
        .numbers[BLOCKQ_CLIENT_RECONNECT_MS].value = DEFAULT_RECONNECT_MS,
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
static void wipe_text(char **text)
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
        wipe_text(&settings->texts[i]);
    }
}

blockq_status settings_set_text(struct settings *settings, blockq_client_text setting,
                                const char *text, struct failure *failure)
{
    if ((size_t)setting >= TEXT_SETTINGS) {
        return refuse_unknown((int)setting, failure);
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
    wipe_text(&settings->texts[setting]);
    settings->texts[setting] = copy;
    return BLOCKQ_OK;
}

blockq_status settings_set_number(struct settings *settings, blockq_client_number setting,
                                  uint64_t number, struct failure *failure)
{
    return numbers_set(settings->numbers, RANGES, NUMBER_SETTINGS, (int)setting, number, failure);
}
