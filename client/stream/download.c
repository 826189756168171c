#include "client/stream/download.h"

#include <inttypes.h>

#include "client/dispatch/client.h"
#include "common/clock.h"

/* So that one renewal can fail without the pin running out. */
#define RENEWALS_PER_TTL 3

/* Pages are sized by the blocks of the one before. The broker ends any page at 16 MiB. */
#define PAGE_BYTES        (4 * MIB)
#define FIRST_PAGE_BLOCKS 4

/* After each wait, a version that was deleted meanwhile shows. */
#define FOLLOW_WAIT_MS 2000

void pin_add_options(const struct pin *pin, blockq_request *request)
{
    request_add_if_set(request, "VERSION", pin->version);
    request_add_if_set(request, "AT", pin->time_us);
}

static blockq_request *request_for(const char *command, const struct pin *pin)
{
    blockq_request *request = request_about(command, pin->name);
    pin_add_options(pin, request);
    request_add_if_set(request, "PIN", pin->id);
    return request;
}

static blockq_request *pin_request(const struct pin *pin)
{
    blockq_request *request = request_for("FILE.PIN", pin);
    blockq_request_add_option(request, "TTL", pin->ttl_ms);
    return request;
}

/* A failure is not reported from here: if it costs any data, the read that needs it says so. */
static void *renew(void *argument)
{
    struct pin *pin = argument;
    uint64_t interval_ms = larger(1, pin->ttl_ms / RENEWALS_PER_TTL);
    while (!pin->is_ending) {
        if (!wakeup_wait(&pin->renewer->interruption, NULL, clock_uptime_ms() + interval_ms)) {
            blockq_client_call(pin->renewer, pin_request(pin), NULL);
        }
    }
    return NULL;
}

blockq_status pin_take(struct pin *pin)
{
    blockq_reply *grant = NULL;
    blockq_status status = blockq_client_call(pin->client, pin_request(pin), &grant);
    if (status != BLOCKQ_OK) {
        return status;
    }
    pin->id = number_of(reply_number(grant, "pin"));
    pin->version = number_of(reply_number(grant, "version"));
    pin->time_us = number_of(reply_number(grant, "time"));
    blockq_reply_free(grant);

    pin->renewer = blockq_client_copy(pin->client);
    if (pin->renewer == NULL) {
        return failure_no_memory(&pin->client->failure);
    }
    blockq_client_set_number(pin->renewer, BLOCKQ_CLIENT_LEASE_TTL_MS, pin->ttl_ms);
    status = background_start(&pin->thread, renew, pin, &pin->client->failure);
    pin->is_renewing = status == BLOCKQ_OK;
    return status;
}

void pin_release(struct pin *pin)
{
    if (pin->is_renewing) {
        pin->is_ending = true;
        blockq_client_interrupt(pin->renewer);
        pthread_join(pin->thread, NULL);
    }
    blockq_client_free(pin->renewer);
    if (pin->id.is_set) {
        client_call_on_close(pin->client, request_for("FILE.UNPIN", pin));
    }
}

static const blockq_reply *block_at(const blockq_reply *page, size_t index)
{
    return blockq_reply_element(blockq_reply_find(page, "blocks"), index);
}

blockq_request *pin_list_request(const struct pin *pin, uint64_t from, struct number end_id,
                                 uint64_t count)
{
    blockq_request *request = request_about("BLOCK.LIST", pin->name);
    pin_add_options(pin, request);
    blockq_request_add_option(request, "FROM", from);
    blockq_request_add_option(request, "COUNT", count);
    request_add_if_set(request, "TO", end_id);
    return request;
}

static blockq_request *list_request(const struct download *download, uint64_t from, uint64_t count)
{
    /* A reader that follows must see a block past its end, to learn that those before are gone. */
    struct number end_id = download->follows ? (struct number){0} : download->end_id;
    return pin_list_request(download->pin, from, end_id, count);
}

static bool is_past_end(const struct download *download, uint64_t id)
{
    return id >= number_or(download->end_id, BLOCK_ID_MAX + 1);
}

