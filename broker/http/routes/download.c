/* A download sends one version as it stood at one time, a piece in each step. */
#include <assert.h>
#include <inttypes.h>

#include "broker/call/arguments.h"
#include "broker/call/reply.h"
#include "broker/http/exchange/command.h"
#include "broker/http/routes/etag.h"
#include "broker/http/routes/handlers.h"
#include "common/clock.h"
#include "common/media_type.h"
#include "store/model/views/pin.h"

#define PIECE_BYTES (256 * KIB)

/* The blocks that a step lists: when it only adds up their sizes, and when it reads them. */
#define LISTED_MAX     256
#define LISTED_TO_READ 16

#define PIN_TTL_MS     300000
#define PIN_RENEWAL_MS 30000

enum download_phase {
    DOWNLOAD_OPENING,
    DOWNLOAD_MEASURING, /* a past state of very many blocks has no size on record */
    DOWNLOAD_SENDING,
};

struct download {
    struct exchange *exchange;
    enum download_phase phase;
    uint64_t version;
    uint64_t time;
    bool may_be_partial;
    uint64_t size;

    enum http_code code;
    uint64_t next_block;
    uint64_t skip_bytes; /* from the start of that block */
    uint64_t left_bytes;

    uint64_t pin;      /* 0 if it has none */
    uint64_t renew_ms; /* on the uptime clock */
};

struct description {
    uint64_t version;
    uint64_t time;    /* as of which it is read */
    uint64_t updated; /* or that time, if the version has changed since */
    bool has_size;
    uint64_t size;
    struct buffer headers; /* on its content */
};

struct listed {
    uint64_t id;
    uint64_t size;
    bool is_compressed;
};

struct page {
    struct listed blocks[LISTED_MAX];
    size_t count;
    bool is_last;
    uint64_t next_block;
};

static void add_version_and_time(struct exchange *exchange, const struct download *download)
{
    command_add_number(exchange, "VERSION", download->version);
    command_add_number(exchange, "AT", download->time);
}

static void hold_pin(struct call *call)
{
    struct pin *pin = call->context;
    struct view view;
    if (view_require(call->change, call_view_spec(call, ARG_NAME), &view)) {
        pin_hold(call->change, &view, PIN_TTL_MS, pin);
    }
}

/* Without a pin a download is still correct: it breaks off if what it needs is collected. */
static void keep_pinned(struct exchange *exchange, struct download *download)
{
    struct pin pin = {.id = download->pin};
    struct error ignored;
    if (clock_uptime_ms() < download->renew_ms) {
        return;
    }

    download->renew_ms = clock_uptime_ms() + PIN_RENEWAL_MS;
    command_begin_named(exchange, "FILE.PIN");
    add_version_and_time(exchange, download);
    if (command_try(exchange, hold_pin, &pin, &ignored) == STATUS_OK) {
        download->pin = pin.id;
    }
}

static void release_pin(void *state)
{
    const struct download *download = state;
    struct error ignored;
    if (download->pin != 0) {
        command_begin_named(download->exchange, "FILE.UNPIN");
        command_add_number(download->exchange, "PIN", download->pin);
        add_version_and_time(download->exchange, download);
        command_try(download->exchange, NULL, NULL, &ignored);
    }
}

static void read_page(struct call *call)
{
    struct page *page = call->context;
    struct view view;
    struct block block;
    bool exists = view_open(call->change, call_view_spec(call, ARG_NAME), &view);
    while (exists) {
        enum view_result result = view_step(call->change, &view, &page->next_block, &block);
        if (result == VIEW_END) {
            break;
        }
        if (!page_has_room(call, page->count)) {
            page->next_block--;
            return;
        }
        if (result == VIEW_BLOCK) {
            page->blocks[page->count++] = (struct listed){
                .id = block.id,
                .size = block.body.bytes,
                .is_compressed = block.body.packed_bytes > 0,
            };
        }
    }
    page->is_last = true;
}

static bool list_blocks(struct exchange *exchange, const struct download *download, size_t most,
                        struct page *page)
{
    assert(most <= LISTED_MAX);
    *page = (struct page){.next_block = download->next_block};
    command_begin_named(exchange, "BLOCK.LIST");
    add_version_and_time(exchange, download);
    command_add_number(exchange, "COUNT", most);
    return command_read(exchange, read_page, page);
}

/*
 * Reads a Range header, for a file of this size. The length is 0 if the file has no such bytes.
 * False for several ranges or a malformed one, which HTTP lets a server ignore.
 */
