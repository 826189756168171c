#include "broker/call/reply.h"

#include <assert.h>
#include <inttypes.h>
#include <stdio.h>

#include "broker/call/arguments.h"
#include "common/records/attributes.h"
#include "common/text.h"

/* A reply takes no further block once it is this long. */
#define REPLY_BYTES_ENOUGH (16 * MIB)

#define PAGE_COUNT_DEFAULT  100
#define PAGE_CANDIDATES_MAX 4096

/* About what an encoder adds to a short record, and what may follow the last. */
#define RECORD_FRAME_BYTES 8
#define REPLY_END_BYTES    64

static struct container *innermost(const struct call *call)
{
    assert(call->reply->depth > 0);
    return &call->reply->open[call->reply->depth - 1];
}

/* Counts the value that is about to be written. */
static struct reply *add_value(const struct call *call)
{
    if (call->reply->depth > 0) {
        innermost(call)->count++;
    }
    return call->reply;
}

void reply_ok(struct call *call)
{
    reply_word(call, "OK");
}

void reply_null(struct call *call)
{
    call->reply->encoder->null(add_value(call));
}

void reply_number(struct call *call, uint64_t number)
{
    call->reply->encoder->number(add_value(call), number, false);
}

void reply_negative(struct call *call, uint64_t magnitude)
{
    call->reply->encoder->number(add_value(call), magnitude, true);
}

char *reply_text_space(struct call *call, size_t size)
{
    return call->reply->encoder->string(add_value(call), size);
}

static void encode_text(struct reply *reply, struct slice text)
{
    char *space = reply->encoder->string(reply, text.size);
    if (space != NULL && text.size > 0) {
        memcpy(space, text.data, text.size);
    }
}

void reply_text(struct call *call, struct slice text)
{
    encode_text(add_value(call), text);
}

void reply_word(struct call *call, const char *word)
{
    if (call->reply->encoder->word != NULL) {
        call->reply->encoder->word(add_value(call), word);
    } else {
        reply_text(call, slice_of(word));
    }
}

void reply_id(struct call *call, uint64_t id)
{
    char digits[NUMBER_DIGITS_MAX];
    reply_text(call, text_from_number(id, digits));
}

void reply_optional(struct call *call, struct slice text)
{
    if (text.size == 0) {
        reply_null(call);
    } else {
        reply_text(call, text);
    }
}

void reply_records(struct call *call, struct records records)
{
    uint64_t bytes = records_bytes(records);
    if (bytes > reply_room(call)) {
        reply_defer(call);
        return;
    }

    /* This is the hot path of a lease, so the records are counted all at once. */
    struct reply *reply = call->reply;
    buffer_prefault(reply->out, bytes + records.count * RECORD_FRAME_BYTES + REPLY_END_BYTES);
    reply_begin_array_of(call, records.count);
    for (size_t i = 0; i < records.count; i++) {
        if (records.items[i].data == NULL) {
            reply->encoder->null(reply);
        } else {
            encode_text(reply, records.items[i]);
        }
    }
    innermost(call)->count = records.count;
    reply_end(call);
}

void reply_attributes(struct call *call, struct slice attributes)
{
    struct attribute attribute;
    if (attributes.size == 0) {
        reply_null(call);
        return;
    }

    reply_begin_map_of(call, attributes_count(attributes));
    while (attributes_take(&attributes, &attribute)) {
        call->reply->encoder->key(call->reply, attribute.key);
        reply_text(call, attribute.value);
    }
    reply_end(call);
}

void reply_record_id(struct call *call, struct record_id id)
{
    reply_text(call, slice_of(record_id_format(id).text));
}

void reply_meta(struct call *call, const struct meta *meta)
{
    reply_begin_map(call);
    for (size_t i = 0; i < meta->count; i++) {
        reply_text_key(call, meta->properties[i].key);
        reply_begin_map(call);
        reply_text_field(call, "value", meta->properties[i].value);
        reply_number_field(call, "time", meta->properties[i].time);
        reply_end(call);
    }
    reply_end(call);
}

