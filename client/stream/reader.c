/*
 * The reader. It pins a snapshot of a version, downloads its blocks a page at a time and one page
 * ahead, and passes them through its conversion.
 */
#include "client/stream/reader.h"

#include <inttypes.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "client/dispatch/client.h"
#include "client/stream/encoding.h"
#include "common/clock.h"

/* So that one renewal can fail without the pin running out. */
#define RENEWALS_PER_TTL 3

/* Pages are sized by the blocks of the one before. The broker ends any page at 16 MiB. */
#define PAGE_BYTES        (4 * MIB)
#define FIRST_PAGE_BLOCKS 4

/* After each wait, a version that was deleted meanwhile shows. */
#define FOLLOW_WAIT_MS 2000

#define READER_SETTINGS (BLOCKQ_READER_PIN_TTL_MS + 1)

#define DEFAULT_PIN_TTL_MS 60000
#define PIN_TTL_MS_LONGEST (3600 * MS_PER_SECOND)

#define LATE_SETTING_MESSAGE "a reader's settings come before it is opened"

static const struct number_range RANGES[READER_SETTINGS] = {
    [BLOCKQ_READER_VERSION] = {.what = "the version", .maximum = VERSION_MAX},
    [BLOCKQ_READER_AT_US] = {.what = "the time", .maximum = INT64_MAX},
    [BLOCKQ_READER_FROM] = {.what = "the first block", .maximum = BLOCK_ID_MAX},
    [BLOCKQ_READER_TO] = {.what = "the end of the blocks", .maximum = BLOCK_ID_MAX + 1},
    [BLOCKQ_READER_OFFSET] = {.what = "the offset", .maximum = INT64_MAX},
    [BLOCKQ_READER_LENGTH] = {.what = "the length", .maximum = INT64_MAX},
    [BLOCKQ_READER_FOLLOW] = {.what = "follow", .maximum = 1},
    [BLOCKQ_READER_TEXT] = {.what = "text", .maximum = 1},
    [BLOCKQ_READER_PIN_TTL_MS] = {.what = "the pin's length in ms",
                                  .minimum = 1,
                                  .maximum = PIN_TTL_MS_LONGEST},
};

/* Keeps a snapshot readable. A thread renews it, however slow the reader is. */
struct pin {
    blockq_client *client;    /* failures are left in it */
    struct snapshot snapshot; /* its version and time are set once it is taken */
    uint64_t ttl_ms;

    struct number id;       /* unset if it is not taken */
    blockq_client *renewer; /* connects for the first renewal, which a short read never needs */
    bool is_renewing;
    atomic_bool is_ending;
    pthread_t thread;
};

/* Failures are left in the pin's client. */
struct download {
    const struct pin *pin; /* names the snapshot to read, even if it was not taken */
    bool follows;
    uint64_t next_id; /* all blocks below it were given, or skipped */
    struct number end_id;
    uint64_t skip_bytes;

    uint64_t blocks; /* given or skipped */
    blockq_reply *page;
    size_t index;     /* of the page's next block */
    uint64_t page_id; /* where the next page begins */
    bool is_last_page;
};

struct blockq_reader {
    blockq_client *client; /* it has the latest failure */
    char *name;
    struct number settings[READER_SETTINGS];
    struct encoding encoding; /* without a name until it is set or found */

    bool is_started;
    struct pin pin;
    blockq_reply *info;
    struct download download;
    struct conversion conversion;
    uint64_t bytes_left;
    bool is_at_end;
    struct failure final;
};

void snapshot_add_options(const struct snapshot *snapshot, blockq_request *request)
{
    request_add_if_set(request, "VERSION", snapshot->version);
    request_add_if_set(request, "AT", snapshot->time_us);
}

static blockq_request *request_for(const char *command, const struct pin *pin)
{
    blockq_request *request = request_about(command, pin->snapshot.name);
    snapshot_add_options(&pin->snapshot, request);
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
        if (!client_await_interruption(pin->renewer, NULL, clock_uptime_ms() + interval_ms)) {
            blockq_client_call(pin->renewer, pin_request(pin), NULL);
        }
    }
    return NULL;
}

