/* What a program has set on its client. endpoint.h adds the environment and client.conf. */
#ifndef CLIENT_SETTINGS_H
#define CLIENT_SETTINGS_H

#include "client/failure.h"

#define TEXT_SETTINGS (BLOCKQ_CLIENT_KEY + 1)

enum choice {
    CHOICE_UNSET,
    CHOICE_NO,
    CHOICE_YES,
};

struct settings {
    char *texts[TEXT_SETTINGS]; /* by blockq_client_text; NULL if unset */
    enum choice plaintext;
    uint64_t timeout_ms;
    uint64_t connect_ms;
    uint64_t reconnect_ms;
};

struct settings settings_default(void);

/* False if memory ran out. The copy must be freed either way. */
bool settings_copy(struct settings *copy, const struct settings *original);

void settings_free(struct settings *settings);

blockq_status settings_set_text(struct settings *settings, blockq_client_text setting,
                                const char *text, struct failure *failure);
blockq_status settings_set_number(struct settings *settings, blockq_client_number setting,
                                  uint64_t number, struct failure *failure);

#endif
