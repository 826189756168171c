/* The reader: a pinned snapshot's blocks pass from its download through its conversion. */
#include "client/stream/reader.h"

#include <inttypes.h>
#include <stdlib.h>

#include "client/dispatch/client.h"
#include "client/stream/encoding.h"
#include "common/clock.h"

#define READER_SETTINGS (BLOCKQ_READER_PIN_TTL_MS + 1)

#define DEFAULT_PIN_TTL_MS 60000
#define PIN_TTL_MS_LONGEST (3600 * MS_PER_SECOND)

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

static blockq_status refuse_late_setting(blockq_reader *reader)
{
    return refuse(reader, "a reader's settings come before it is opened");
}

blockq_status blockq_reader_set_number(blockq_reader *reader, blockq_reader_number setting,
                                       uint64_t number)
{
    struct failure *failure = &reader->client->failure;
    if (reader->is_started) {
        return refuse_late_setting(reader);
    }
    return numbers_set(reader->settings, RANGES, READER_SETTINGS, (int)setting, number, failure);
}

blockq_status blockq_reader_set_encoding(blockq_reader *reader, const char *encoding)
{
    if (reader->is_started) {
        return refuse_late_setting(reader);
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
    pin->name = reader->name;
    pin->ttl_ms = number_or(reader->settings[BLOCKQ_READER_PIN_TTL_MS], DEFAULT_PIN_TTL_MS);
    pin->version = reader->settings[BLOCKQ_READER_VERSION];
    pin->time_us = reader->settings[BLOCKQ_READER_AT_US];

    blockq_status status = setting(reader, BLOCKQ_READER_FOLLOW) == 1 ? BLOCKQ_OK : pin_take(pin);
    if (status != BLOCKQ_OK) {
        return status;
    }

    blockq_request *request = request_about("FILE.INFO", reader->name);
    pin_add_options(pin, request);
    status = blockq_client_call(reader->client, request, &reader->info);
    if (status == BLOCKQ_OK && !pin->version.is_set) {
        pin->version = number_of(reply_number(reader->info, "version"));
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
        .pin = &reader->pin,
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
