/* The writer handle: bytes pass through its transcoder and its cutter to its upload. */
#include <stdlib.h>

#include "client/core/client.h"
#include "client/stream/cutter.h"
#include "client/stream/reader.h"
#include "client/stream/upload.h"

/* A large write is taken in pieces, so that it is not held twice. */
#define PIECE_BYTES (256 * KIB)

static const struct number_range RANGES[WRITER_SETTINGS] = {
    [BLOCKQ_WRITER_MODE] = {.what = "the mode", .maximum = BLOCKQ_MODE_APPEND},
    [BLOCKQ_WRITER_IF_VERSION] = {.what = "the expected version",
                                  .maximum = VERSION_MAX,
                                  .may_be_endless = true},
    [BLOCKQ_WRITER_VERSION] = {.what = "the version", .maximum = VERSION_MAX},
    [BLOCKQ_WRITER_BLOCK_BYTES] = {.what = "a block's bytes",
                                   .minimum = 1,
                                   .maximum = BLOCK_BYTES_MAX},
    [BLOCKQ_WRITER_COMPRESS] = {.what = "compress", .maximum = 1},
    [BLOCKQ_WRITER_LINES] = {.what = "lines", .maximum = 1},
    [BLOCKQ_WRITER_TEXT] = {.what = "text", .maximum = 1},
};

struct blockq_writer {
    blockq_client *client; /* it has the latest failure */
    struct target target;
    struct transcoder transcoder;
    struct cutter cutter;
    struct upload upload;
    char key_prefix[KEY_PREFIX_SIZE]; /* empty unless one was set */

    bool is_started;
    bool has_copied;
    bool is_finished;
    bool is_publishing;
    struct failure final;
};

blockq_writer *blockq_writer_new(const blockq_client *client, const char *name)
{
    blockq_writer *writer = calloc(1, sizeof *writer);
    if (writer == NULL) {
        return NULL;
    }
    writer->client = client_copy_for_handle(client);
    writer->target.client = writer->client;
    writer->target.name = strdup(name != NULL ? name : "");
    if (writer->client == NULL || writer->target.name == NULL) {
        blockq_writer_free(writer);
        return NULL;
    }
    return writer;
}

void blockq_writer_free(blockq_writer *writer)
{
    if (writer != NULL) {
        target_free(&writer->target);
        transcoder_close(&writer->transcoder);
        cutter_free(&writer->cutter);
        blockq_client_free(writer->client);
        free(writer);
    }
}

static blockq_status refuse_late_setting(blockq_writer *writer)
{
    return failure_set(&writer->client->failure, BLOCKQ_INVALID,
                       "a writer's settings come before it is opened");
}

blockq_status blockq_writer_set_number(blockq_writer *writer, blockq_writer_number setting,
                                       uint64_t number)
{
    struct failure *failure = &writer->client->failure;
    if (writer->is_started) {
        return refuse_late_setting(writer);
    }
    return numbers_set(writer->target.settings, RANGES, WRITER_SETTINGS, (int)setting, number,
                       failure);
}

blockq_status blockq_writer_set_meta(blockq_writer *writer, const char *key, const char *value)
{
    return writer->is_started ? refuse_late_setting(writer)
                              : target_set_property(&writer->target, key, value);
}

blockq_status blockq_writer_set_key(blockq_writer *writer, const char *prefix)
{
    return writer->is_started
               ? refuse_late_setting(writer)
               : key_keep_prefix(writer->key_prefix, prefix, &writer->client->failure);
}

/* Makes a failure final. */
static blockq_status conclude(blockq_writer *writer, blockq_status status)
{
    if (status != BLOCKQ_OK) {
        writer->final = writer->client->failure;
    }
    return status;
}

static blockq_status start(blockq_writer *writer)
{
    struct target *target = &writer->target;
    blockq_status status = target_open(target);
    if (status != BLOCKQ_OK) {
        return status;
    }

    const struct encoding *encoding = &target->encoding;
    writer->cutter.block_bytes = target->block_bytes;
    if (target->settings[BLOCKQ_WRITER_LINES].value == 1) {
        writer->cutter.line_end = slice_at(encoding->line_end, encoding->line_end_size);
    }
    if (target->settings[BLOCKQ_WRITER_TEXT].value == 1) {
        status = transcoder_open(&writer->transcoder, CHARSET_UTF8, encoding->name,
                                 &writer->client->failure);
    }
    return status == BLOCKQ_OK ? upload_begin(&writer->upload, target, writer->key_prefix) : status;
}

blockq_status blockq_writer_open(blockq_writer *writer)
{
    if (writer->final.status != BLOCKQ_OK) {
        writer->client->failure = writer->final;
        return writer->final.status;
    }
    if (writer->is_finished) {
        return failure_set(&writer->client->failure, BLOCKQ_INVALID, "the writer is finished");
    }
    if (writer->is_started) {
        return BLOCKQ_OK;
    }
    writer->is_started = true;
    return conclude(writer, start(writer));
}

/* The input is at fault, so the blocks under way can still be confirmed, and counted. */
static blockq_status refuse_input(blockq_writer *writer)
{
    struct failure fault = writer->client->failure;
    if (upload_confirm(&writer->upload) == BLOCKQ_OK) {
        writer->client->failure = fault;
    }
    return writer->client->failure.status;
}

