/* What commands need to know of a cluster's shards. All of these report their failures. */
#ifndef TOOLS_CLI_CALLS_SHARDS_H
#define TOOLS_CLI_CALLS_SHARDS_H

#include "tools/cli/arguments/command.h"

/* The shard map, for the caller to free, or NULL from a single broker. */
enum exit_code shards_fetch_map(const struct invocation *call, blockq_reply **map);

/* The shard of a name, which lives as long as the map. "" for a NULL map. */
const char *shards_owner(const blockq_reply *map, const char *name);

/* Notes the longer prefixes that are in other shards, which a zone of this one does not reach. */
enum exit_code shards_note_unreached(const struct invocation *call, const char *prefix);

typedef enum exit_code (*shard_action)(const struct invocation *call);

/* Runs the action with the client set to that shard, and with `call->shard` naming it. */
enum exit_code shards_run_on(const struct invocation *call, const char *shard, shard_action action);

/*
 * Runs the action for a single broker, for the shard of --shard, or else for each that holds data.
 * A failure does not skip the other shards, and the first is returned.
 */
enum exit_code shards_run_on_each(const struct invocation *call, shard_action action);

/* The same for an action that can cover only one, so that several need --shard. */
enum exit_code shards_run_on_one(const struct invocation *call, shard_action action);

#endif
