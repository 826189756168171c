/*
 * The sorted tables that the engine keeps. A new table needs a number here, a description in
 * table.c, and a key in store/model/rows/layout.h. Backups, salvage and the disk's reserve follow
 * from the description.
 */
#ifndef STORE_ENGINE_TABLE_H
#define STORE_ENGINE_TABLE_H

#include <stdbool.h>

/* These numbers are stored, so new tables go at the end. */
enum table {
    TABLE_STATE,
    TABLE_FILES,
    TABLE_LIVE,
    TABLE_VERSIONS,
    TABLE_BLOCKS,
    TABLE_CHUNKS,
    TABLE_SHARES,
    TABLE_READY,
    TABLE_DUE,
    TABLE_ACKS,
    TABLE_NOTES,
    TABLE_KEYS,
    TABLE_CLEANUPS,
    TABLE_SPANS,
    TABLE_PAST,
    TABLE_META,
    TABLE_PINS,
    TABLE_ZONES,
    TABLE_ACCOUNTS,
    TABLE_PARTS,
    TABLE_RETURNED,
    TABLE_GROUPS,
    TABLE_TURNS,
    TABLE_RATES,
    TABLE_SUBSCRIBERS,
    TABLE_TOPICS,
    TABLE_DEATHS,
    TABLE_LABELS,
    TABLE_COUNT,
};

#define TABLE_KEY_BYTES_MAX 511

/* What a row belongs to, which its key starts with. A backup of some names selects rows by it. */
enum row_owner {
    OWNER_VERSION, /* its id */
    OWNER_NAME,    /* the name, and a NUL */
    OWNER_FILE,    /* a slash, and the name */
    OWNER_ZONE,    /* a slash, and the prefix */
    OWNER_KEY_SET, /* its id */
    OWNER_BODY,    /* its id */
    OWNER_STORE,   /* the store as a whole */
    OWNER_VARIES,  /* the rest of the key says */
};

struct table_info {
    const char *name; /* in the database, and in messages */
    enum row_owner owner;
    bool is_derived;       /* its rows follow from other tables', so a restore makes them anew */
    bool holds_data;       /* a salvage that finds such a row has rescued something */
    bool grows_in_a_drain; /* its rows grow as blocks are leased, acked or deleted */
    bool old_rows_do_harm; /* so a salvage takes none from a page that may be a freed one */
    bool is_of_format_2;   /* a store of format 1 may lack it, which makes it empty */
};

const struct table_info *table_info(enum table table);

static inline const char *table_name(enum table table)
{
    return table_info(table)->name;
}

#endif