static bool parse_range(struct slice header, uint64_t size, struct byte_range *range)
{
    if (!slice_is_word(text_take_until(&header, '='), "bytes") || header.size == 0 ||
        memchr(header.data, '-', header.size) == NULL) {
        return false;
    }

    struct slice from = text_trim(text_take_until(&header, '-'));
    uint64_t first = 0;
    uint64_t last = UINT64_MAX;
    if ((from.size > 0 && !text_to_number(from, &first)) ||
        (header.size > 0 && !text_to_number(header, &last)) || from.size + header.size == 0 ||
        last < first) {
        return false;
    }

    /* Without a start, the number counts the bytes at the end. */
    uint64_t end = from.size == 0 || last >= size ? size : last + 1;
    range->offset = from.size == 0 ? size - smaller(last, size) : smaller(first, size);
    range->length = end - range->offset;
    return true;
}

static void refuse_range(struct exchange *exchange, uint64_t size)
{
    buffer_truncate(&exchange->headers, 0);
    buffer_format(&exchange->headers, "Content-Range: bytes */%" PRIu64 "\r\n", size);
    problem_set(&exchange->problem, HTTP_RANGE_NOT_SATISFIABLE,
                "the range lies outside the %" PRIu64 " bytes of the file", size);
}

/* Once the size is known. */
static void choose_bytes(struct exchange *exchange, struct download *download)
{
    struct byte_range range = {.length = download->size};
    bool is_partial = download->may_be_partial &&
                      parse_range(exchange_header(exchange, HEADER_RANGE), download->size, &range);
    download->phase = DOWNLOAD_SENDING;
    download->code = is_partial ? HTTP_PARTIAL_CONTENT : HTTP_OK;
    download->next_block = 0;
    download->skip_bytes = range.offset;
    download->left_bytes = range.length;

    if (is_partial && range.length == 0) {
        refuse_range(exchange, download->size);
    } else if (is_partial) {
        buffer_format(&exchange->headers,
                      "Content-Range: bytes %" PRIu64 "-%" PRIu64 "/%" PRIu64 "\r\n", range.offset,
                      range.offset + range.length - 1, download->size);
    } else if (range.length == 0 || exchange->message.method == METHOD_HEAD) {
        response_begin(exchange, HTTP_OK, range.length);
        exchange->phase = PHASE_DONE;
    }
}

static struct slice property(const struct meta *meta, const char *key)
{
    for (size_t i = 0; i < meta->count; i++) {
        if (slice_equal(meta->properties[i].key, slice_of(key))) {
            return meta->properties[i].value;
        }
    }
    return slice_of("");
}

static void describe_content(struct buffer *headers, const struct meta *meta)
{
    struct slice type = property(meta, PROPERTY_TYPE);
    struct slice charset = property(meta, PROPERTY_CHARSET);
    struct slice encoding = property(meta, PROPERTY_CONTENT_ENCODING);
    if (!response_allows_value(type)) {
        type = slice_of(TYPE_BYTES);
    }

    buffer_format(headers, "Content-Type: %.*s", SLICE_ARGS(type));
    if (response_allows_value(charset) && media_type_parse(type).charset.size == 0) {
        buffer_format(headers, "; charset=%.*s", SLICE_ARGS(charset));
    }
    buffer_format(headers, "\r\nAccept-Ranges: bytes\r\n");
    if (response_allows_value(encoding)) {
        buffer_format(headers, "Content-Encoding: %.*s\r\n", SLICE_ARGS(encoding));
    }
}

static void read_description(struct call *call)
{
    struct description *description = call->context;
    struct view view;
    struct extent extent;
    struct meta meta;
    if (!view_require(call->change, call_view_spec(call, ARG_NAME), &view)) {
        return;
    }

    description->version = view.number;
    description->time = smaller(call_number(call, ARG_AT, NOW), store_last_time(call->store));
    description->updated = view_is_past(&view) ? description->time : view.version.updated_time;
    description->has_size = view_measure(call->change, &view, &extent);
    description->size = extent.size;
    if (meta_load(call->change, &view, &meta)) {
        describe_content(&description->headers, &meta);
    }
    if (description->headers.failed) {
        change_fail_no_memory(call->change);
    }
}

