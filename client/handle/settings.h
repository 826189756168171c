/*
 * What a program sets on a handle: the numbers of any handle, and a client's own settings.
 * net/endpoint.h adds the environment and client.conf to those.
 */
#ifndef CLIENT_HANDLE_SETTINGS_H
#define CLIENT_HANDLE_SETTINGS_H

#include "client/handle/failure.h"
#include "common/bounds.h"

#define TEXT_SETTINGS   (BLOCKQ_CLIENT_NAME + 1)
#define NUMBER_SETTINGS (BLOCKQ_CLIENT_LEASE_TTL_MS + 1)

#define CLIENT_NAME_BYTES_MAX 128

struct number {
    bool is_set;
    uint64_t value; /* until it is set, 0 or a default */
};

static inline struct number number_of(uint64_t value)
{
    return (struct number){.is_set = true, .value = value};
}

static inline uint64_t number_or(struct number number, uint64_t fallback)
{
    return number.is_set ? number.value : fallback;
}

struct number_range {
    const char *what;
    uint64_t minimum;
    uint64_t maximum;    /* by default DURATION_MS_MAX */
    bool may_be_endless; /* it also takes BLOCKQ_FOREVER, which BLOCKQ_NO_VERSION equals */
};

/* Sets one of `count` numbers, each of which has the range at its own index. */
blockq_status numbers_set(struct number *numbers, const struct number_range *ranges, size_t count,
                          int setting, uint64_t value, struct failure *failure);

struct shard_name {
    char text[SHARD_NAME_BYTES_MAX + 1];
};

/* Truncates a text that is too long. */
struct shard_name shard_name_of(struct slice text);

struct settings {
    char *texts[TEXT_SETTINGS];             /* by blockq_client_text; NULL if unset */
    struct number numbers[NUMBER_SETTINGS]; /* by blockq_client_number */
    blockq_event_callback on_event;
    void *event_context;
};

struct settings settings_default(void);

/* False if memory ran out. The copy must be freed either way. */
bool settings_copy(struct settings *copy, const struct settings *original);

void settings_free(struct settings *settings);

blockq_status settings_set_text(struct settings *settings, blockq_client_text setting,
                                const char *text, struct failure *failure);
blockq_status settings_set_number(struct settings *settings, blockq_client_number setting,
                                  uint64_t number, struct failure *failure);

static inline uint64_t settings_get(const struct settings *settings, blockq_client_number setting)
{
    return settings->numbers[setting].value;
}

#endif
