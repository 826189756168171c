#include "client/reader.h"

#include <stdlib.h>

#include "client/reply.h"
#include "common/resp.h"
#include "common/text.h"

#define REPLY_BYTES_MAX (256 * MIB)
#define REPLY_PARTS_MAX ((size_t)16777216)

void reader_free(struct reader *reader)
{
    buffer_free(&reader->input);
    *reader = (struct reader){0};
}

char *reader_room(struct reader *reader)
{
    buffer_consume(&reader->input, reader->start);
    reader->start = 0;
    return buffer_reserve(&reader->input, READER_ROOM_BYTES);
}

void reader_add(struct reader *reader, size_t count)
{
    reader->input.size += count;
}

bool reader_is_empty(const struct reader *reader)
{
    return reader->start == reader->input.size;
}

static struct slice unscanned(const struct reader *reader)
{
    return slice_after(buffer_slice(&reader->input), reader->start + reader->scanned);
}

static uint64_t children_of(const struct resp_item *item)
{
    if (item->type == RESP_MAP) {
        return 2 * (uint64_t)item->number;
    }
    return item->type == RESP_ARRAY ? (uint64_t)item->number : 0;
}

/* The limits go by what an item declares, so nothing is buffered only to be refused. */
static blockq_status scan_item(struct reader *reader, struct resp_item *item,
                               struct failure *failure)
{
    enum resp_outcome outcome = resp_read(unscanned(reader), item);
    if (outcome == RESP_MALFORMED) {
        return failure_set(failure, BLOCKQ_PROTOCOL, "a reply is not RESP at '%s'",
                           text_excerpt(unscanned(reader)).text);
    }
    if (item->size > REPLY_BYTES_MAX - reader->scanned) {
        return failure_set(failure, BLOCKQ_PROTOCOL, "a reply is larger than %zu MiB",
                           REPLY_BYTES_MAX / MIB);
    }
    if (outcome == RESP_PARTIAL) {
        return BLOCKQ_AGAIN;
    }
    if (children_of(item) >= REPLY_PARTS_MAX - reader->promised) {
        return failure_set(failure, BLOCKQ_PROTOCOL, "a reply has more than %zu parts",
                           REPLY_PARTS_MAX);
    }
    reader->promised += children_of(item);
    reader->parts++;
    reader->scanned += item->size;
    return BLOCKQ_OK;
}

/* A large reply takes the input buffer with it, and what follows it is copied instead. */
static char *take_large(struct reader *reader)
{
    struct slice following = unscanned(reader);
    struct buffer rest = {0};
    buffer_append(&rest, following.data, following.size);
    if (rest.failed) {
        return NULL;
    }
    char *bytes = reader->input.data;
    reader->input = rest;
    return bytes;
}

static char *take_small(struct reader *reader)
{
    char *bytes = malloc(reader->scanned);
    if (bytes != NULL) {
        memcpy(bytes, reader->input.data + reader->start, reader->scanned);
        reader->start += reader->scanned;
    }
    return bytes;
}

static blockq_status take_tree(struct reader *reader, blockq_reply **reply, struct failure *failure)
{
    bool is_large = reader->start == 0 && reader->scanned > READER_ROOM_BYTES;
    char *bytes = is_large ? take_large(reader) : take_small(reader);
    if (bytes == NULL) {
        return failure_no_memory(failure);
    }
    return reply_build(bytes, reader->scanned, reader->parts, reply, failure);
}

blockq_status reader_take(struct reader *reader, blockq_reply **reply, struct failure *failure)
{
    *reply = NULL;

    struct resp_item item;
    blockq_status status = BLOCKQ_OK;
    do {
        status = scan_item(reader, &item, failure);
        if (status != BLOCKQ_OK) {
            return status;
        }
    } while (reader->parts <= reader->promised);

    if (reader->parts == 1 && item.type == RESP_ERROR) {
        failure_from_wire(failure, item.text);
        reader->start += reader->scanned;
    } else {
        status = take_tree(reader, reply, failure);
    }
    *reader = (struct reader){.input = reader->input, .start = reader->start};
    return status;
}
