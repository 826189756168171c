/* The listing of a queue's groups. */
#include <inttypes.h>

#include "broker/call/arguments.h"
#include "broker/call/reply.h"
#include "broker/commands/handlers.h"
#include "common/base64.h"
#include "store/model/blocks/group.h"
#include "store/model/blocks/part.h"
#include "store/model/files/file.h"

/* The last group that was looked at. As text it is the version, a dash, and the name in base64. */
struct group_cursor {
    uint64_t version;
    struct group_name name;
};

static bool read_cursor(struct call *call, struct group_cursor *cursor)
{
    struct slice text = call_text(call, ARG_FROM_GROUP);
    struct buffer name = {0};
    bool is_valid = !call_has(call, ARG_FROM_GROUP) ||
                    (text_to_number(text_take_until(&text, '-'), &cursor->version) &&
                     base64_decode(&name, text) && name.size <= GROUP_BYTES_MAX);
    group_name_set(&cursor->name, is_valid ? buffer_slice(&name) : slice_of(""));
    buffer_free(&name);
    return is_valid || change_fail(call->change, STATUS_INVALID,
                                   "FROM must be the `next` of an earlier page, not '%s'",
                                   text_excerpt(call_text(call, ARG_FROM_GROUP)).text);
}

static void reply_head_fields(struct call *call, struct version *version, const struct group *group)
{
    struct block block;
    struct part part;
    struct indexes first;
    struct block_ref ref = {.version = version, .block = &block};
    if (!group_seek_block(call->change, version, group_slice(&group->name), 0, &block) ||
        !part_seek(call->change, ref, ANY_STATE, 0, &part) ||
        !part_list(call->change, ref, &part, 1, NO_INDEX, &first)) {
        reply_null_field(call, "head");
        reply_text_field(call, "state", slice_of(block_state_name(BLOCK_PARKED)));
        return;
    }

    bool is_blocked =
        part.progress.state == BLOCK_READY && group_blocks(call->change, version, &block);
    reply_key(call, "head");
    reply_record_id(call, (struct record_id){version->number, block.id, first.items[0]});
    reply_text_field(call, "state",
                     slice_of(is_blocked ? "blocked" : block_state_name(part.progress.state)));
}

static void reply_group(struct call *call, struct version *version, const struct group *group)
{
    const uint64_t *records = group->records;
    reply_begin_map(call);
    reply_text_field(call, "group", group_slice(&group->name));
    reply_number_field(call, "version", version->number);
    reply_number_field(call, "blocks", group->blocks);
    reply_number_field(call, "records", records_in_all_states(records));
    reply_record_count_fields(call, records, group->blocked);
    reply_number_field(call, "leases", group->leases);
    reply_head_fields(call, version, group);
    reply_end(call);
}

/* Returns whether the page has room for more. */
static bool list_version(struct call *call, struct version *version, struct group_cursor *cursor)
{
    struct group group;
    struct group_name next = cursor->name;
    while (group_next_name(call->change, version, &next)) {
        if (!reply_page_has_room(call)) {
            return false;
        }
        cursor->name = next;
        if (group_load(call->change, version, group_slice(&next), &group) &&
            (group.blocked > 0 || !call_has(call, ARG_BLOCKED))) {
            reply_group(call, version, &group);
        }
    }
    return true;
}

void run_queue_groups(struct call *call)
{
    struct file file;
    struct version version;
    struct group_cursor cursor = {0};
    if (!read_cursor(call, &cursor) || !file_load(call->change, call_text(call, ARG_NAME), &file)) {
        return;
    }

    bool has_room = true;
    struct version_walk walk = file_walk(call->change, &file, ANY_VERSION);
    walk.next_number = cursor.version;
    walk.states = ANY_STATE;
    reply_begin_page(call, "groups");
    while (has_room && version_walk_next(call->change, &walk, &version)) {
        cursor.name.size = version.number == cursor.version ? cursor.name.size : 0;
        cursor.version = version.number;
        has_room = list_version(call, &version, &cursor);
    }

    struct buffer next = {0};
    if (!has_room) {
        buffer_format(&next, "%" PRIu64 "-", cursor.version);
        base64_encode(&next, group_slice(&cursor.name));
    }
    if (next.failed) {
        change_fail_no_memory(call->change);
    }
    reply_end_page(call, buffer_slice(&next));
    buffer_free(&next);
}