static void begin(struct call *call, bool is_map, size_t announced)
{
    struct reply *reply = add_value(call);
    assert(reply->depth < REPLY_DEPTH_MAX);
    struct container *container = &reply->open[reply->depth++];
    *container =
        (struct container){.is_map = is_map, .start = reply->out->size, .announced = announced};
    reply->encoder->begin(reply, container);
}

void reply_begin_array(struct call *call)
{
    begin(call, false, 0);
}

void reply_begin_map(struct call *call)
{
    begin(call, true, 0);
}

void reply_begin_array_of(struct call *call, size_t count)
{
    begin(call, false, count);
}

void reply_begin_map_of(struct call *call, size_t count)
{
    begin(call, true, count);
}

/* After a failure the container may be incomplete, and all of the reply will be dropped. */
void reply_end(struct call *call)
{
    struct reply *reply = call->reply;
    const struct container *container = innermost(call);
    reply->depth--;
    if (!reply->out->failed && !change_failed(call->change)) {
        assert(container->announced == 0 || container->announced == container->count);
        reply->encoder->end(reply, container);
    }
}

size_t reply_count(const struct call *call)
{
    return innermost(call)->count;
}

void reply_text_key(struct call *call, struct slice key)
{
    assert(innermost(call)->is_map);
    call->reply->encoder->key(call->reply, key);
}

void reply_key(struct call *call, const char *key)
{
    reply_text_key(call, slice_of(key));
}

void reply_null_field(struct call *call, const char *key)
{
    reply_key(call, key);
    reply_null(call);
}

void reply_number_field(struct call *call, const char *key, uint64_t number)
{
    reply_key(call, key);
    reply_number(call, number);
}

void reply_text_field(struct call *call, const char *key, struct slice text)
{
    reply_key(call, key);
    reply_text(call, text);
}

void reply_id_field(struct call *call, const char *key, uint64_t id)
{
    reply_key(call, key);
    reply_id(call, id);
}

void reply_maybe_field(struct call *call, const char *key, bool known, uint64_t number)
{
    reply_key(call, key);
    if (known) {
        reply_number(call, number);
    } else {
        reply_null(call);
    }
}

void reply_optional_field(struct call *call, const char *key, struct slice text)
{
    reply_key(call, key);
    reply_optional(call, text);
}

void reply_setting_field(struct call *call, const char *key, const struct settings *settings,
                         enum setting setting)
{
    struct slice text;
    if (settings_text(settings, setting, &text)) {
        reply_text_field(call, key, text);
    } else {
        reply_number_field(call, key, settings->values[setting]);
    }
}

void reply_indexes(struct call *call, struct indexes indexes)
{
    reply_begin_array_of(call, indexes.count);
    for (size_t i = 0; i < indexes.count; i++) {
        reply_number(call, indexes.items[i]);
    }
    reply_end(call);
}

void reply_scheduling_fields(struct call *call, const struct scheduling *scheduling)
{
    reply_number_field(call, "priority", scheduling->priority);
    reply_optional_field(call, "group", group_slice(&scheduling->group));
}

void reply_attributes_field(struct call *call, struct records records)
{
    if (records.attributes == NULL) {
        return;
    }
    if (records_size(records) > reply_room(call)) {
        reply_defer(call);
        return;
    }

    reply_key(call, "attributes");
    reply_begin_array_of(call, records.count);
    for (size_t i = 0; i < records.count; i++) {
        reply_attributes(call, records.attributes[i]);
    }
    reply_end(call);
}

void reply_origin_ids_field(struct call *call, struct record_ids ids)
{
    if (ids.indexes.count == 0) {
        return;
    }

    reply_key(call, "origin-ids");
    reply_begin_array_of(call, ids.indexes.count);
    for (size_t i = 0; i < ids.indexes.count; i++) {
        reply_record_id(call, (struct record_id){ids.version, ids.block, ids.indexes.items[i]});
    }
    reply_end(call);
}