/* Release it whatever the outcome. */
static blockq_status pin_take(struct pin *pin)
{
    blockq_reply *grant = NULL;
    blockq_status status = blockq_client_call(pin->client, pin_request(pin), &grant);
    if (status != BLOCKQ_OK) {
        return status;
    }
    pin->id = number_of(reply_number(grant, "pin"));
    pin->snapshot.version = number_of(reply_number(grant, "version"));
    pin->snapshot.time_us = number_of(reply_number(grant, "time"));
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

static void pin_release(struct pin *pin)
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

blockq_request *snapshot_list_request(const struct snapshot *snapshot, uint64_t from,
                                      struct number end_id, uint64_t count)
{
    blockq_request *request = request_about("BLOCK.LIST", snapshot->name);
    snapshot_add_options(snapshot, request);
    blockq_request_add_option(request, "FROM", from);
    blockq_request_add_option(request, "COUNT", count);
    request_add_if_set(request, "TO", end_id);
    return request;
}

static blockq_request *list_request(const struct download *download, uint64_t from, uint64_t count)
{
    /* A reader that follows must see a block past its end, to learn that those before are gone. */
    struct number end_id = download->follows ? (struct number){0} : download->end_id;
    return snapshot_list_request(&download->pin->snapshot, from, end_id, count);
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

/* Skips the whole blocks within `skip_bytes`, without fetching their data. */
static blockq_status download_seek(struct download *download)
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

/*
 * Gives the next block's bytes, which last until the next call. At the end their `data` is NULL.
 * After GAP or INTERRUPTED it can go on.
 */
static blockq_status download_next(struct download *download, struct slice *bytes)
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

blockq_reader *blockq_reader_new(const blockq_client *client, const char *name)
{
    blockq_reader *reader = calloc(1, sizeof *reader);
    if (reader == NULL) {
        return NULL;
    }
    reader->client = client_copy_for_handle(client);
    reader->name = strdup(name != NULL ? name : "");
    if (reader->client == NULL || reader->name == NULL) {
        blockq_reader_free(reader);
        return NULL;
    }
    return reader;
}

void blockq_reader_free(blockq_reader *reader)
{
    if (reader != NULL) {
        conversion_close(&reader->conversion);
        blockq_reply_free(reader->download.page);
        blockq_reply_free(reader->info);
        pin_release(&reader->pin);
        free(reader->name);
        blockq_client_free(reader->client);
        free(reader);
    }
}

static blockq_status refuse(blockq_reader *reader, const char *message)
{
    return failure_set(&reader->client->failure, BLOCKQ_INVALID, "%s", message);
}

blockq_status blockq_reader_set_number(blockq_reader *reader, blockq_reader_number setting,
                                       uint64_t number)
{
    struct failure *failure = &reader->client->failure;
    if (reader->is_started) {
        return refuse(reader, LATE_SETTING_MESSAGE);
    }
    return numbers_set(reader->settings, RANGES, READER_SETTINGS, (int)setting, number, failure);
}

blockq_status blockq_reader_set_encoding(blockq_reader *reader, const char *encoding)
{
    if (reader->is_started) {
        return refuse(reader, LATE_SETTING_MESSAGE);
    }
    if (encoding_find(&reader->encoding, encoding, &reader->client->failure) != BLOCKQ_OK) {
        return reader->client->failure.status;
    }
    return blockq_reader_set_number(reader, BLOCKQ_READER_TEXT, 1);
}

static uint64_t setting(const blockq_reader *reader, blockq_reader_number which)
{
    return reader->settings[which].value;
}

static blockq_status check_settings(blockq_reader *reader)
{
    const struct number *settings = reader->settings;
    if (setting(reader, BLOCKQ_READER_FOLLOW) == 1 && settings[BLOCKQ_READER_AT_US].is_set) {
        return refuse(reader, "the past does not change, so it cannot be followed");
    }
    if (setting(reader, BLOCKQ_READER_FROM) > number_or(settings[BLOCKQ_READER_TO], UINT64_MAX)) {
        return refuse(reader, "the range of blocks ends before it begins");
    }
    return BLOCKQ_OK;
}

static blockq_status pin_snapshot(blockq_reader *reader)
{
    struct pin *pin = &reader->pin;
    pin->client = reader->client;
    pin->ttl_ms = number_or(reader->settings[BLOCKQ_READER_PIN_TTL_MS], DEFAULT_PIN_TTL_MS);
    pin->snapshot = (struct snapshot){
        .name = reader->name,
        .version = reader->settings[BLOCKQ_READER_VERSION],
        .time_us = reader->settings[BLOCKQ_READER_AT_US],
    };

    blockq_status status = setting(reader, BLOCKQ_READER_FOLLOW) == 1 ? BLOCKQ_OK : pin_take(pin);
    if (status != BLOCKQ_OK) {
        return status;
    }

    blockq_request *request = request_about("FILE.INFO", reader->name);
    snapshot_add_options(&pin->snapshot, request);
    status = blockq_client_call(reader->client, request, &reader->info);
    if (status == BLOCKQ_OK && !pin->snapshot.version.is_set) {
        pin->snapshot.version = number_of(reply_number(reader->info, "version"));
    }
    return status;
}

static blockq_status prepare_text(blockq_reader *reader)
{
    struct failure *failure = &reader->client->failure;
    struct encoding *encoding = &reader->encoding;
    const char *stored = encoding_property(blockq_reply_find(reader->info, "meta"));
    if (encoding->name[0] == '\0' && encoding_find(encoding, stored, failure) != BLOCKQ_OK) {
        return failure->status;
    }

    bool skips_start =
        setting(reader, BLOCKQ_READER_FROM) > 0 || setting(reader, BLOCKQ_READER_OFFSET) > 0;
    if (encoding->form.has_mark && skips_start) {
        return failure_set(failure, BLOCKQ_INVALID,
                           "text in %s can be read only from the mark at its start; name an "
                           "encoding without one, such as UTF-16LE or UTF-16BE",
                           encoding->name);
    }
    return conversion_open(&reader->conversion, encoding->name, CHARSET_UTF8, failure);
}

static blockq_status start(blockq_reader *reader)
{
    blockq_status status = check_settings(reader);
    if (status == BLOCKQ_OK) {
        status = pin_snapshot(reader);
    }
    if (status == BLOCKQ_OK && setting(reader, BLOCKQ_READER_TEXT) == 1) {
        status = prepare_text(reader);
    }
    if (status != BLOCKQ_OK) {
        return status;
    }

    const struct number *settings = reader->settings;
    uint64_t base = smaller(reply_number(reader->info, "base"), BLOCK_ID_MAX);
    reader->bytes_left = number_or(settings[BLOCKQ_READER_LENGTH], UINT64_MAX);
    reader->download = (struct download){
        .pin = &reader->pin,
        .follows = setting(reader, BLOCKQ_READER_FOLLOW) == 1,
        .next_id = number_or(settings[BLOCKQ_READER_FROM], base),
        .end_id = settings[BLOCKQ_READER_TO],
        .skip_bytes = setting(reader, BLOCKQ_READER_OFFSET),
    };
    return download_seek(&reader->download);
}

blockq_status blockq_reader_open(blockq_reader *reader)
{
    if (!reader->is_started) {
        reader->is_started = true;
        if (start(reader) != BLOCKQ_OK) {
            reader->final = reader->client->failure;
        }
    }
    if (reader->final.status != BLOCKQ_OK) {
        reader->client->failure = reader->final;
    }
    return reader->final.status;
}

const blockq_reply *blockq_reader_info(const blockq_reader *reader)
{
    return reader->info;
}

blockq_status check_block_count(uint64_t found, uint64_t expected, struct failure *failure)
{
    if (found < expected) {
        return failure_set(failure, BLOCKQ_NOTFOUND,
                           "only %" PRIu64 " of the version's %" PRIu64 " blocks are still there",
                           found, expected);
    }
    return BLOCKQ_OK;
}

static blockq_status check_completeness(blockq_reader *reader)
{
    const struct number *settings = reader->settings;
    bool is_whole = !settings[BLOCKQ_READER_FROM].is_set && !settings[BLOCKQ_READER_TO].is_set &&
                    !reader->download.follows && reader->bytes_left > 0;
    uint64_t expected = is_whole ? reply_number(reader->info, "blocks") : 0;
    return check_block_count(reader->download.blocks, expected, &reader->client->failure);
}

/* Takes one block, which may give no bytes. */
static blockq_status read_block(blockq_reader *reader, struct slice *bytes)
{
    struct failure *failure = &reader->client->failure;
    struct slice block = {0};
    blockq_status status =
        reader->bytes_left > 0 ? download_next(&reader->download, &block) : BLOCKQ_OK;
    if (status != BLOCKQ_OK) {
        return status;
    }
    if (block.data == NULL) {
        reader->is_at_end = true;
        status = check_completeness(reader);
        return status == BLOCKQ_OK ? conversion_feed(&reader->conversion, NULL, bytes, failure)
                                   : status;
    }
    block.size = smaller(block.size, reader->bytes_left);
    reader->bytes_left -= block.size;
    return conversion_feed(&reader->conversion, &block, bytes, failure);
}

static blockq_status read_some(blockq_reader *reader, struct slice *bytes)
{
    blockq_status status = BLOCKQ_OK;
    while (status == BLOCKQ_OK && bytes->size == 0 && !reader->is_at_end) {
        status = read_block(reader, bytes);
    }
    if (status == BLOCKQ_GAP) {
        /* The start of a character must not be joined to the end of another. */
        buffer_truncate(&reader->conversion.transcoder.pending, 0);
    } else if (status != BLOCKQ_OK && status != BLOCKQ_INTERRUPTED) {
        reader->final = reader->client->failure;
    }

    /* The text before a fault is given first, and the next call reports the fault. */
    return bytes->size > 0 ? BLOCKQ_OK : status;
}

blockq_status blockq_reader_read(blockq_reader *reader, const char **bytes, size_t *size)
{
    struct slice piece = {0};
    blockq_status status = blockq_reader_open(reader);
    if (status == BLOCKQ_OK) {
        status = read_some(reader, &piece);
    }
    if (bytes != NULL) {
        *bytes = piece.size > 0 ? piece.data : "";
    }
    if (size != NULL) {
        *size = piece.size;
    }
    return status;
}

blockq_status reader_begin_copy(blockq_reader *reader, struct block_range *range,
                                struct failure *failure)
{
    const struct number *settings = reader->settings;
    if (settings[BLOCKQ_READER_OFFSET].is_set || settings[BLOCKQ_READER_LENGTH].is_set ||
        setting(reader, BLOCKQ_READER_FOLLOW) == 1 || setting(reader, BLOCKQ_READER_TEXT) == 1) {
        return failure_set(failure, BLOCKQ_INVALID,
                           "a copy takes whole blocks as they are, so its reader can have no "
                           "OFFSET, LENGTH, FOLLOW or TEXT");
    }
    if (blockq_reader_open(reader) != BLOCKQ_OK) {
        *failure = reader->client->failure;
        return failure->status;
    }

    *range = (struct block_range){
        .snapshot = &reader->pin.snapshot,
        .first_id = settings[BLOCKQ_READER_FROM],
        .end_id = settings[BLOCKQ_READER_TO],
    };
    if (!range->first_id.is_set && !range->end_id.is_set) {
        range->blocks_min = reply_number(reader->info, "blocks");
    }
    return BLOCKQ_OK;
}

const char *blockq_reader_message(const blockq_reader *reader)
{
    return blockq_client_message(reader->client);
}

void blockq_reader_interrupt(blockq_reader *reader)
{
    blockq_client_interrupt(reader->client);
}
