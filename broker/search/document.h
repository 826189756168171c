/* What the search index knows of a document, and how that is read from the store. */
#ifndef BROKER_SEARCH_DOCUMENT_H
#define BROKER_SEARCH_DOCUMENT_H

#include "common/buffer.h"
#include "store/model/rows/name.h"
#include "store/model/views/meta.h"

/* Of a longer document, the start is indexed. */
#define INDEXED_BYTES_MAX (8 * MIB)

#define CHARSET_NAME_SIZE 64

/* 1 or 0 in this property overrides the zone's setting of the same name. */
#define PROPERTY_INDEX "index"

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

/* The kind of text that these properties declare. */
enum text_kind document_kind(const struct meta *meta);

/*
 * Sets the stamp, kind and character set for the document's name. Returns whether its current
 * version is to be indexed, and if so, sets the view.
 */
bool document_describe(struct change *change, struct document *document, struct view *view);

/*
 * The same, and then reads more of its bytes, until the change has done this much work. Returns
 * whether it is done. A document that changes between two calls is skipped: it is not missing.
 */
bool document_read(struct change *change, struct document *document, uint64_t work_max);

#endif
