#include "client/wire/scanner.h"

#include "common/resp.h"
#include "common/text.h"

#define REPLY_BYTES_MAX (256 * MIB)
#define REPLY_PARTS_MAX ((size_t)16777216)

void scanner_free(struct scanner *scanner)
{
    buffer_free(&scanner->input);
    reply_cache_release(scanner->cache);
    *scanner = (struct scanner){0};
}

static void move_to_cached_memory(struct scanner *scanner)
{
    struct buffer cached = reply_cache_swap(scanner->cache, (struct buffer){0});
    if (cached.capacity > scanner->input.capacity) {
        buffer_append(&cached, scanner->input.data, scanner->input.size);
        buffer_free(&scanner->input);
        scanner->input = cached;
    } else {
        buffer_free(&cached);
    }
}

char *scanner_room(struct scanner *scanner)
{
    buffer_consume(&scanner->input, scanner->start);
    scanner->start = 0;
    if (scanner->input.size > SCANNER_ROOM_BYTES) {
        move_to_cached_memory(scanner);
    }
    return buffer_reserve(&scanner->input, SCANNER_ROOM_BYTES);
}

void scanner_add(struct scanner *scanner, size_t count)
{
    scanner->input.size += count;
}

bool scanner_is_empty(const struct scanner *scanner)
{
    return scanner->start == scanner->input.size;
}

static struct slice unscanned(const struct scanner *scanner)
{
    return slice_after(buffer_slice(&scanner->input), scanner->start + scanner->scanned);
}

static uint64_t children_of(const struct resp_item *item)
{
    if (item->type == RESP_MAP) {
        return 2 * (uint64_t)item->number;
    }
    return item->type == RESP_ARRAY ? (uint64_t)item->number : 0;
}

/* The limits go by what an item declares, so nothing is buffered only to be refused. */
static blockq_status scan_item(struct scanner *scanner, struct resp_item *item,
                               struct failure *failure)
{
    enum resp_outcome outcome = resp_read(unscanned(scanner), item);
    if (outcome == RESP_MALFORMED && slice_starts_with(unscanned(scanner), slice_of("HTTP/"))) {
        return failure_set(failure, BLOCKQ_PROTOCOL,
                           "that is an HTTP port, such as the console's; by default the broker's "
                           "own is the one before it");
    }
    if (outcome == RESP_MALFORMED) {
        return failure_set(failure, BLOCKQ_PROTOCOL, "a reply is not RESP at '%s'",
                           text_excerpt(unscanned(scanner)).text);
    }
    if (item->size > REPLY_BYTES_MAX - scanner->scanned) {
        return failure_set(failure, BLOCKQ_PROTOCOL, "a reply is larger than %zu MiB",
                           REPLY_BYTES_MAX / MIB);
    }
    if (outcome == RESP_PARTIAL) {
        return BLOCKQ_AGAIN;
    }
    if (children_of(item) >= REPLY_PARTS_MAX - scanner->announced) {
        return failure_set(failure, BLOCKQ_PROTOCOL, "a reply has more than %zu parts",
                           REPLY_PARTS_MAX);
    }
    scanner->announced += children_of(item);
    scanner->parts++;
    scanner->scanned += item->size;
    return BLOCKQ_OK;
}

/* A large reply takes the input buffer with it, and what follows it is copied instead. */
static blockq_status take_large(struct scanner *scanner, blockq_reply **reply,
                                struct failure *failure)
{
    struct slice following = unscanned(scanner);
    struct buffer rest = {0};
    buffer_append(&rest, following.data, following.size);
    if (rest.failed) {
        return failure_no_memory(failure);
    }
    if (scanner->cache == NULL) {
        scanner->cache = reply_cache_new();
    }
    struct buffer bytes = scanner->input;
    scanner->input = rest;
    return reply_build(bytes, scanner->parts, scanner->cache, reply, failure);
}

static blockq_status take_small(struct scanner *scanner, blockq_reply **reply,
                                struct failure *failure)
{
    struct buffer bytes = {0};
    buffer_append(&bytes, scanner->input.data + scanner->start, scanner->scanned);
    if (bytes.failed) {
        return failure_no_memory(failure);
    }
    scanner->start += scanner->scanned;
    return reply_build(bytes, scanner->parts, NULL, reply, failure);
}

blockq_status scanner_take(struct scanner *scanner, blockq_reply **reply, struct failure *failure)
{
    *reply = NULL;

    struct resp_item item;
    blockq_status status = BLOCKQ_OK;
    do {
        status = scan_item(scanner, &item, failure);
        if (status != BLOCKQ_OK) {
            return status;
        }
    } while (scanner->parts <= scanner->announced);

    if (scanner->parts == 1 && item.type == RESP_ERROR) {
        failure_from_wire(failure, item.text);
        scanner->start += scanner->scanned;
    } else if (scanner->start == 0 && scanner->scanned > SCANNER_ROOM_BYTES) {
        status = take_large(scanner, reply, failure);
    } else {
        status = take_small(scanner, reply, failure);
    }
    scanner->scanned = 0;
    scanner->parts = 0;
    scanner->announced = 0;
    return status;
}
