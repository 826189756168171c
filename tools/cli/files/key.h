/* The KEY that makes a write safe to send again. */
#ifndef TOOLS_CLI_FILES_KEY_H
#define TOOLS_CLI_FILES_KEY_H

#include "common/bounds.h"
#include "tools/cli/frame/command.h"

struct key {
    char text[KEY_BYTES_MAX + 1];
};

/* The value of a --key option, or without one, a random key. A failure is reported. */
enum exit_code key_choose(const struct option_value *option, struct key *key);

/* The target's dedup-window, for which it remembers a key. A failure is reported. */
enum exit_code key_ask_window(blockq_client *client, const char *target, uint64_t *window_ms);

/* Adds a chosen key to the request, which is then resent only while the target remembers it. */
enum exit_code key_add(blockq_client *client, blockq_request *request, const char *target,
                       const struct option_value *option, struct key *key);

#endif
