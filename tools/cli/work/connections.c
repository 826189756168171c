#include "tools/cli/work/connections.h"

#include <assert.h>
#include <inttypes.h>
#include <stdio.h>

#include "tools/cli/calls/broker.h"

#define RETRY_PAUSE_MS 1000

/*
 * Cancelling a waiting lease request could strand a block that was just granted. So the pool lets
 * the wait finish before it exits, and the waits are short.
 */
#define WAIT_MS             500
#define WAIT_UNTIL_EMPTY_MS 100

bool connection_is_ready(const struct connection *connection, uint64_t now_ms)
{
    return blockq_client_pending(connection->client) == 0 && now_ms >= connection->resume_at_ms;
}

bool connection_is_down(const struct connection *connection)
{
    return blockq_client_pending(connection->client) > 0 &&
           !blockq_client_is_connected(connection->client);
}

/* BLOCKQ_AGAIN if there is no further reply yet. */
static blockq_status connection_receive(struct connection *connection, blockq_reply **reply)
{
    if (blockq_client_pending(connection->client) == 0) {
        return BLOCKQ_AGAIN;
    }
    return blockq_client_receive(connection->client, 0, reply);
}

/* If the failure may be temporary, as a full disk is: reports it, backs off, and returns true. */
static bool connection_retry_later(struct connection *connection, blockq_status status,
                                   uint64_t now_ms)
{
    if (status != BLOCKQ_FULL && status != BLOCKQ_IOERR && status != BLOCKQ_NOTLEADER) {
        return false;
    }

    bool is_repeat =
        status == connection->refusal && now_ms < connection->resume_at_ms + RETRY_PAUSE_MS;
    if (!is_repeat) {
        output_note(connection->output,
                    "the broker refused a request, which will be tried again: %s",
                    blockq_client_message(connection->client));
    }
    connection->refusal = status;
    connection->resume_at_ms = now_ms + RETRY_PAUSE_MS;
    return true;
}

/* ---- The leaser ----------------------------------------------------------------------------- */

static struct queue_settings queue_settings_of(const blockq_reply *settings)
{
    bool dead_letters = *field_text(settings, "dead-letter") != '\0';
    return (struct queue_settings){
        .strict = strcmp(field_text(settings, "order"), "strict") == 0,
        .paused = field_number(settings, "paused") != 0,
        .max_deliveries = dead_letters ? field_number(settings, "max-deliveries") : 0,
    };
}

void leaser_free(struct leaser *leaser)
{
    blockq_reply_free(leaser->granted);
    leaser->granted = NULL;
}

blockq_status leaser_send(struct leaser *leaser, size_t block_count)
{
    const struct work_config *config = leaser->config;
    blockq_request *lease = broker_request("QUEUE.LEASE", config->queue);
    blockq_request_add_option(lease, "COUNT", block_count);
    blockq_request_add_option(lease, "WAIT", config->until_empty ? WAIT_UNTIL_EMPTY_MS : WAIT_MS);
    if (config->ttl_ms != 0) {
        blockq_request_add_option(lease, "TTL", config->ttl_ms);
    }

    blockq_client *client = leaser->connection.client;
    assert(blockq_client_pending(client) == 0);
    leaser->step = LEASER_LEASE;
    blockq_status status = blockq_client_send(client, lease);
    if (status == BLOCKQ_OK) {
        status = blockq_client_send(client, broker_request("QUEUE.GET", config->queue));
    }
    if (status == BLOCKQ_OK) {
        status = blockq_client_send(client, broker_request("QUEUE.STATS", config->queue));
    }
    return status;
}

static void hold_granted(struct leaser *leaser, struct held_leases *leases, uint64_t now_ms)
{
    size_t count = smaller(blockq_reply_count(leaser->granted), HELD_LEASES_MAX - leases->count);
    size_t most_records = 0;
    for (size_t i = 0; i < count; i++) {
        if (held_leases_add(leases, blockq_lease_new(leaser->granted, i), &leaser->settings,
                            now_ms)) {
            most_records = larger(most_records, leases->items[leases->count - 1]->unstarted);
        } else {
            output_note(leaser->connection.output, "out of memory; a lease is left to run out");
        }
    }

    if (most_records > 0) {
        leaser->jobs_per_block = leaser->config->per_block ? 1 : most_records;
        leaser->found_nothing = false;
    }
}

/* The reply is NULL after a failure. */
static void take_leaser_reply(struct leaser *leaser, blockq_reply *reply,
                              struct held_leases *leases, uint64_t now_ms)
{
    switch (leaser->step) {
    case LEASER_LEASE:
        leaser->granted = reply;
        leaser->step = LEASER_SETTINGS;
        return;
    case LEASER_SETTINGS:
        if (reply != NULL) {
            leaser->settings = queue_settings_of(reply);
        }
        hold_granted(leaser, leases, now_ms);
        leaser->step = LEASER_STATS;
        break;
    case LEASER_STATS:
        if (reply != NULL) {
            leaser->totals = queue_state_of(reply);
        }
        leaser->found_nothing = reply != NULL && blockq_reply_count(leaser->granted) == 0;
        leaser_free(leaser);
        break;
    }
    blockq_reply_free(reply);
}

