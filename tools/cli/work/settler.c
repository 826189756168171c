#include "tools/cli/work/settler.h"

#include <inttypes.h>
#include <stdio.h>

#include "tools/cli/frame/broker.h"

static blockq_request *request_about(const struct settler *settler, const char *command,
                                     const struct holding *holding)
{
    blockq_request *request = broker_request(command, settler->queue);
    blockq_request_add_text(request, blockq_lease_token(holding->lease));
    return request;
}

static blockq_status send_call(struct settler *settler, blockq_request *request, struct call call)
{
    blockq_status status = blockq_client_send(settler->link.client, request);
    if (status == BLOCKQ_OK) {
        settler->calls[settler->call_count++] = call;
        call.holding->calls++;
    }
    return status;
}

static blockq_status send_ack(struct settler *settler, struct holding *holding)
{
    const size_t *indexes = (const void *)holding->acks.data;
    size_t count = holding_ack_count(holding);
    blockq_request *request = request_about(settler, "QUEUE.ACK", holding);
    blockq_request_add_text(request, "RECORDS");
    for (size_t i = 0; i < count; i++) {
        blockq_request_add_number(request, indexes[i]);
    }
    return send_call(settler, request,
                     (struct call){.kind = CALL_ACK, .holding = holding, .record_count = count});
}

static const struct dead_letter *first_dead_letter(const struct holding *holding)
{
    return (const void *)holding->dead_letters.data;
}

static blockq_status send_dead_letter(struct settler *settler, struct holding *holding)
{
    blockq_request *request = request_about(settler, "QUEUE.NACK", holding);
    blockq_request_add_text(request, "REASON");
    blockq_request_add_text(request, first_dead_letter(holding)->reason);
    blockq_request_add_text(request, "DEAD");
    blockq_request_add_option(request, "RECORDS", first_dead_letter(holding)->index);
    struct call call = {.kind = CALL_DEAD_LETTER, .holding = holding, .record_count = 1};
    return send_call(settler, request, call);
}

static blockq_status send_extension(struct settler *settler, struct holding *holding)
{
    blockq_request *request = request_about(settler, "QUEUE.EXTEND", holding);
    blockq_request_add_option(request, "TTL", holding_ttl_ms(holding));
    return send_call(settler, request, (struct call){.kind = CALL_EXTEND, .holding = holding});
}

/*
 * A nack counts against every unfinished record, so a block in which some never had their turn is
 * released instead. In strict order those must wait behind the failed one in any case.
 */
static blockq_status send_back(struct settler *settler, struct holding *holding)
{
    bool nack = holding->failed > 0 && (holding->strict || holding->failed == holding->unfinished);
    blockq_request *request =
        request_about(settler, nack ? "QUEUE.NACK" : "QUEUE.RELEASE", holding);
    if (nack) {
        blockq_request_add_text(request, "REASON");
        blockq_request_add_text(request, holding->reason);
    }
    return send_call(settler, request, (struct call){.kind = CALL_GIVE_BACK, .holding = holding});
}

static blockq_status send_news_of(struct settler *settler, struct holding *holding, uint64_t now_ms)
{
    bool has_acks = holding_ack_count(holding) > 0;
    bool has_dead_letters = holding_dead_letter_count(holding) > 0;
    if (!has_acks && !has_dead_letters && holding->running == 0 && !holding_has_work(holding)) {
        return send_back(settler, holding);
    }

    blockq_status status = has_acks ? send_ack(settler, holding) : BLOCKQ_OK;
    if (status == BLOCKQ_OK && has_dead_letters) {
        status = send_dead_letter(settler, holding);
    }
    if (status == BLOCKQ_OK && now_ms >= holding->extend_at_ms) {
        status = send_extension(settler, holding);
    }
    return status;
}

/* 0 if no lease is held. */
static uint64_t shortest_ttl_ms(const struct holdings *holdings)
{
    /* The leases of one pool differ only if the queue's lease-ttl was changed between them. */
    if (holdings->count == 0) {
        return 0;
    }
    return smaller(holding_ttl_ms(holdings->items[0]),
                   holding_ttl_ms(holdings->items[holdings->count - 1]));
}

