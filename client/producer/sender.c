#include "client/producer/sender.h"

#include "client/base/key.h"
#include "client/core/client.h"
#include "common/clock.h"

/* Between the tries of a block that waits for room. It doubles from the first to the last. */
#define FIRST_PAUSE_MS 10
#define LAST_PAUSE_MS  1000

struct sender {
    blockq_client *client;
    const struct destination *destination;
    struct outbox *outbox;
    uint64_t dedup_window_ms;

    /*
     * While it meets an earlier run's keys, it sends one block at a time: an AFTER would be
     * satisfied by that run's key even if our own block of that key was refused.
     */
    bool is_retracing;

    const struct block *last_sent; /* NULL if all that were sent are confirmed */

    /* After a refusal nothing is sent or confirmed until all blocks under way have an outcome. */
    struct failure refusal;
    bool may_start_over;
    const struct block *last_answered;
    const struct block *last_in_doubt;

    /* While the oldest block waits for room, it is the only one that is sent. */
    uint64_t pause_ms; /* 0 unless it waits */
    uint64_t wait_ends_ms;
};

static void wait_for_news(const struct sender *sender, uint64_t deadline_ms)
{
    struct pollfd watch;
    uint64_t due_ms = router_watch(&sender->client->router, &watch);
    wakeup_wait(&sender->outbox->news, &watch, smaller(due_ms, deadline_ms));
}

/* Not blockq_queue_get, because a halt has to end the wait. AGAIN if one did. */
static blockq_status fetch_settings(const struct sender *sender, blockq_reply **settings)
{
    blockq_request *request = request_about("QUEUE.GET", sender->destination->queue);
    if (blockq_client_send(sender->client, request) != BLOCKQ_OK) {
        return sender->client->failure.status;
    }

    blockq_status status = BLOCKQ_AGAIN;
    while (status == BLOCKQ_AGAIN && !sender->outbox->is_halted) {
        wait_for_news(sender, DEADLINE_NEVER);
        status = blockq_client_receive(sender->client, 0, settings);
    }
    return status;
}

static void learn_dedup_window(struct sender *sender)
{
    blockq_reply *settings = NULL;
    blockq_status status = fetch_settings(sender, &settings);
    const blockq_reply *window = blockq_reply_find(settings, "dedup-window");
    sender->dedup_window_ms =
        window != NULL ? (uint64_t)blockq_reply_integer(window) : DEFAULT_DEDUP_WINDOW_MS;
    blockq_reply_free(settings);

    bool may_push = status == BLOCKQ_OK || status == BLOCKQ_NOTFOUND || status == BLOCKQ_NOPERM;
    if (!may_push && status != BLOCKQ_AGAIN) {
        sender->refusal = sender->client->failure;
    }
}

static blockq_request *push_request(const struct sender *sender, const struct block *block)
{
    const struct destination *destination = sender->destination;
    blockq_request *request = request_about("QUEUE.PUSH", destination->queue);
    request_add_serial_key(request, "KEY", destination->key_prefix, block->first);
    if (sender->last_sent != NULL) {
        request_add_serial_key(request, "AFTER", destination->key_prefix, sender->last_sent->first);
    }
    request_add_if_set(request, "VERSION", destination->version);
    if (destination->delay_ms > 0) {
        blockq_request_add_option(request, "DELAY", destination->delay_ms);
    }
    blockq_request_add_text(request, "RECORDS");
    request_borrow(request, buffer_slice(&block->bulks), block->count);
    blockq_request_set_dedup_window(request, sender->dedup_window_ms);
    return request;
}

static bool may_send(const struct sender *sender)
{
    bool may_chain = sender->dedup_window_ms >= CHAINING_WINDOW_MS_MIN && !sender->is_retracing &&
                     sender->pause_ms == 0;
    return sender->refusal.status == BLOCKQ_OK && (sender->last_sent == NULL || may_chain);
}

static void send_blocks(struct sender *sender)
{
    while (may_send(sender)) {
        struct block *block = outbox_next(sender->outbox, sender->last_sent);
        if (block == NULL) {
            return;
        }
        if (blockq_client_send(sender->client, push_request(sender, block)) != BLOCKQ_OK) {
            sender->refusal = sender->client->failure;
            return;
        }
        block->is_chained = sender->last_sent != NULL;
        sender->last_sent = block;
    }
}

static void confirm(struct sender *sender, const struct block *block, const blockq_reply *reply)
{
    bool is_duplicate = reply_number(reply, "duplicate") != 0;
    sender->is_retracing = sender->is_retracing && is_duplicate;
    sender->pause_ms = 0;
    if (sender->last_sent == block) {
        sender->last_sent = NULL;
    }
    outbox_confirm(sender->outbox, sender->is_retracing);
}