blockq_status leaser_receive(struct leaser *leaser, struct held_leases *leases, uint64_t now_ms)
{
    while (true) {
        blockq_reply *reply = NULL;
        blockq_status status = connection_receive(&leaser->connection, &reply);
        if (status == BLOCKQ_AGAIN) {
            return BLOCKQ_OK;
        }

        take_leaser_reply(leaser, reply, leases, now_ms);
        /* A queue that does not exist yet is an empty one. */
        bool harmless = status == BLOCKQ_OK || status == BLOCKQ_NOTFOUND;
        if (!harmless && !connection_retry_later(&leaser->connection, status, now_ms)) {
            return status;
        }
    }
}

void leaser_cancel_unsent(struct leaser *leaser)
{
    if (leaser->step == LEASER_LEASE && connection_is_down(&leaser->connection)) {
        blockq_client_reset(leaser->connection.client);
    }
}

/* ---- The acker ------------------------------------------------------------------------------ */

static blockq_request *request_about(const struct acker *acker, const char *command,
                                     const struct held_lease *held)
{
    return broker_lease_request(command, acker->queue, blockq_lease_token(held->lease));
}

static blockq_status send_update(struct acker *acker, blockq_request *request, struct update update)
{
    blockq_status status = blockq_client_send(acker->connection.client, request);
    if (status == BLOCKQ_OK) {
        assert(acker->sent_count < ACKER_REQUESTS_MAX);
        acker->batch[acker->sent_count++] = update;
        update.held->requests++;
    }
    return status;
}

static blockq_status send_ack(struct acker *acker, struct held_lease *held)
{
    const size_t *indexes = (const void *)held->acks.data;
    size_t count = held_lease_ack_count(held);
    blockq_request *request = request_about(acker, "QUEUE.ACK", held);
    blockq_request_add_text(request, "RECORDS");
    for (size_t i = 0; i < count; i++) {
        blockq_request_add_number(request, indexes[i]);
    }
    return send_update(acker, request,
                       (struct update){.kind = UPDATE_ACK, .held = held, .record_count = count});
}

static const struct dead_letter *first_dead_letter(const struct held_lease *held)
{
    assert(held_lease_dead_letter_count(held) > 0);
    return (const void *)held->dead_letters.data;
}

static blockq_status send_dead_letter(struct acker *acker, struct held_lease *held)
{
    blockq_request *request = request_about(acker, "QUEUE.NACK", held);
    blockq_request_add_text(request, "REASON");
    blockq_request_add_text(request, first_dead_letter(held)->reason);
    blockq_request_add_text(request, "DEAD");
    blockq_request_add_option(request, "RECORDS", first_dead_letter(held)->index);
    struct update update = {.kind = UPDATE_DEAD_LETTER, .held = held, .record_count = 1};
    return send_update(acker, request, update);
}

static blockq_status send_extension(struct acker *acker, struct held_lease *held)
{
    blockq_request *request = request_about(acker, "QUEUE.EXTEND", held);
    blockq_request_add_option(request, "TTL", held_lease_ttl_ms(held));
    return send_update(acker, request, (struct update){.kind = UPDATE_EXTEND, .held = held});
}

/*
 * A nack counts against every unfinished record, so a block in which some never ran is released
 * instead. In strict order those must wait behind the failed one in any case.
 */
static blockq_status give_back(struct acker *acker, struct held_lease *held)
{
    bool nack = held->failed > 0 && (held->strict || held->failed == held->unfinished);
    blockq_request *request = request_about(acker, nack ? "QUEUE.NACK" : "QUEUE.RELEASE", held);
    if (nack) {
        blockq_request_add_text(request, "REASON");
        blockq_request_add_text(request, held->reason);
    }
    return send_update(acker, request, (struct update){.kind = UPDATE_GIVE_BACK, .held = held});
}

static blockq_status send_updates(struct acker *acker, struct held_lease *held, uint64_t now_ms)
{
    bool has_acks = held_lease_ack_count(held) > 0;
    bool has_dead_letters = held_lease_dead_letter_count(held) > 0;
    if (!has_acks && !has_dead_letters && held->running == 0 && !held_lease_has_work(held)) {
        return give_back(acker, held);
    }

    blockq_status status = has_acks ? send_ack(acker, held) : BLOCKQ_OK;
    if (status == BLOCKQ_OK && has_dead_letters) {
        status = send_dead_letter(acker, held);
    }
    if (status == BLOCKQ_OK && now_ms >= held->extend_at_ms) {
        status = send_extension(acker, held);
    }
    return status;
}

/* 0 if no lease is held. */
static uint64_t shortest_ttl_ms(const struct held_leases *leases)
{
    /* The leases of one pool differ only if the queue's lease-ttl was changed between them. */
    if (leases->count == 0) {
        return 0;
    }
    return smaller(held_lease_ttl_ms(leases->items[0]),
                   held_lease_ttl_ms(leases->items[leases->count - 1]));
}

