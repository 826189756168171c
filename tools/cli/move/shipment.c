#include "tools/cli/move/shipment.h"

#include <inttypes.h>
#include <stdio.h>
#include <xxhash.h>

#include "tools/cli/files/key.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/stop.h"

#define PUSHES_IN_FLIGHT 1024

/* What one push holds: a block, or with --split, that record of it. */
struct piece {
    size_t block;
    size_t record;
};

static const blockq_reply *block_at(const struct shipment *shipment, size_t index)
{
    return blockq_reply_element(shipment->blocks, index);
}

static bool is_unfinished(const blockq_reply *records, size_t index)
{
    return blockq_reply_type(blockq_reply_element(records, index)) != BLOCKQ_TYPE_NULL;
}

/* The piece itself, or else the next whose record is unfinished. */
static struct piece first_from(const struct shipment *shipment, struct piece piece)
{
    while (shipment->move->split && piece.block < shipment->count) {
        const blockq_reply *records = blockq_reply_find(block_at(shipment, piece.block), "records");
        if (is_unfinished(records, piece.record)) {
            break;
        }
        if (++piece.record >= blockq_reply_count(records)) {
            piece = (struct piece){.block = piece.block + 1};
        }
    }
    return piece;
}

static struct piece after(const struct shipment *shipment, struct piece piece)
{
    if (!shipment->move->split) {
        return (struct piece){.block = piece.block + 1};
    }
    piece.record++;
    return first_from(shipment, piece);
}

static struct key key_of(const struct shipment *shipment, struct piece piece)
{
    const struct move *move = shipment->move;
    const blockq_reply *block = block_at(shipment, piece.block);
    struct key key;
    snprintf(key.text, sizeof key.text, "%s:%016" PRIx64 ":%" PRIu64 ":%s:%" PRIu64 ":%zu",
             move->split ? "split" : "move", (uint64_t)XXH3_64bits(move->from, strlen(move->from)),
             reply_number(block, "version"), reply_text(block, "block"),
             reply_number(block, "time"), piece.record);
    return key;
}

static blockq_request *push_request(const struct shipment *shipment, struct piece piece,
                                    const char *earlier_key)
{
    const blockq_reply *block = block_at(shipment, piece.block);
    blockq_request *request = broker_request("QUEUE.PUSH", shipment->move->to);
    broker_add_text(request, "KEY", key_of(shipment, piece).text);
    broker_add_text(request, "AFTER", earlier_key);

    /* A push's delay is the producer's wish. A back-off goes with the count that caused it. */
    if (reply_number(block, "due") > 0 && reply_number(block, "deliveries") == 0) {
        blockq_request_add_option(request, "DELAY", reply_number(block, "due"));
    }

    blockq_request_add_text(request, "RECORDS");
    const blockq_reply *records = blockq_reply_find(block, "records");
    size_t end = shipment->move->split ? piece.record + 1 : blockq_reply_count(records);
    for (size_t i = piece.record; i < end; i++) {
        if (is_unfinished(records, i)) {
            struct slice record = reply_bytes(blockq_reply_element(records, i));
            blockq_request_add_bytes(request, record.data, record.size);
        }
    }
    return request;
}

/* AFTER keeps the rest out, and so the order, if one is refused. */
static blockq_status send_pushes(blockq_client *client, const struct shipment *shipment,
                                 struct piece piece)
{
    struct key earlier = {0};
    blockq_status status = BLOCKQ_OK;
    while (status == BLOCKQ_OK && piece.block < shipment->count &&
           blockq_client_pending(client) < PUSHES_IN_FLIGHT) {
        status = blockq_client_send(client, push_request(shipment, piece, earlier.text));
        earlier = key_of(shipment, piece);
        piece = after(shipment, piece);
    }
    return status;
}

/*
 * Takes `next` past what is stored. A CONFLICT is either an AFTER, which the next round does
 * without, or a key under which an earlier run stored the block, when it had more records.
 */
static enum exit_code push_round(blockq_client *client, const struct shipment *shipment,
                                 struct piece *next)
{
    blockq_status status = send_pushes(client, shipment, *next);
    bool has_after = false;
    while (status == BLOCKQ_OK && blockq_client_pending(client) > 0) {
        status = blockq_client_receive(client, BLOCKQ_FOREVER, NULL);
        if (status == BLOCKQ_OK || (status == BLOCKQ_CONFLICT && !has_after)) {
            *next = after(shipment, *next);
        }
        has_after = true;
    }
    enum exit_code code = status == BLOCKQ_CONFLICT ? EXIT_OK : broker_check(client, status);
    if (blockq_client_pending(client) > 0) {
        blockq_client_reset(client);
    }
    return code;
}

static blockq_request *lease_request(const struct move *move, const char *command,
                                     const blockq_reply *block)
{
    blockq_request *request = broker_request(command, move->from);
    blockq_request_add_text(request, reply_text(block, "token"));
    return request;
}

static blockq_request *removal_request(const struct move *move, const blockq_reply *block)
{
    if (reply_has(block, "token")) {
        return lease_request(move, "QUEUE.ACK", block);
    }
    blockq_request *request = broker_request("BLOCK.DELETE", move->from);
    blockq_request_add_text(request, reply_text(block, "block"));
    blockq_request_add_option(request, "VERSION", reply_number(block, "version"));
    blockq_request_add_option(request, "IF-TIME", reply_number(block, "time"));
    return request;
}

static blockq_status send_settlements(blockq_client *client, const struct shipment *shipment,
                                      size_t stored)
{
    blockq_status status = BLOCKQ_OK;
    for (size_t i = 0; status == BLOCKQ_OK && i < shipment->count; i++) {
        const blockq_reply *block = block_at(shipment, i);
        if (i < stored) {
            status = blockq_client_send(client, removal_request(shipment->move, block));
        } else if (reply_has(block, "token")) {
            status =
                blockq_client_send(client, lease_request(shipment->move, "QUEUE.RELEASE", block));
        }
    }
    return status;
}

static enum exit_code settle(blockq_client *client, const struct shipment *shipment, size_t stored,
                             uint64_t *moved)
{
    blockq_status status = send_settlements(client, shipment, stored);
    for (size_t i = 0; status == BLOCKQ_OK && blockq_client_pending(client) > 0; i++) {
        status = blockq_client_receive(client, BLOCKQ_FOREVER, NULL);
        bool was_taken = status == BLOCKQ_STALE || status == BLOCKQ_CONFLICT;
        if (was_taken && i < stored) {
            report_note("another client took block %s of '%s' while it was copied, so its records "
                        "may be delivered twice",
                        reply_text(block_at(shipment, i), "block"), shipment->move->from);
        }

        /* In doubt on a live connection is a resend that found its work done. */
        if (was_taken || (status == BLOCKQ_IN_DOUBT && blockq_client_is_connected(client))) {
            status = BLOCKQ_OK;
        }
        *moved += status == BLOCKQ_OK && i < stored ? 1 : 0;
    }
    return broker_check(client, status);
}

enum exit_code shipment_deliver(blockq_client *client, const struct shipment *shipment,
                                uint64_t *moved)
{
    struct piece next = first_from(shipment, (struct piece){0});
    enum exit_code code = EXIT_OK;
    while (code == EXIT_OK && next.block < shipment->count) {
        code =
            stop_is_overdue(STOP_GRACE_MS) ? stop_exit_code() : push_round(client, shipment, &next);
    }
    enum exit_code settled = settle(client, shipment, next.block, moved);
    return code != EXIT_OK ? code : settled;
}
