#include "tools/cli/files/key.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"

enum exit_code key_choose(const struct option_value *option, struct key *key)
{
    if (option->given && strlen(option->text) > KEY_BYTES_MAX) {
        return report_failure(EXIT_USAGE, "--key: a key has at most %d bytes", KEY_BYTES_MAX);
    }
    if (option->given) {
        snprintf(key->text, sizeof key->text, "%s", option->text);
        return EXIT_OK;
    }

    uint64_t random[2];
    if (getentropy(random, sizeof random) != 0) {
        return report_failure(EXIT_FAILED, "cannot get random bytes: %s", strerror(errno));
    }
    snprintf(key->text, sizeof key->text, "%016" PRIx64 "%016" PRIx64, random[0], random[1]);
    return EXIT_OK;
}

enum exit_code key_ask_window(blockq_client *client, const char *target, uint64_t *window_ms)
{
    blockq_reply *settings = NULL;
    blockq_status status = blockq_queue_get(client, target, &settings);
    *window_ms = reply_number(settings, "dedup-window");
    blockq_reply_free(settings);

    /* The write has the better words for a bad name or a missing right. */
    return status == BLOCKQ_INVALID || status == BLOCKQ_NOPERM ? EXIT_OK
                                                               : broker_check(client, status);
}

enum exit_code key_add(blockq_client *client, blockq_request *request, const char *target,
                       const struct option_value *option, struct key *key)
{
    uint64_t window_ms = 0;
    enum exit_code code = key_choose(option, key);
    if (code == EXIT_OK) {
        code = key_ask_window(client, target, &window_ms);
    }
    if (code == EXIT_OK) {
        broker_add_text(request, "KEY", key->text);
        blockq_request_set_dedup_window(request, window_ms);
    }
    return code;
}
