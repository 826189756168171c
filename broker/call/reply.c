#include "broker/call/reply.h"

#include "broker/call/arguments.h"
#include "common/text.h"

/* A reply takes no further block once it is this long. */
#define REPLY_BYTES_ENOUGH (16 * MIB)

#define PAGE_COUNT_DEFAULT  100
#define PAGE_CANDIDATES_MAX 4096

/* A group starts with the header of an empty array, whose one digit is replaced at the end. */
#define AT_TYPE  0
#define AT_COUNT 1

/* About what RESP adds to a short record, and what may follow the last. */
#define RECORD_FRAME_BYTES 8
#define REPLY_END_BYTES    64

bool call_wait(struct call *call, size_t start, struct interest interest)
{
    uint64_t wait_ms = call_number(call, ARG_WAIT, 0);
    if (wait_ms == 0 || call->patience != PATIENCE_FULL || call->out->failed) {
        return false;
    }

    buffer_truncate(call->out, start);
    call->sequel = (struct sequel){
        .next = NEXT_WAIT,
        .name = call_text(call, ARG_NAME),
        .wait_ms = wait_ms,
        .interest = interest,
    };
    return true;
}

static size_t room_within(const struct call *call, size_t most)
{
    size_t used = smaller(call->out->size - call->reply_start, most);
    return call->session->short_of_memory ? most - used : SIZE_MAX;
}

size_t reply_room(const struct call *call)
{
    return room_within(call, call->session->reply_allowance);
}

size_t reply_optional_room(const struct call *call)
{
    return room_within(call, SMALL_REPLY_BYTES);
}

void reply_put_off(struct call *call)
{
    if (!change_failed(call->change)) {
        call->session->put_off = true;
        change_fail_no_memory(call->change);
    }
}

void reply_ok(struct call *call)
{
    resp_write_simple(call->out, "OK");
}

void reply_null(struct call *call)
{
    resp_write_null(call->out, call->session->protocol);
}

void reply_records(struct call *call, struct records records)
{
    uint64_t bytes = records_bytes(records);
    if (bytes > reply_room(call)) {
        reply_put_off(call);
        return;
    }

    buffer_prefault(call->out, bytes + records.count * RECORD_FRAME_BYTES + REPLY_END_BYTES);
    resp_write_array(call->out, records.count);
    for (size_t i = 0; i < records.count; i++) {
        if (records.items[i].data == NULL) {
            reply_null(call);
        } else {
            resp_write_bulk(call->out, records.items[i]);
        }
    }
}

void reply_maybe(struct call *call, bool known, uint64_t number)
{
    if (known) {
        resp_write_integer(call->out, number);
    } else {
        reply_null(call);
    }
}

void reply_meta(struct call *call, const struct meta *meta)
{
    resp_write_map(call->out, call->session->protocol, meta->count);
    for (size_t i = 0; i < meta->count; i++) {
        resp_write_bulk(call->out, meta->properties[i].key);
        struct group_reply map = reply_begin_map(call);
        reply_text_field(&map, "value", meta->properties[i].value);
        reply_number_field(&map, "time", meta->properties[i].time);
        reply_end(&map);
    }
}

void reply_meta_of(struct call *call, const struct view *view)
{
    struct meta meta;
    if (meta_load(call->change, view, &meta)) {
        reply_meta(call, &meta);
    }
}

void reply_optional(struct call *call, struct slice text)
{
    if (text.size == 0) {
        reply_null(call);
    } else {
        resp_write_bulk(call->out, text);
    }
}

struct group_reply reply_begin_array(struct call *call)
{
    struct group_reply array = {.call = call, .start = call->out->size};
    resp_write_array(call->out, 0);
    return array;
}

struct group_reply reply_begin_map(struct call *call)
{
    struct group_reply map = reply_begin_array(call);
    map.is_map = true;
    return map;
}

void reply_end(const struct group_reply *group)
{
    struct buffer *out = group->call->out;
    bool flat = group->is_map && group->call->session->protocol == RESP_2;
    char space[NUMBER_DIGITS_MAX];
    struct slice digits = text_from_number(flat ? 2 * group->count : group->count, space);

    size_t tail_size = out->size - (group->start + AT_COUNT + 1);
    if (buffer_extend(out, digits.size - 1) == NULL) {
        return;
    }
    char *header = out->data + group->start;
    if (digits.size > 1) {
        memmove(header + AT_COUNT + digits.size, header + AT_COUNT + 1, tail_size);
    }
    header[AT_TYPE] = group->is_map && !flat ? RESP_MAP : RESP_ARRAY;
    memcpy(header + AT_COUNT, digits.data, digits.size);
}

static bool has_worked_enough(const struct call *call)
{
    return change_work(call->change) - call->work_start >= REPLY_WORK_ENOUGH;
}

bool reply_has_room(const struct group_reply *array, uint64_t most)
{
    return array->count < most && array->call->out->size - array->start < REPLY_BYTES_ENOUGH &&
           (array->count == 0 || !has_worked_enough(array->call));
}

struct page_reply reply_begin_page(struct call *call, const char *items_key)
{
    struct page_reply page = {.map = reply_begin_map(call)};
    reply_key(&page.map, items_key);
    page.items = reply_begin_array(call);
    return page;
}

bool reply_page_goes_on(struct page_reply *page)
{
    uint64_t most = call_number(page->map.call, ARG_PAGE_COUNT, PAGE_COUNT_DEFAULT);
    return page->looked_at++ == 0 ||
           (page->looked_at <= PAGE_CANDIDATES_MAX && !has_worked_enough(page->map.call) &&
            reply_has_room(&page->items, most));
}

void reply_end_page(struct page_reply *page)
{
    reply_end(&page->items);
    reply_key(&page->map, "next");
    reply_end(&page->map);
}

void reply_key(struct group_reply *map, const char *key)
{
    map->count++;
    resp_write_text(map->call->out, key);
}

void reply_number_field(struct group_reply *map, const char *key, uint64_t number)
{
    reply_key(map, key);
    resp_write_integer(map->call->out, number);
}

void reply_maybe_field(struct group_reply *map, const char *key, bool known, uint64_t number)
{
    reply_key(map, key);
    reply_maybe(map->call, known, number);
}

void reply_null_field(struct group_reply *map, const char *key)
{
    reply_maybe_field(map, key, false, 0);
}

void reply_setting_field(struct group_reply *map, const char *key, const struct settings *settings,
                         enum setting setting)
{
    struct slice text;
    if (settings_text(settings, setting, &text)) {
        reply_text_field(map, key, text);
    } else {
        reply_number_field(map, key, settings->values[setting]);
    }
}

void reply_text_field(struct group_reply *map, const char *key, struct slice text)
{
    reply_key(map, key);
    resp_write_bulk(map->call->out, text);
}

void reply_id_field(struct group_reply *map, const char *key, uint64_t id)
{
    reply_key(map, key);
    resp_write_decimal(map->call->out, id);
}

void reply_count_fields(struct group_reply *map, const struct counts *counts)
{
    for (enum block_state state = 0; state < BLOCK_STATE_COUNT; state++) {
        reply_number_field(map, block_state_name(state), counts->blocks[state]);
    }
    reply_number_field(map, "records", counts->records);
    reply_number_field(map, "bytes", counts->bytes);
}
