#include "tools/cli/push/wait.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/records/id.h"
#include "common/units.h"
#include "tools/cli/calls/broker.h"
#include "tools/cli/terminal/report.h"
#include "tools/cli/terminal/stop.h"

/* How many requests are pipelined, and how long each waits before it is sent again. */
#define PIPELINED_MAX   256
#define REQUEST_WAIT_MS 20000

struct range {
    uint64_t version;
    uint64_t first;
    uint64_t end;
};

struct asked_block {
    uint64_t version;
    uint64_t block;
    uint64_t dead; /* the most that an answer has counted */
};

struct wait {
    blockq_client *client;
    const char *queue;
    struct awaited *awaited;
    struct slice ranges; /* those after `range` */
    struct range range;  /* what is left of the current one */
    uint64_t finished_blocks;

    /* A ring of the outstanding requests. Both numbers only rise. */
    struct asked_block asked[PIPELINED_MAX];
    uint64_t sent;
    uint64_t answered;
};

void awaited_free(struct awaited *awaited)
{
    buffer_free(&awaited->ranges);
}

void awaited_add(struct awaited *awaited, const char *id)
{
    struct record_id place;
    if (!record_id_parse(slice_of(id), &place) || place.index > 0) {
        return;
    }
    awaited->blocks++;

    struct buffer *ranges = &awaited->ranges;
    if (ranges->size > 0) {
        struct range *last = (struct range *)(void *)(ranges->data + ranges->size) - 1;
        if (last->version == place.version && last->end == place.block) {
            last->end++;
            return;
        }
    }
    struct range range = {.version = place.version, .first = place.block, .end = place.block + 1};
    buffer_append(ranges, &range, sizeof range);
}

enum exit_code wait_check(blockq_client *client, const char *queue, bool is_topic)
{
    if (is_topic) {
        return report_failure(EXIT_USAGE,
                              "'%s' is a topic, whose records are worked in its subscribers, so "
                              "--wait cannot wait for them; nothing was pushed",
                              queue);
    }
    blockq_status status = blockq_queue_await(client, queue, 0, 0, NULL, NULL);
    if (status == BLOCKQ_ERR) {
        return report_failure(EXIT_FAILED, "this broker is too old for --wait; nothing was pushed");
    }
    return status == BLOCKQ_NOTFOUND ? EXIT_OK : broker_check(client, status);
}

static blockq_status ask(struct wait *wait, struct asked_block block)
{
    blockq_request *request = broker_request("QUEUE.AWAIT", wait->queue);
    blockq_request_add_number(request, block.version);
    blockq_request_add_number(request, block.block);
    blockq_request_add_option(request, "WAIT", REQUEST_WAIT_MS);
    wait->asked[wait->sent++ % PIPELINED_MAX] = block;
    return blockq_client_send(wait->client, request);
}

static blockq_status fill_pipeline(struct wait *wait)
{
    struct range *range = &wait->range;
    blockq_status status = BLOCKQ_OK;
    while (status == BLOCKQ_OK && wait->sent - wait->answered < PIPELINED_MAX &&
           (range->first < range->end || wait->ranges.size > 0)) {
        if (range->first == range->end) {
            memcpy(range, wait->ranges.data, sizeof *range);
            wait->ranges = slice_after(wait->ranges, sizeof *range);
        }
        status =
            ask(wait, (struct asked_block){.version = range->version, .block = range->first++});
    }
    return status;
}

/* OK too if none came in time to check for a stop. */
static blockq_status take_answer(struct wait *wait)
{
    blockq_reply *counts = NULL;
    blockq_status status = blockq_client_receive(wait->client, STOP_CHECK_MS, &counts);
    if (status != BLOCKQ_OK) {
        return status == BLOCKQ_AGAIN ? BLOCKQ_OK : status;
    }
    struct asked_block block = wait->asked[wait->answered++ % PIPELINED_MAX];
    uint64_t dead = larger(block.dead, field_number(counts, "dead"));
    bool is_finished = field_number(counts, "unfinished") == 0;
    blockq_reply_free(counts);

    wait->awaited->dead += dead - block.dead;
    block.dead = dead;
    wait->finished_blocks += is_finished;
    return is_finished ? BLOCKQ_OK : ask(wait, block);
}

static enum exit_code wait_for_all(struct wait *wait)
{
    uint64_t blocks = wait->awaited->blocks;
    struct progress progress = progress_start();
    blockq_status status = BLOCKQ_OK;
    while (status == BLOCKQ_OK && wait->finished_blocks < blocks) {
        if (stop_requested()) {
            return stop_report();
        }
        if (progress_due(&progress)) {
            progress_show("waiting: %" PRIu64 " of %s finished", wait->finished_blocks,
                          units_count(blocks, "block").text);
        }
        status = fill_pipeline(wait);
        status = status == BLOCKQ_OK ? take_answer(wait) : status;
    }
    progress_erase();
    return broker_check(wait->client, status);
}

enum exit_code wait_for_blocks(blockq_client *client, const char *queue, struct awaited *awaited)
{
    struct wait wait = {
        .client = client,
        .queue = queue,
        .awaited = awaited,
        .ranges = buffer_slice(&awaited->ranges),
    };
    fflush(stdout);
    enum exit_code code = awaited->ranges.failed ? report_no_memory() : wait_for_all(&wait);
    if (code != EXIT_OK) {
        report_note("all records are stored; only the wait for them has ended");
        return code;
    }

    awaited->is_finished = true;
    if (awaited->dead > 0) {
        return report_failure(EXIT_RECORDS_FAILED, "%s went to the dead-letter queue of '%s'",
                              units_count(awaited->dead, "record").text, queue);
    }
    return EXIT_OK;
}