static blockq_status send_blocks(blockq_writer *writer, enum remainder remainder)
{
    for (;;) {
        struct slice block;
        if (cutter_take(&writer->cutter, remainder, &block, &writer->client->failure) !=
            BLOCKQ_OK) {
            return refuse_input(writer);
        }
        if (block.size == 0) {
            return BLOCKQ_OK;
        }
        blockq_status status = upload_send(&writer->upload, block);
        if (status != BLOCKQ_OK) {
            return status;
        }
    }
}

static blockq_status write_piece(blockq_writer *writer, struct slice piece)
{
    struct failure *failure = &writer->client->failure;
    struct slice converted;
    if (transcoder_feed(&writer->transcoder, piece, &converted, failure) != BLOCKQ_OK ||
        cutter_add(&writer->cutter, converted, failure) != BLOCKQ_OK) {
        return refuse_input(writer);
    }
    return send_blocks(writer, REMAINDER_STAYS);
}

blockq_status blockq_writer_write(blockq_writer *writer, const void *bytes, size_t size)
{
    if (bytes == NULL && size > 0) {
        return failure_set(&writer->client->failure, BLOCKQ_INVALID, "the bytes are NULL");
    }
    blockq_status status = blockq_writer_open(writer);
    struct slice rest = slice_at(bytes, size);
    while (status == BLOCKQ_OK && rest.size > 0) {
        struct slice piece = slice_at(rest.data, smaller(rest.size, PIECE_BYTES));
        status = conclude(writer, write_piece(writer, piece));
        rest = slice_after(rest, piece.size);
    }
    return status;
}

static blockq_status store(blockq_writer *writer, enum remainder remainder)
{
    blockq_status status = send_blocks(writer, remainder);
    return status == BLOCKQ_OK ? upload_confirm(&writer->upload) : status;
}

blockq_status blockq_writer_flush(blockq_writer *writer)
{
    blockq_status status = blockq_writer_open(writer);
    return status == BLOCKQ_OK ? conclude(writer, store(writer, REMAINDER_WHOLE_LINES)) : status;
}

static blockq_status store_all(blockq_writer *writer)
{
    struct failure *failure = &writer->client->failure;
    struct slice held_back;
    if (transcoder_end(&writer->transcoder, &held_back, failure) != BLOCKQ_OK ||
        cutter_add(&writer->cutter, held_back, failure) != BLOCKQ_OK) {
        return refuse_input(writer);
    }
    return store(writer, REMAINDER_ALL);
}

static blockq_request *copy_request(const struct cargo *cargo, const char *to)
{
    blockq_request *request = request_about("BLOCK.COPY", cargo->pin->name);
    blockq_request_add_text(request, to);
    pin_add_options(cargo->pin, request);
    request_add_if_set(request, "FROM", cargo->first_id);
    request_add_if_set(request, "TO", cargo->end_id);
    return request;
}

static blockq_status copy(blockq_writer *writer, blockq_reader *source)
{
    struct cargo cargo;
    blockq_status status = store_all(writer);
    if (status == BLOCKQ_OK) {
        status = reader_begin_copy(source, &cargo, &writer->client->failure);
    }
    writer->has_copied = true;
    if (status != BLOCKQ_OK) {
        return status;
    }
    return carry_is_needed(&writer->upload, &cargo)
               ? carry_blocks(&writer->upload, &cargo)
               : upload_copy(&writer->upload, copy_request(&cargo, writer->target.name));
}

blockq_status blockq_writer_copy(blockq_writer *writer, blockq_reader *source)
{
    blockq_status status = blockq_writer_open(writer);
    return status == BLOCKQ_OK ? conclude(writer, copy(writer, source)) : status;
}

static blockq_status finish(blockq_writer *writer)
{
    blockq_status status = store_all(writer);
    if (status == BLOCKQ_OK && writer->upload.sent_blocks == 0 && !writer->has_copied) {
        status = upload_send(&writer->upload, slice_of(""));
    }
    if (status == BLOCKQ_OK) {
        status = upload_confirm(&writer->upload);
    }
    writer->is_publishing = status == BLOCKQ_OK;
    return status == BLOCKQ_OK ? target_publish(&writer->target) : status;
}

blockq_status blockq_writer_finish(blockq_writer *writer)
{
    blockq_status status = blockq_writer_open(writer);
    writer->is_finished = true;
    return status == BLOCKQ_OK ? conclude(writer, finish(writer)) : status;
}

uint32_t blockq_writer_version(const blockq_writer *writer)
{
    return (uint32_t)writer->target.version;
}

uint64_t blockq_writer_blocks(const blockq_writer *writer)
{
    return writer->upload.confirmed_blocks;
}

uint64_t blockq_writer_bytes(const blockq_writer *writer)
{
    return writer->upload.confirmed_bytes;
}

blockq_doubt blockq_writer_doubt(const blockq_writer *writer)
{
    /* Nobody sees what is written to a staged version. */
    bool is_visible = target_is_appended_to(&writer->target) || writer->is_publishing;
    return is_visible ? writer->final.doubt : BLOCKQ_DOUBT_NONE;
}

const char *blockq_writer_message(const blockq_writer *writer)
{
    return blockq_client_message(writer->client);
}

void blockq_writer_interrupt(blockq_writer *writer)
{
    blockq_client_interrupt(writer->client);
}
