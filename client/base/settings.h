/* What a program has set on its client. endpoint.h adds the environment and client.conf. */
#ifndef CLIENT_BASE_SETTINGS_H
#define CLIENT_BASE_SETTINGS_H

#include "client/base/failure.h"

#define TEXT_SETTINGS (BLOCKQ_CLIENT_NAME + 1)

#define SHARD_NAME_BYTES_MAX  64
#define CLIENT_NAME_BYTES_MAX 128

struct shard_name {
    char text[SHARD_NAME_BYTES_MAX + 1];
};

enum choice {
    CHOICE_UNSET,
    CHOICE_NO,
    CHOICE_YES,
};

struct settings {
    char *texts[TEXT_SETTINGS]; /* by blockq_client_text; NULL if unset */
    enum choice plaintext;
    bool is_stale;
    bool is_isolated;
    uint64_t timeout_ms;
    uint64_t connect_ms;
    uint64_t cluster_connect_ms; /* takes its place once a broker has answered for a cluster */
    uint64_t reconnect_ms;
    uint64_t lease_ttl_ms; /* 0 if it keeps no lease alive */
    blockq_event_callback on_event;
    void *event_context;
};

/* Cuts a text that is too long. */
struct shard_name shard_name_of(struct slice text);

struct settings settings_default(void);

/* False if memory ran out. The copy must be freed either way. */
bool settings_copy(struct settings *copy, const struct settings *original);

void settings_free(struct settings *settings);

blockq_status settings_set_text(struct settings *settings, blockq_client_text setting,
                                const char *text, struct failure *failure);
blockq_status settings_set_number(struct settings *settings, blockq_client_number setting,
                                  uint64_t number, struct failure *failure);

#endif