/* True if the offset lies beyond this page. */
static bool skip_page(struct download *download, const blockq_reply *page)
{
    for (size_t i = 0; block_at(page, i) != NULL; i++) {
        uint64_t size = reply_number(block_at(page, i), "size");
        if (size > download->skip_bytes) {
            return false;
        }
        download->skip_bytes -= size;
        download->next_id = reply_number(block_at(page, i), "block") + 1;
        download->blocks++;
    }
    if (reply_has_next(page)) {
        download->next_id = reply_number(page, "next");
    }
    return reply_has_next(page);
}

blockq_status download_seek(struct download *download)
{
    blockq_status status = BLOCKQ_OK;
    bool has_more = download->skip_bytes > 0;
    while (has_more && !is_past_end(download, download->next_id)) {
        blockq_request *request = list_request(download, download->next_id, REPLY_COUNT_MAX);
        blockq_reply *page = NULL;
        status = blockq_client_call(download->pin->client, request, &page);
        has_more = skip_page(download, page);
        blockq_reply_free(page);
    }
    download->page_id = download->next_id;
    return status;
}

static blockq_status ask_for_page(const struct download *download, uint64_t count)
{
    blockq_request *request = list_request(download, download->page_id, count);
    if (download->follows) {
        blockq_request_add_option(request, "WAIT", FOLLOW_WAIT_MS);
    }
    blockq_request_add_text(request, "DATA");
    return blockq_client_send(download->pin->client, request);
}

/* Notes where the next page begins, and returns how many blocks it should have. */
static uint64_t plan_next_page(struct download *download)
{
    const blockq_reply *page = download->page;
    uint64_t largest = 0;
    for (size_t i = 0; block_at(page, i) != NULL; i++) {
        largest = larger(largest, reply_number(block_at(page, i), "size"));
        download->page_id = reply_number(block_at(page, i), "block") + 1;
    }
    if (reply_has_next(page)) {
        download->page_id = reply_number(page, "next");
    }
    download->is_last_page =
        is_past_end(download, download->page_id) || (!reply_has_next(page) && !download->follows);
    return larger(1, smaller(PAGE_BYTES / larger(largest, 1), REPLY_COUNT_MAX));
}

static blockq_status fetch_page(struct download *download)
{
    blockq_client *client = download->pin->client;
    blockq_reply_free(download->page);
    download->page = NULL;
    download->index = 0;

    blockq_status status = BLOCKQ_OK;
    if (blockq_client_pending(client) == 0) {
        status = ask_for_page(download, FIRST_PAGE_BLOCKS);
    }
    if (status == BLOCKQ_OK) {
        status = blockq_client_receive(client, BLOCKQ_FOREVER, &download->page);
    }
    if (status != BLOCKQ_OK) {
        return status;
    }

    uint64_t count = plan_next_page(download);
    if (!download->is_last_page) {
        status = ask_for_page(download, count);
        router_write(&client->router);
    }
    return status;
}

static blockq_status report_gap(struct download *download, uint64_t id)
{
    uint64_t first = download->next_id;
    download->next_id = smaller(id, number_or(download->end_id, id));
    return failure_set(&download->pin->client->failure, BLOCKQ_GAP,
                       "blocks %" PRIu64 " to %" PRIu64 " were removed before they could be "
                       "read, or never written",
                       first, download->next_id - 1);
}

blockq_status download_next(struct download *download, struct slice *bytes)
{
    *bytes = slice_at(NULL, 0);
    if (is_past_end(download, download->next_id)) {
        return BLOCKQ_OK;
    }
    while (block_at(download->page, download->index) == NULL) {
        if (download->is_last_page) {
            return BLOCKQ_OK;
        }
        blockq_status status = fetch_page(download);
        if (status != BLOCKQ_OK) {
            return status;
        }
    }

    const blockq_reply *block = block_at(download->page, download->index);
    uint64_t id = reply_number(block, "block");
    if (download->follows && id > download->next_id) {
        return report_gap(download, id);
    }
    *bytes = reply_slice(block, "data");
    if (bytes->data == NULL) {
        return failure_set(&download->pin->client->failure, BLOCKQ_CORRUPT,
                           "the broker could not read block %" PRIu64, id);
    }
    download->index++;
    download->blocks++;
    download->next_id = id + 1;

    size_t skipped = smaller(download->skip_bytes, bytes->size);
    download->skip_bytes -= skipped;
    *bytes = slice_after(*bytes, skipped);
    return BLOCKQ_OK;
}
