/* The writer: bytes pass through its conversion and its chunker to its upload. */
#include <stdlib.h>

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

/* Cuts a stream of bytes into blocks: at a size, or at the last line end within it. */
struct chunker {
    size_t block_bytes;
    struct slice line_end; /* empty to cut anywhere; it counts only at a multiple of its size */

    struct buffer held;
    size_t start;    /* of the bytes that are in no block yet */
    size_t searched; /* of those: the start of a long line, which has no end so far */
};

/* How much of what is held may leave as a block that is not full. */
enum remainder {
    REMAINDER_STAYS,
    REMAINDER_WHOLE_LINES, /* all of it, if the chunker does not go by lines */
    REMAINDER_ALL,
};

struct blockq_writer {
    blockq_client *client; /* it has the latest failure */
    struct target target;
    struct conversion conversion;
    struct chunker chunker;
    struct upload upload;

    bool is_started;
    bool has_copied;
    bool is_finished;
    bool is_publishing;
    struct failure final;
};

static blockq_status chunker_add(struct chunker *chunker, struct slice bytes,
                                 struct failure *failure)
{
    buffer_consume(&chunker->held, chunker->start);
    chunker->start = 0;
    buffer_append(&chunker->held, bytes.data, bytes.size);
    return chunker->held.failed ? failure_no_memory(failure) : BLOCKQ_OK;
}

static bool line_ends_at(const struct chunker *chunker, struct slice text, size_t size)
{
    return slice_ends_with(slice_at(text.data, size), chunker->line_end);
}

/* The size of the whole lines that fit in a block, or 0. */
static size_t measure_lines(const struct chunker *chunker, struct slice text)
{
    size_t step = chunker->line_end.size;
    size_t size = smaller(text.size, chunker->block_bytes) / step * step;
    while (size > chunker->searched && !line_ends_at(chunker, text, size)) {
        size -= step;
    }
    return size > chunker->searched ? size : 0;
}

/* The size of a first line that is longer than a block, or 0 if it has not ended. */
static size_t measure_long_line(struct chunker *chunker, struct slice text)
{
    while (chunker->searched + chunker->line_end.size <= text.size) {
        chunker->searched += chunker->line_end.size;
        if (line_ends_at(chunker, text, chunker->searched)) {
            return chunker->searched;
        }
    }
    return 0;
}

static size_t measure_block(struct chunker *chunker, struct slice text, enum remainder remainder)
{
    if (text.size < chunker->block_bytes && remainder == REMAINDER_STAYS) {
        return 0;
    }
    bool is_last = text.size <= chunker->block_bytes && remainder == REMAINDER_ALL;
    if (chunker->line_end.size == 0 || is_last) {
        return smaller(text.size, chunker->block_bytes);
    }

    size_t size = measure_lines(chunker, text);
    if (size == 0) {
        size = measure_long_line(chunker, text);
    }
    return size == 0 && remainder == REMAINDER_ALL ? text.size : size;
}

/* Gives the next block, which lasts until chunker_add, or an empty one if there is none yet. */
static blockq_status chunker_take(struct chunker *chunker, enum remainder remainder,
                                  struct slice *block, struct failure *failure)
{
    struct slice text = slice_after(buffer_slice(&chunker->held), chunker->start);
    *block = slice_at(text.data, measure_block(chunker, text, remainder));
    if (larger(block->size, chunker->searched) > BLOCK_BYTES_MAX) {
        return failure_set(failure, BLOCKQ_TOOBIG,
                           "a line is longer than %zu MiB, the most that a block holds; let "
                           "blocks end anywhere",
                           BLOCK_BYTES_MAX / MIB);
    }
    if (block->size > 0) {
        chunker->start += block->size;
        chunker->searched = 0;
    }
    return BLOCKQ_OK;
}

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
        conversion_close(&writer->conversion);
        buffer_free(&writer->chunker.held);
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
               : sender_set_prefix(&writer->upload.sender, prefix, &writer->client->failure);
}

/* Makes a failure final. */
static blockq_status keep_failure(blockq_writer *writer, blockq_status status)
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
    writer->chunker.block_bytes = target->block_bytes;
    if (target->settings[BLOCKQ_WRITER_LINES].value == 1) {
        writer->chunker.line_end = slice_at(encoding->form.line_end, encoding->form.line_end_size);
    }
    if (target->settings[BLOCKQ_WRITER_TEXT].value == 1) {
        status = conversion_open(&writer->conversion, CHARSET_UTF8, encoding->name,
                                 &writer->client->failure);
    }
    return status == BLOCKQ_OK ? upload_begin(&writer->upload, target) : status;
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
    return keep_failure(writer, start(writer));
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
        if (chunker_take(&writer->chunker, remainder, &block, &writer->client->failure) !=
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

/* NULL ends the text. */
static blockq_status add_piece(blockq_writer *writer, const struct slice *piece)
{
    struct failure *failure = &writer->client->failure;
    struct slice converted;
    if (conversion_feed(&writer->conversion, piece, &converted, failure) != BLOCKQ_OK ||
        chunker_add(&writer->chunker, converted, failure) != BLOCKQ_OK) {
        return refuse_input(writer);
    }
    return piece != NULL ? send_blocks(writer, REMAINDER_STAYS) : BLOCKQ_OK;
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
        status = keep_failure(writer, add_piece(writer, &piece));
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
    return status == BLOCKQ_OK ? keep_failure(writer, store(writer, REMAINDER_WHOLE_LINES))
                               : status;
}

static blockq_status store_all(blockq_writer *writer)
{
    blockq_status status = add_piece(writer, NULL);
    return status == BLOCKQ_OK ? store(writer, REMAINDER_ALL) : status;
}

static blockq_status copy(blockq_writer *writer, blockq_reader *source)
{
    struct block_range range;
    blockq_status status = store_all(writer);
    if (status == BLOCKQ_OK) {
        status = reader_begin_copy(source, &range, &writer->client->failure);
    }
    writer->has_copied = true;
    return status == BLOCKQ_OK ? upload_copy(&writer->upload, &range) : status;
}

blockq_status blockq_writer_copy(blockq_writer *writer, blockq_reader *source)
{
    blockq_status status = blockq_writer_open(writer);
    return status == BLOCKQ_OK ? keep_failure(writer, copy(writer, source)) : status;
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
    return status == BLOCKQ_OK ? keep_failure(writer, finish(writer)) : status;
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