void reply_count_fields(struct call *call, const struct counts *counts)
{
    for (enum block_state state = 0; state < BLOCK_STATE_COUNT; state++) {
        reply_number_field(call, block_state_name(state), counts->blocks[state]);
    }
    reply_number_field(call, "records", counts->records);
    reply_number_field(call, "bytes", counts->bytes);
}

void reply_record_count_fields(struct call *call, const uint64_t records[BLOCK_STATE_COUNT],
                               uint64_t blocked)
{
    blocked = smaller(blocked, records[BLOCK_READY]);
    reply_number_field(call, "ready-records", records[BLOCK_READY] - blocked);
    reply_number_field(call, "leased-records", records[BLOCK_LEASED]);
    reply_number_field(call, "delayed-records", records[BLOCK_DELAYED]);
    reply_number_field(call, "blocked-records", blocked);
    reply_number_field(call, "parked-records", records[BLOCK_PARKED]);
}

static bool has_worked_enough(const struct call *call)
{
    return change_work(call->change) - call->work_start >= REPLY_WORK_ENOUGH;
}

void reply_begin_page(struct call *call, const char *items_key)
{
    reply_begin_map(call);
    reply_key(call, items_key);
    reply_begin_array(call);
}

bool reply_page_has_room(struct call *call)
{
    uint64_t most = call_number(call, ARG_PAGE_COUNT, PAGE_COUNT_DEFAULT);
    return call->page_candidates++ == 0 || (call->page_candidates <= PAGE_CANDIDATES_MAX &&
                                            !has_worked_enough(call) && reply_has_room(call, most));
}

void reply_end_page(struct call *call, struct slice next)
{
    reply_end(call);
    reply_optional_field(call, "next", next);
    reply_end(call);
}

void reply_end_numbered_page(struct call *call, bool has_next, uint64_t next)
{
    reply_end(call);
    reply_maybe_field(call, "next", has_next, next);
    reply_end(call);
}

bool reply_has_room(const struct call *call, uint64_t most)
{
    size_t count = reply_count(call);
    size_t bytes = call->reply->out->size - innermost(call)->start;
    return count < most && bytes < REPLY_BYTES_ENOUGH && (count == 0 || !has_worked_enough(call));
}

static size_t room_within(const struct call *call, size_t most)
{
    size_t used = smaller(call->reply->out->size - call->reply->start, most);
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

void reply_defer(struct call *call)
{
    if (!change_failed(call->change)) {
        call->reply->is_deferred = true;
        change_fail_no_memory(call->change);
    }
}

void reply_rewind(struct reply *reply)
{
    buffer_truncate(reply->out, reply->start);
    reply->depth = 0;
}

bool call_wait(struct call *call, struct interest interest)
{
    return call_wait_up_to(call, interest, call_number(call, ARG_WAIT, 0));
}

bool call_wait_up_to(struct call *call, struct interest interest, uint64_t wait_ms)
{
    if (wait_ms == 0 || call->wait_policy != MAY_WAIT || call->reply->out->failed) {
        return false;
    }

    reply_rewind(call->reply);
    call->outcome.next = NEXT_WAIT;
    call->outcome.wait = (struct wait){
        .name = call_text(call, ARG_NAME),
        .others = call->others,
        .ms = wait_ms,
        .interest = interest,
    };
    return true;
}

void call_wait_for_room(struct call *call, bool is_limited, uint64_t room_at_us)
{
    call->outcome.wait.is_limited = is_limited;
    call->outcome.wait.room_in_ms =
        !is_limited || room_at_us == NEVER ? NEVER : change_ms_until(call->change, room_at_us);
}

void call_wait_for_event(struct call *call, uint64_t wait_ms)
{
    assert(call->wait_policy == MAY_WAIT);
    call->outcome =
        (struct outcome){.next = NEXT_WAIT, .wait = {.name = slice_of(""), .ms = wait_ms}};
}