static void begin_download(struct exchange *exchange, struct download *download,
                           const struct description *description)
{
    const struct message *message = &exchange->message;
    struct etag etag = etag_of(description->version, description->updated);
    download->version = description->version;
    download->time = description->time;
    buffer_format(&exchange->headers, "ETag: %s\r\nBlockq-Version: %" PRIu64 "\r\n", etag.text,
                  download->version);
    if (!etag_check_match(exchange, &etag)) {
        return;
    }
    if (etag_is_ruled_out(exchange, &etag)) {
        response_send_nothing(exchange, HTTP_NOT_MODIFIED);
        return;
    }

    buffer_append(&exchange->headers, description->headers.data, description->headers.size);
    download->may_be_partial =
        message->method == METHOD_GET &&
        (!message->has_header[HEADER_IF_RANGE] ||
         slice_equal(message_header(message, HEADER_IF_RANGE), slice_of(etag.text)));
    download->phase = DOWNLOAD_MEASURING;
    if (description->has_size) {
        download->size = description->size;
        choose_bytes(exchange, download);
    }
}

static void open_download(struct exchange *exchange, struct download *download)
{
    struct description description = {0};
    command_begin_route(exchange);
    if (command_read(exchange, read_description, &description)) {
        begin_download(exchange, download, &description);
    }
    buffer_free(&description.headers);
}

static void measure(struct exchange *exchange, struct download *download)
{
    struct page page;
    if (!list_blocks(exchange, download, LISTED_MAX, &page)) {
        return;
    }

    for (size_t i = 0; i < page.count; i++) {
        download->size += page.blocks[i].size;
    }
    download->next_block = page.next_block;
    if (page.is_last) {
        choose_bytes(exchange, download);
    }
}

static void fail_short(struct exchange *exchange)
{
    problem_set(&exchange->problem, HTTP_INTERNAL_SERVER_ERROR,
                "'%.*s' has fewer bytes than its size says; run blockq verify",
                SLICE_ARGS(exchange->name));
}

/* A compressed block is expanded whole for any read, so it goes in one piece. */
static uint64_t send_piece(struct exchange *exchange, struct download *download,
                           const struct listed *block)
{
    uint64_t length = smaller(block->size - download->skip_bytes, download->left_bytes);
    length = block->is_compressed ? length : smaller(length, PIECE_BYTES);

    command_begin_named(exchange, "BLOCK.READ");
    command_add_number(exchange, NULL, block->id);
    add_version_and_time(exchange, download);
    command_add_number(exchange, "RANGE", download->skip_bytes);
    command_add_number(exchange, NULL, length);
    if (!command_run(exchange, NULL)) {
        return 0;
    }
    if (exchange->reply.size != length) {
        fail_short(exchange);
        return 0;
    }

    /* Until now, a failure could still get a proper response. */
    if (!exchange->head_sent) {
        response_begin(exchange, download->code, download->left_bytes);
    }
    buffer_append(exchange->out, exchange->reply.data, length);
    download->skip_bytes += length;
    download->left_bytes -= length;
    return length;
}

static void send_some(struct exchange *exchange, struct download *download)
{
    bool seeks = download->skip_bytes > 0 && !exchange->head_sent;
    struct page page;
    if (!list_blocks(exchange, download, seeks ? LISTED_MAX : LISTED_TO_READ, &page)) {
        return;
    }

    uint64_t sent_bytes = 0;
    for (size_t i = 0; i < page.count; i++) {
        const struct listed *block = &page.blocks[i];
        download->next_block = block->id;
        if (download->skip_bytes < block->size && sent_bytes < PIECE_BYTES) {
            sent_bytes += send_piece(exchange, download, block);
        }
        if (download->left_bytes == 0) {
            exchange->phase = PHASE_DONE;
            return;
        }
        if (download->skip_bytes < block->size) {
            return;
        }
        download->skip_bytes -= block->size;
    }

    download->next_block = page.next_block;
    if (page.is_last) {
        fail_short(exchange);
    }
}

static bool is_serving(const struct exchange *exchange)
{
    return exchange->phase == PHASE_SERVE && exchange_can_continue(exchange);
}

void serve_download(struct exchange *exchange)
{
    struct download *download = exchange_state(exchange, sizeof *download, release_pin);
    if (download == NULL) {
        return;
    }

    download->exchange = exchange;
    if (download->phase == DOWNLOAD_OPENING) {
        open_download(exchange, download);
    }
    if (download->phase == DOWNLOAD_MEASURING && is_serving(exchange)) {
        measure(exchange, download);
    }
    if (download->phase == DOWNLOAD_SENDING && is_serving(exchange)) {
        send_some(exchange, download);
    }

    /* A pin costs a sync, so a file that is sent in one step gets none. */
    if (exchange->phase == PHASE_SERVE && download->phase != DOWNLOAD_OPENING &&
        !problem_is_set(&exchange->problem)) {
        keep_pinned(exchange, download);
    }
}
