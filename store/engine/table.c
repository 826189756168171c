#include "store/engine/table.h"

static const char *const NAMES[TABLE_COUNT] = {
    [TABLE_STATE] = "state",       [TABLE_FILES] = "files",   [TABLE_LIVE] = "live",
    [TABLE_VERSIONS] = "versions", [TABLE_BLOCKS] = "blocks", [TABLE_CHUNKS] = "chunks",
    [TABLE_SHARES] = "shares",     [TABLE_READY] = "ready",   [TABLE_DUE] = "due",
    [TABLE_ACKS] = "acks",         [TABLE_NOTES] = "notes",   [TABLE_KEYS] = "keys",
    [TABLE_CLEANUPS] = "chores",   [TABLE_SPANS] = "spans",   [TABLE_PAST] = "past",
    [TABLE_META] = "meta",         [TABLE_PINS] = "pins",     [TABLE_ZONES] = "zones",
    [TABLE_ACCOUNTS] = "accounts",
};

const char *table_name(enum table table)
{
    return NAMES[table];
}
