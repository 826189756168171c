/* The commands on whole files and versions. */
#include "broker/arguments.h"
#include "broker/commands/handlers.h"
#include "broker/reply.h"
#include "store/model/lifecycle.h"

#define LIST_COUNT_DEFAULT 100

static bool load_guarded(struct call *call, struct file *file)
{
    return file_load(call->store, call_text(call, ARG_NAME), file) &&
           file_guard(call->store, file, call_number(call, ARG_IF_VERSION, ANY_VERSION));
}

void run_file_create(struct call *call)
{
    struct file file;
    struct version version;
    if (load_guarded(call, &file) &&
        file_create(call->store, &file, call_has(call, ARG_REPLACE), &version)) {
        resp_write_integer(call->out, version.number);
    }
}

void run_file_delete(struct call *call)
{
    struct file file;
    if (load_guarded(call, &file)) {
        resp_write_integer(call->out, file_delete(call->store, &file, call_version(call)));
    }
}

static void reply_file(struct call *call, struct slice name)
{
    struct file file;
    file_load(call->store, name, &file);
    struct counts counts = file_counts(call->store, &file, ANY_VERSION);

    struct group_reply map = reply_begin_map(call);
    reply_text_field(&map, "name", name);
    reply_number_field(&map, "version", file.current_number);
    reply_number_field(&map, "versions", file.live_count);
    reply_count_fields(&map, &counts);
    reply_end(&map);
}

static bool is_listed(const struct call *call, const struct name *name)
{
    return slice_starts_with(name_slice(name), call_text(call, ARG_PREFIX)) &&
           (!call_has(call, ARG_TO_NAME) ||
            slice_compare(name_slice(name), call_text(call, ARG_TO_NAME)) < 0);
}

void run_file_list(struct call *call)
{
    struct slice prefix = call_text(call, ARG_PREFIX);
    struct slice from = call_text(call, ARG_FROM_NAME);
    uint64_t most = call_number(call, ARG_PAGE_COUNT, LIST_COUNT_DEFAULT);

    struct name name;
    bool more = file_next_name(call->store, slice_compare(from, prefix) > 0 ? from : prefix, &name);

    struct group_reply map = reply_begin_map(call);
    reply_key(&map, "files");
    struct group_reply files = reply_begin_array(call);
    for (; more && is_listed(call, &name) && reply_has_room(&files, most); files.count++) {
        reply_file(call, name_slice(&name));
        more = file_name_after(call->store, &name);
    }
    reply_end(&files);

    reply_key(&map, "next");
    reply_optional(call, more && is_listed(call, &name) ? name_slice(&name) : slice_of(""));
    reply_end(&map);
}
