#include "tools/cli/calls/shards.h"

#include "common/buffer.h"
#include "common/routing.h"
#include "tools/cli/calls/broker.h"
#include "tools/cli/terminal/report.h"
#include "tools/cli/terminal/stop.h"

enum exit_code shards_fetch_map(const struct invocation *call, blockq_reply **map)
{
    blockq_status status = blockq_cluster_map(call->client, NULL, map);
    if (status != BLOCKQ_INVALID && status != BLOCKQ_ERR) {
        return broker_check(call->client, status);
    }
    if (call->common[COMMON_SHARD].given) {
        return report_failure(EXIT_USAGE,
                              "--shard needs a cluster, and this broker is a single one");
    }
    return EXIT_OK;
}

static const char *owner_of(const blockq_reply *map, struct slice stem)
{
    const blockq_reply *zones = blockq_reply_find(map, "zones");
    const char *owner = "";

    /* They are sorted, so the last that matches is the longest. */
    for (size_t i = 0; i < blockq_reply_count(zones); i++) {
        const blockq_reply *zone = blockq_reply_element(zones, i);
        if (slice_starts_with(stem, slice_of(field_text(zone, "prefix")))) {
            owner = field_text(zone, "shard");
        }
    }
    return owner;
}

const char *shards_owner(const blockq_reply *map, const char *name)
{
    return owner_of(map, routing_stem(slice_of(name)));
}

enum exit_code shards_note_unreached(const struct invocation *call, const char *prefix)
{
    blockq_reply *map = NULL;
    enum exit_code code = shards_fetch_map(call, &map);
    const char *owner = owner_of(map, slice_of(prefix));
    const blockq_reply *zones = blockq_reply_find(map, "zones");
    for (size_t i = 0; i < blockq_reply_count(zones); i++) {
        const char *inner = field_text(blockq_reply_element(zones, i), "prefix");
        const char *shard = field_text(blockq_reply_element(zones, i), "shard");
        if (slice_starts_with(slice_of(inner), slice_of(prefix)) && strcmp(shard, owner) != 0) {
            report_note("the zone does not reach '%s', which is in the shard '%s'", inner, shard);
        }
    }
    blockq_reply_free(map);
    return code;
}

/* The name of the map's shard at that index, or NULL if it owns neither a zone nor the tokens. */
static const char *owner_at(const blockq_reply *map, size_t index)
{
    const char *name =
        field_text(blockq_reply_element(blockq_reply_find(map, "shards"), index), "name");
    const blockq_reply *zones = blockq_reply_find(map, "zones");
    for (size_t i = 0; i < blockq_reply_count(zones); i++) {
        if (strcmp(field_text(blockq_reply_element(zones, i), "shard"), name) == 0) {
            return name;
        }
    }
    return strcmp(field_text(map, "home"), name) == 0 ? name : NULL;
}

static size_t shard_count(const blockq_reply *map)
{
    return blockq_reply_count(blockq_reply_find(map, "shards"));
}

enum exit_code shards_run_on(const struct invocation *call, const char *shard, shard_action action)
{
    struct invocation narrowed = *call;
    narrowed.shard = shard;
    enum exit_code code = broker_check(
        call->client, blockq_client_set_text(call->client, BLOCKQ_CLIENT_SHARD, shard));
    return code == EXIT_OK ? action(&narrowed) : code;
}

static enum exit_code run_on_owners(const struct invocation *call, const blockq_reply *map,
                                    shard_action action)
{
    enum exit_code first = EXIT_OK;
    for (size_t i = 0; i < shard_count(map); i++) {
        const char *shard = owner_at(map, i);
        if (shard == NULL) {
            continue;
        }
        enum exit_code code =
            stop_requested() ? stop_exit_code() : shards_run_on(call, shard, action);
        if (code != EXIT_OK) {
            report_note("the shard '%s' did not end well", shard);
        }
        first = first == EXIT_OK ? code : first;
    }
    return first;
}

static enum exit_code refuse_several(const struct invocation *call, const blockq_reply *map)
{
    struct buffer names = {0};
    size_t owners = 0;
    for (size_t i = 0; i < shard_count(map); i++) {
        if (owner_at(map, i) != NULL) {
            buffer_format(&names, "%s%s", owners++ > 0 ? ", " : "", owner_at(map, i));
        }
    }
    enum exit_code code = EXIT_OK;
    if (owners > 1) {
        code = report_failure(EXIT_USAGE, "'%s' covers one shard; give --shard with one of: %s",
                              call->command->name, names.failed ? "..." : names.data);
    }
    buffer_free(&names);
    return code;
}

static enum exit_code run_on_chosen(const struct invocation *call, shard_action action,
                                    bool takes_several)
{
    const char *named = call->common[COMMON_SHARD].text;
    blockq_reply *map = NULL;
    enum exit_code code = shards_fetch_map(call, &map);
    if (code == EXIT_OK && named == NULL && !takes_several) {
        code = refuse_several(call, map);
    }
    if (code == EXIT_OK) {
        code = map == NULL || named != NULL ? shards_run_on(call, named, action)
                                            : run_on_owners(call, map, action);
    }
    blockq_reply_free(map);
    return code;
}

enum exit_code shards_run_on_each(const struct invocation *call, shard_action action)
{
    return run_on_chosen(call, action, true);
}

enum exit_code shards_run_on_one(const struct invocation *call, shard_action action)
{
    return run_on_chosen(call, action, false);
}
