#include "tools/cli/move/ferry.h"

#include "common/bounds.h"
#include "common/units.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/listing.h"
#include "tools/cli/frame/progress.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/stop.h"
#include "tools/cli/frame/watchdog.h"
#include "tools/cli/move/shipment.h"
#include "tools/cli/queue/leases.h"

/* Longer than a failover, yet short, since the blocks of a move that was killed wait it out. */
#define LEASE_TTL_MS 15000

/* A key must outlast the minute for which a lost push is resent. */
#define DEDUP_WINDOW_MS_MIN 120000

#define PEEK_BLOCKS 64

/* Ready blocks are leased, which keeps workers off them. The others can only be peeked at. */
enum handling {
    HANDLING_NONE,
    HANDLING_LEASE,
    HANDLING_PEEK,
};

struct ferry {
    blockq_client *client;
    const struct move *move;
    struct option_value version; /* that is being moved; without `text`, all */
    uint64_t moved;
    struct progress progress;
};

static enum exit_code check_dedup_window(const struct ferry *ferry)
{
    const char *to = ferry->move->to;
    uint64_t window_ms = 0;
    enum exit_code code = queue_policy_number(ferry->client, to, "dedup-window", &window_ms);
    if (code == EXIT_OK && window_ms < DEDUP_WINDOW_MS_MIN) {
        return report_failure(EXIT_USAGE,
                              "a move across shards relies on keys, so '%s' needs a dedup-window "
                              "of at least %s; see 'blockq set'",
                              to, units_duration(DEDUP_WINDOW_MS_MIN).text);
    }
    return code;
}

static uint64_t blocks_left(const struct ferry *ferry)
{
    return ferry->move->blocks_max - ferry->moved;
}

static enum exit_code ship(struct ferry *ferry, const blockq_reply *blocks, size_t count)
{
    struct shipment shipment = {.move = ferry->move, .blocks = blocks, .count = count};
    enum exit_code code = shipment_deliver(ferry->client, &shipment, &ferry->moved);
    if (progress_due(&ferry->progress)) {
        progress_show("moved %s", units_count(ferry->moved, "block").text);
    }
    return code;
}

static enum exit_code ship_leased(struct ferry *ferry, const blockq_reply *blocks)
{
    struct leases leases;
    struct keeper keeper;
    leases_init(&leases, ferry->move->from);
    enum exit_code code = leases_add(&leases, blocks);
    if (code == EXIT_OK) {
        code = keeper_start(&keeper, ferry->client, &leases);
    }
    if (code == EXIT_OK) {
        code = ship(ferry, blocks, blockq_reply_count(blocks));
        keeper_stop(&keeper);
    }
    leases_free(&leases);
    return code;
}

static enum exit_code fetch(const struct ferry *ferry, blockq_request *request,
                            blockq_reply **blocks)
{
    if (stop_requested()) {
        blockq_request_free(request);
        return stop_exit_code();
    }
    broker_add_option(request, "VERSION", &ferry->version);
    return broker_call(ferry->client, request, blocks);
}

static enum exit_code move_ready(struct ferry *ferry, uint64_t until_us)
{
    enum exit_code code = EXIT_OK;
    for (bool goes_on = true; goes_on && code == EXIT_OK && blocks_left(ferry) > 0;) {
        blockq_request *request = broker_request("QUEUE.LEASE", ferry->move->from);
        blockq_request_add_text(request, "DRAIN");
        blockq_request_add_option(request, "TTL", LEASE_TTL_MS);
        blockq_request_add_option(request, "UNTIL", until_us);
        blockq_request_add_option(request, "COUNT", smaller(blocks_left(ferry), REPLY_COUNT_MAX));

        blockq_reply *blocks = NULL;
        code = fetch(ferry, request, &blocks);
        goes_on = blockq_reply_count(blocks) > 0;
        if (goes_on) {
            code = ship_leased(ferry, blocks);
        }
        blockq_reply_free(blocks);
    }
    return code;
}

static enum handling handling_of(const struct move *move, const blockq_reply *block)
{
    const char *state = reply_text(block, "state");
    if (strcmp(state, "leased") == 0 || !reply_has(block, "records") ||
        reply_number(block, "time") > move->until_us ||
        (move->parked_only && strcmp(state, "parked") != 0)) {
        return HANDLING_NONE;
    }
    return strcmp(state, "ready") == 0 ? HANDLING_LEASE : HANDLING_PEEK;
}

