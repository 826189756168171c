/*
 * The search index, in SQLite. It takes one caller at a time, on any thread, and opens its file at
 * the first call that needs it.
 */
#ifndef BROKER_SEARCH_INDEX_H
#define BROKER_SEARCH_INDEX_H

#include <stdatomic.h>

#include "broker/search/query.h"
#include "common/paths.h"

#define BATCH_DOCUMENTS_MAX 256

/* A zeroed one is closed, and lives in a temporary file. */
struct search_index {
    struct path path;
    atomic_bool interrupted; /* any thread may set it, to make the call under way fail soon */
    uint64_t spare_bytes;    /* of its disk, which adding and dropping documents leave free */

    struct sqlite3 *database;
    const struct query *query; /* that is being answered */
    uint64_t deadline_ms;
    bool is_writing;
    uint64_t incoming_bytes; /* what it may write before it can next look at the disk */
    bool lacks_room;
};

struct batch {
    struct document documents[BATCH_DOCUMENTS_MAX];
    size_t count;
    struct error warning; /* about a document that could not be indexed, unless STATUS_OK */
};

/* Puts a zeroed index in this data folder. It touches no file. */
enum status search_index_locate(struct search_index *index, const char *folder,
                                struct error *error);

/*
 * These fail with CORRUPT if the file is damaged or of another format, and should be discarded; and
 * with FULL if they would take the spare bytes.
 */

/* Fills the batch with the names that follow this one. */
enum status search_index_list(struct search_index *index, struct slice after, struct batch *batch,
                              struct error *error);

/* Drops what it holds of these names in any other state, and marks those that are missing. */
enum status search_index_compare(struct search_index *index, struct batch *batch,
                                 struct error *error);

/* Adds those of the first `count` that are missing, which then no longer are. */
enum status search_index_add(struct search_index *index, struct batch *batch, size_t count,
                             struct error *error);

enum status search_index_search(struct search_index *index, struct query *query,
                                struct error *error);

void search_index_close(struct search_index *index);

/* Deletes its files durably. It may be called while another thread is in any of the above. */
enum status search_index_delete(const struct search_index *index, struct error *error);

#endif