blockq_status settler_send(struct settler *settler, struct holdings *holdings, uint64_t now_ms)
{
    if (!link_is_ready(&settler->link, now_ms)) {
        return BLOCKQ_OK;
    }

    settler->call_count = 0;
    settler->answered_count = 0;
    settler->sent_at_ms = now_ms;

    blockq_status status = blockq_client_set_number(
        settler->link.client, BLOCKQ_CLIENT_LEASE_TTL_MS, shortest_ttl_ms(holdings));
    for (size_t i = 0; status == BLOCKQ_OK && i < holdings->count; i++) {
        if (!holdings->items[i]->over) {
            status = send_news_of(settler, holdings->items[i], now_ms);
        }
    }
    return status;
}

static void lose(struct settler *settler, struct holding *holding)
{
    holding->over = true;
    settler->lost_count++;
    console_note(settler->link.console,
                 "lost the lease on block %" PRIu64
                 ", which ran out or was removed; its work stops",
                 blockq_lease_block(holding->lease));
}

static void confirm(struct settler *settler, const struct call *call)
{
    struct holding *holding = call->holding;
    switch (call->kind) {
    case CALL_ACK:
        buffer_consume(&holding->acks, call->record_count * sizeof(size_t));
        settler->done_count += call->record_count;
        break;
    case CALL_DEAD_LETTER:
        buffer_consume(&holding->dead_letters, sizeof(struct dead_letter));
        break;
    case CALL_EXTEND:
        holding_renew(holding, settler->sent_at_ms);
        break;
    case CALL_GIVE_BACK:
        holding->over = true;
        break;
    }

    holding->unfinished -= call->record_count;
    holding->over |= holding->unfinished == 0;
}

/*
 * The call was resent and got STALE: either its first attempt worked, or the lease is lost. Only
 * an extension can tell, since repeating one is harmless. No record starts until it has.
 */
static void resolve_doubt(struct settler *settler, const struct call *call)
{
    if (call->kind == CALL_EXTEND) {
        lose(settler, call->holding);
        return;
    }

    confirm(settler, call);
    call->holding->extend_at_ms = 0;
    call->holding->expires_at_ms = 0;
}

/* The record stays in its block, which the broker parks when it is nacked. */
static void keep_dead_letter(struct settler *settler, struct holding *holding)
{
    console_note(settler->link.console, "cannot dead-letter record %zu of block %" PRIu64 ": %s",
                 first_dead_letter(holding)->index, blockq_lease_block(holding->lease),
                 blockq_client_message(settler->link.client));
    holding_keep_failed(holding, 1, first_dead_letter(holding)->reason);
    buffer_consume(&holding->dead_letters, sizeof(struct dead_letter));
}

static bool is_refusal_by_target(blockq_status status)
{
    return status == BLOCKQ_FULL || status == BLOCKQ_INVALID || status == BLOCKQ_TOOBIG ||
           status == BLOCKQ_CORRUPT;
}

static blockq_status take_answer(struct settler *settler, const struct call *call,
                                 blockq_status status, uint64_t now_ms)
{
    /* This is the other kind of doubt: the library gave up before any answer came. */
    if (status == BLOCKQ_IN_DOUBT && !blockq_client_is_connected(settler->link.client)) {
        return BLOCKQ_UNREACHABLE;
    }

    if (status == BLOCKQ_OK) {
        confirm(settler, call);
    } else if (status == BLOCKQ_STALE) {
        lose(settler, call->holding);
    } else if (status == BLOCKQ_IN_DOUBT) {
        resolve_doubt(settler, call);
    } else if (call->kind == CALL_DEAD_LETTER && is_refusal_by_target(status)) {
        keep_dead_letter(settler, call->holding);
    } else if (!link_ride_out(&settler->link, status, now_ms)) {
        return status;
    }
    return BLOCKQ_OK;
}

blockq_status settler_receive(struct settler *settler, uint64_t now_ms)
{
    blockq_status status = BLOCKQ_OK;
    while (status == BLOCKQ_OK) {
        blockq_status answer = link_receive(&settler->link, NULL);
        if (answer == BLOCKQ_AGAIN) {
            break;
        }

        const struct call *call = &settler->calls[settler->answered_count++];
        call->holding->calls--;
        if (!call->holding->over) {
            status = take_answer(settler, call, answer, now_ms);
        }
    }
    return status;
}

void settler_abandon(struct settler *settler, struct holdings *holdings)
{
    blockq_client_reset(settler->link.client);
    for (size_t i = 0; i < holdings->count; i++) {
        holdings->items[i]->over = true;
        holdings->items[i]->calls = 0;
    }
}
