/* The sorted tables that the engine keeps. store/model/rows/layout.h says what is in each. */
#ifndef STORE_ENGINE_TABLE_H
#define STORE_ENGINE_TABLE_H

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
    TABLE_COUNT,
};

#define TABLE_KEY_BYTES_MAX 511

/* Its name in the database, and in messages. */
const char *table_name(enum table table);

#endif