static void note_refusal(struct sender *sender, const struct block *block, blockq_status status)
{
    if (sender->refusal.status == BLOCKQ_OK) {
        /* The block before is confirmed, so its key was stored, and has only been forgotten. */
        sender->may_start_over = status == BLOCKQ_CONFLICT && block->is_chained;
        sender->refusal = sender->client->failure;
    }
    if (status == BLOCKQ_OK || blockq_client_doubt(sender->client) != BLOCKQ_DOUBT_NONE) {
        sender->last_in_doubt = block;
        sender->may_start_over = false;
    }
    sender->last_answered = block;
}

/* False if there was none to take. */
static bool take_outcome(struct sender *sender)
{
    if (blockq_client_pending(sender->client) == 0) {
        return false;
    }
    blockq_reply *reply = NULL;
    blockq_status status = blockq_client_receive(sender->client, 0, &reply);
    if (status == BLOCKQ_AGAIN) {
        return false;
    }

    const struct block *block = outbox_next(sender->outbox, sender->last_answered);
    if (status == BLOCKQ_OK && sender->last_answered == NULL) {
        confirm(sender, block, reply);
    } else {
        note_refusal(sender, block, status);
    }
    blockq_reply_free(reply);
    return true;
}

static void start_over(struct sender *sender)
{
    sender->refusal.status = BLOCKQ_OK;
    sender->may_start_over = false;
    sender->last_sent = NULL;
    sender->last_answered = NULL;
}

/* If the settings cannot be read, it may fit. */
static bool can_never_fit(const struct sender *sender, const struct block *block)
{
    blockq_reply *settings = NULL;
    fetch_settings(sender, &settings);
    uint64_t limit = reply_number(settings, "max-bytes");
    blockq_reply_free(settings);

    /* A halt leaves the request under way, and no block is in doubt for that. */
    if (sender->outbox->is_halted) {
        blockq_client_reset(sender->client);
    }
    return limit > 0 && block->bytes > limit;
}

/* After a refusal, with nothing under way. Returns whether to try the oldest block again. */
static bool wait_for_room(struct sender *sender)
{
    const struct destination *destination = sender->destination;
    struct outbox *outbox = sender->outbox;
    const struct block *oldest = outbox_next(outbox, NULL);
    if (sender->refusal.status != BLOCKQ_FULL || sender->last_in_doubt != NULL ||
        destination->full_wait_ms == 0 || oldest == NULL) {
        return false;
    }
    uint64_t now_ms = clock_uptime_ms();
    if (sender->pause_ms == 0) {
        sender->wait_ends_ms = deadline_after(now_ms, destination->full_wait_ms);
    }

    /* A block may be larger than all the room that a limit gives. A rerun needs the same blocks. */
    if (now_ms >= sender->wait_ends_ms ||
        ((destination->may_be_rerun || !outbox_halve_oldest(outbox)) &&
         can_never_fit(sender, oldest))) {
        return false;
    }

    if (sender->pause_ms == 0) {
        outbox_count_full_wait(outbox);
    }
    sender->pause_ms = smaller(larger(2 * sender->pause_ms, FIRST_PAUSE_MS), LAST_PAUSE_MS);
    uint64_t retry_ms = smaller(clock_uptime_ms() + sender->pause_ms, sender->wait_ends_ms);
    while (!outbox->is_halted && clock_uptime_ms() < retry_ms) {
        wait_for_news(sender, retry_ms);
    }
    return true;
}

static void push_until_halted(struct sender *sender)
{
    while (!sender->outbox->is_halted) {
        uint64_t linger_ends_ms = outbox_end_linger(sender->outbox);
        send_blocks(sender);

        if (sender->refusal.status != BLOCKQ_OK && blockq_client_pending(sender->client) == 0) {
            if (!sender->may_start_over && !wait_for_room(sender)) {
                return;
            }
            start_over(sender);
        } else if (!take_outcome(sender)) {
            wait_for_news(sender, linger_ends_ms);
        }
    }
    const struct block *block = sender->last_answered;
    for (size_t left = router_count_in_doubt(&sender->client->router); left > 0; left--) {
        block = outbox_next(sender->outbox, block);
        sender->last_in_doubt = block;
    }
    failure_set(&sender->refusal, BLOCKQ_INTERRUPTED, "the producer was interrupted");
}

void sender_run(blockq_client *client, const struct destination *destination, struct outbox *outbox)
{
    struct sender sender = {
        .client = client,
        .destination = destination,
        .outbox = outbox,
        .is_retracing = destination->may_be_rerun,
    };
    learn_dedup_window(&sender);
    push_until_halted(&sender);

    blockq_client_reset(client);
    outbox_fail(outbox, &sender.refusal, sender.last_in_doubt);
}