/* Moves the first blocks of a page that are alike, and gives the last of them. */
static enum exit_code move_run(struct ferry *ferry, const blockq_reply *page,
                               const blockq_reply **last)
{
    enum handling handling = handling_of(ferry->move, blockq_reply_element(page, 0));
    size_t count = 1;
    while (count < blockq_reply_count(page) &&
           handling_of(ferry->move, blockq_reply_element(page, count)) == handling) {
        count++;
    }
    *last = blockq_reply_element(page, count - 1);

    if (handling == HANDLING_LEASE) {
        return move_ready(ferry, reply_number(*last, "time"));
    }
    return handling == HANDLING_PEEK ? ship(ferry, page, smaller(count, blocks_left(ferry)))
                                     : EXIT_OK;
}

/* Goes through one version block by block, so that those which are not ready keep their place. */
static enum exit_code move_in_order(struct ferry *ferry, uint64_t end_id)
{
    enum exit_code code = EXIT_OK;
    for (uint64_t next_id = 0; code == EXIT_OK && next_id < end_id && blocks_left(ferry) > 0;) {
        blockq_request *request = broker_request("QUEUE.PEEK", ferry->move->from);
        blockq_request_add_option(request, "FROM", next_id);
        blockq_request_add_option(request, "COUNT", PEEK_BLOCKS);

        blockq_reply *page = NULL;
        const blockq_reply *last = NULL;
        code = fetch(ferry, request, &page);
        if (blockq_reply_count(page) > 0) {
            code = move_run(ferry, page, &last);
        }
        next_id = last != NULL ? reply_number(last, "block") + 1 : end_id;
        blockq_reply_free(page);
    }
    return code;
}

static enum exit_code move_version(const struct invocation *call, const blockq_reply *version,
                                   void *context)
{
    (void)call;
    struct ferry *ferry = context;
    const struct option_value *wanted = ferry->move->version;
    uint64_t number = reply_number(version, "version");
    if (strcmp(reply_text(version, "state"), "live") != 0 ||
        (wanted->given && wanted->number != number)) {
        return EXIT_OK;
    }
    ferry->version = (struct option_value){.given = true, .text = "", .number = number};

    blockq_reply *info = NULL;
    enum exit_code code = fetch(ferry, broker_request("FILE.INFO", ferry->move->from), &info);
    uint64_t end_id = reply_number(info, "next");
    blockq_reply_free(info);
    return code == EXIT_OK ? move_in_order(ferry, end_id) : code;
}

static blockq_request *versions_request(const struct invocation *call, const blockq_reply *previous)
{
    (void)previous;
    return broker_request("FILE.VERSIONS", call->operands[0]);
}

static enum exit_code move_all(const struct invocation *call, struct ferry *ferry,
                               const struct queue_state *state)
{
    static const struct listing VERSIONS = {.items = "versions", .request = versions_request};
    if (state->parked > 0 || (state->delayed > 0 && !ferry->move->parked_only)) {
        return listing_walk(call, &VERSIONS, move_version, ferry);
    }
    return ferry->move->parked_only ? EXIT_OK : move_ready(ferry, ferry->move->until_us);
}

enum exit_code ferry_blocks(const struct invocation *call, const struct move *move,
                            const struct queue_state *state, uint64_t *moved)
{
    struct ferry ferry = {
        .client = call->client,
        .move = move,
        .version = *move->version,
        .progress = progress_start(),
    };
    struct ticker watchdog;
    enum exit_code code = check_dedup_window(&ferry);
    if (code == EXIT_OK) {
        code = watchdog_start(&watchdog, broker_give_up_if_overdue, call->client);
    }
    if (code != EXIT_OK) {
        return code;
    }

    code = move_all(call, &ferry, state);
    ticker_stop(&watchdog);
    progress_erase();
    *moved = ferry.moved;
    if (code != EXIT_OK) {
        report_note("stopped after %s; nothing is lost, and within the dedup-window of '%s' the "
                    "same command moves the rest and doubles nothing",
                    units_count(*moved, "block").text, move->to);
    }
    return code;
}