blockq_status acker_send(struct acker *acker, struct held_leases *leases, uint64_t now_ms)
{
    if (!connection_is_ready(&acker->connection, now_ms)) {
        return BLOCKQ_OK;
    }

    acker->sent_count = 0;
    acker->answered_count = 0;
    acker->sent_at_ms = now_ms;

    blockq_status status = blockq_client_set_number(
        acker->connection.client, BLOCKQ_CLIENT_LEASE_TTL_MS, shortest_ttl_ms(leases));
    for (size_t i = 0; status == BLOCKQ_OK && i < leases->count; i++) {
        if (!leases->items[i]->ended) {
            status = send_updates(acker, leases->items[i], now_ms);
        }
    }
    return status;
}

static void lose_lease(struct acker *acker, struct held_lease *held)
{
    held->ended = true;
    acker->lost_count++;
    output_note(acker->connection.output,
                "lost the lease on block %" PRIu64 ", which ran out or was removed; its work stops",
                blockq_lease_block(held->lease));
}

static void take_confirmation(struct acker *acker, const struct update *update)
{
    struct held_lease *held = update->held;
    switch (update->kind) {
    case UPDATE_ACK:
        buffer_consume(&held->acks, update->record_count * sizeof(size_t));
        acker->done_count += update->record_count;
        break;
    case UPDATE_DEAD_LETTER:
        buffer_consume(&held->dead_letters, sizeof(struct dead_letter));
        break;
    case UPDATE_EXTEND:
        held_lease_renew(held, acker->sent_at_ms);
        break;
    case UPDATE_GIVE_BACK:
        held->ended = true;
        break;
    }

    assert(held->unfinished >= update->record_count);
    held->unfinished -= update->record_count;
    held->ended |= held->unfinished == 0;
}

/*
 * The request was resent and got STALE: either its first attempt worked, or the lease is lost. Only
 * an extension can tell, since repeating one is harmless. No record starts until it has.
 */
static void resolve_doubt(struct acker *acker, const struct update *update)
{
    if (update->kind == UPDATE_EXTEND) {
        lose_lease(acker, update->held);
        return;
    }

    take_confirmation(acker, update);
    update->held->extend_at_ms = 0;
    update->held->expires_at_ms = 0;
}

/* The record stays in its block, which the broker parks when it is nacked. */
static void fail_instead_of_dead_letter(struct acker *acker, struct held_lease *held)
{
    output_note(acker->connection.output, "cannot dead-letter record %zu of block %" PRIu64 ": %s",
                first_dead_letter(held)->index, blockq_lease_block(held->lease),
                blockq_client_message(acker->connection.client));
    held_lease_keep_failed(held, 1, first_dead_letter(held)->reason);
    buffer_consume(&held->dead_letters, sizeof(struct dead_letter));
}

static bool is_dead_letter_refusal(blockq_status status)
{
    return status == BLOCKQ_FULL || status == BLOCKQ_INVALID || status == BLOCKQ_TOOBIG ||
           status == BLOCKQ_CORRUPT;
}

static blockq_status take_acker_reply(struct acker *acker, const struct update *update,
                                      blockq_status status, uint64_t now_ms)
{
    if (status == BLOCKQ_OK) {
        take_confirmation(acker, update);
    } else if (status == BLOCKQ_STALE) {
        lose_lease(acker, update->held);
    } else if (status == BLOCKQ_IN_DOUBT) {
        if (blockq_client_doubt(acker->connection.client) != BLOCKQ_DOUBT_RESEND_REFUSED) {
            return BLOCKQ_UNREACHABLE;
        }
        resolve_doubt(acker, update);
    } else if (update->kind == UPDATE_DEAD_LETTER && is_dead_letter_refusal(status)) {
        fail_instead_of_dead_letter(acker, update->held);
    } else if (!connection_retry_later(&acker->connection, status, now_ms)) {
        return status;
    }
    return BLOCKQ_OK;
}

blockq_status acker_receive(struct acker *acker, uint64_t now_ms)
{
    blockq_status status = BLOCKQ_OK;
    while (status == BLOCKQ_OK) {
        blockq_status answer = connection_receive(&acker->connection, NULL);
        if (answer == BLOCKQ_AGAIN) {
            break;
        }

        assert(acker->answered_count < acker->sent_count);
        const struct update *update = &acker->batch[acker->answered_count++];
        assert(update->held->requests > 0);
        update->held->requests--;
        if (!update->held->ended) {
            status = take_acker_reply(acker, update, answer, now_ms);
        }
    }
    return status;
}

void acker_abandon(struct acker *acker, struct held_leases *leases)
{
    blockq_client_reset(acker->connection.client);
    for (size_t i = 0; i < leases->count; i++) {
        leases->items[i]->ended = true;
        leases->items[i]->requests = 0;
    }
}
