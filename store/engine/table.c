#include "store/engine/table.h"

#include <assert.h>

static const struct table_info TABLES[TABLE_COUNT] = {
    [TABLE_STATE] = {"state", .owner = OWNER_STORE},
    [TABLE_FILES] = {"files", .owner = OWNER_FILE, .holds_data = true, .grows_in_a_drain = true},
    [TABLE_LIVE] = {"live", .owner = OWNER_NAME, .is_derived = true},
    [TABLE_VERSIONS] = {"versions", .owner = OWNER_VERSION, .holds_data = true,
                        .grows_in_a_drain = true},
    [TABLE_BLOCKS] = {"blocks", .owner = OWNER_VERSION, .holds_data = true,
                      .grows_in_a_drain = true},
    [TABLE_CHUNKS] = {"chunks", .owner = OWNER_BODY, .holds_data = true},
    [TABLE_SHARES] = {"shares", .owner = OWNER_BODY, .is_derived = true},
    [TABLE_READY] = {"ready", .owner = OWNER_VERSION, .is_derived = true, .grows_in_a_drain = true},
    [TABLE_DUE] = {"due", .owner = OWNER_VARIES, .is_derived = true},
    [TABLE_ACKS] = {"acks", .owner = OWNER_VERSION},
    [TABLE_NOTES] = {"notes", .owner = OWNER_VERSION},
    [TABLE_KEYS] = {"keys", .owner = OWNER_KEY_SET},
    /* An old cleanup would delete what is in use. */
    [TABLE_CLEANUPS] = {"chores", .owner = OWNER_VARIES, .old_rows_do_harm = true},
    [TABLE_SPANS] = {"spans", .owner = OWNER_NAME, .grows_in_a_drain = true},
    [TABLE_PAST] = {"past", .owner = OWNER_VERSION, .holds_data = true},
    [TABLE_META] = {"meta", .owner = OWNER_VERSION},
    [TABLE_PINS] = {"pins", .owner = OWNER_VERSION},
    [TABLE_ZONES] = {"zones", .owner = OWNER_ZONE},
    /* An old token may have been revoked. */
    [TABLE_ACCOUNTS] = {"accounts", .owner = OWNER_STORE, .old_rows_do_harm = true},
    [TABLE_PARTS] = {"parts", .owner = OWNER_VERSION, .is_of_format_2 = true},
    [TABLE_RETURNED] = {"returned", .owner = OWNER_VERSION, .is_derived = true,
                        .is_of_format_2 = true},
    [TABLE_GROUPS] = {"groups", .owner = OWNER_VERSION, .is_derived = true,
                      .grows_in_a_drain = true, .is_of_format_2 = true},
    [TABLE_TURNS] = {"turns", .owner = OWNER_VERSION, .is_derived = true, .grows_in_a_drain = true,
                     .is_of_format_2 = true},
    [TABLE_RATES] = {"rates", .owner = OWNER_NAME, .is_of_format_2 = true},
    /* An old subscription may have been ended. */
    [TABLE_SUBSCRIBERS] = {"subscribers", .owner = OWNER_VARIES, .old_rows_do_harm = true,
                           .is_of_format_2 = true},
    [TABLE_TOPICS] = {"topics", .owner = OWNER_VARIES, .is_derived = true, .is_of_format_2 = true},
    [TABLE_DEATHS] = {"deaths", .owner = OWNER_VERSION, .is_derived = true, .is_of_format_2 = true},
    /* An old label may be of a queue that was deleted. */
    [TABLE_LABELS] = {"labels", .owner = OWNER_NAME, .old_rows_do_harm = true,
                      .is_of_format_2 = true},
};

const struct table_info *table_info(enum table table)
{
    assert(table < TABLE_COUNT);
    return &TABLES[table];
}
