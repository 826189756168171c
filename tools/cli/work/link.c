#include "tools/cli/work/link.h"

#define RETRY_PAUSE_MS 1000

bool link_is_ready(const struct link *link, uint64_t now_ms)
{
    return blockq_client_pending(link->client) == 0 && now_ms >= link->resume_at_ms;
}

bool link_is_down(const struct link *link)
{
    return blockq_client_pending(link->client) > 0 && !blockq_client_is_connected(link->client);
}

blockq_status link_receive(struct link *link, blockq_reply **reply)
{
    if (blockq_client_pending(link->client) == 0) {
        return BLOCKQ_AGAIN;
    }
    return blockq_client_receive(link->client, 0, reply);
}

bool link_ride_out(struct link *link, blockq_status status, uint64_t now_ms)
{
    if (status != BLOCKQ_FULL && status != BLOCKQ_IOERR && status != BLOCKQ_NOTLEADER) {
        return false;
    }

    bool is_repeat = status == link->refusal && now_ms < link->resume_at_ms + RETRY_PAUSE_MS;
    if (!is_repeat) {
        console_note(link->console, "the broker refused a request, which will be tried again: %s",
                     blockq_client_message(link->client));
    }
    link->refusal = status;
    link->resume_at_ms = now_ms + RETRY_PAUSE_MS;
    return true;
}
