/* A document, as the search index knows it. */
#ifndef BROKER_SEARCH_DOCUMENT_H
#define BROKER_SEARCH_DOCUMENT_H

#include "common/buffer.h"
#include "store/model/rows/name.h"

/* Of a longer document, the start is indexed. */
#define INDEXED_BYTES_MAX (8 * MIB)

#define CHARSET_NAME_SIZE 64

/* Tells one state of a document from all others. A zeroed one is for a name that is not indexed. */
struct stamp {
    uint64_t version_id;
    uint64_t updated_time;
};

enum text_kind {
    TEXT_NONE,
    TEXT_UNDECLARED, /* plain, if it turns out to be text */
    TEXT_PLAIN,
    TEXT_MARKUP,
    TEXT_JSON,
};

struct document {
    struct name name;
    struct stamp stamp;
    bool is_missing; /* the index lacks this state of it */

    enum text_kind kind;
    char charset[CHARSET_NAME_SIZE]; /* empty if none is declared */
    struct buffer bytes;
    uint64_t blocks_read; /* so far */
    uint64_t next_block;
};

static inline bool stamp_is_set(struct stamp stamp)
{
    return stamp.version_id != 0;
}

static inline bool stamp_equal(struct stamp a, struct stamp b)
{
    return a.version_id == b.version_id && a.updated_time == b.updated_time;
}

#endif
