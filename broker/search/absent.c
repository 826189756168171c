/*
 * Stands in for searcher.c in a build with -DBLOCKQ_SEARCH=OFF. An index that another build left
 * in the data folder stays as it is, until a purge deletes it.
 */
#include <assert.h>
#include <stdlib.h>

#include "broker/search/index.h"
#include "broker/search/searcher.h"

#pragma GCC diagnostic ignored "-Wunused-parameter"

struct searcher {
    struct search_index index;
};

enum status searcher_check_built(struct error *error)
{
    return error_set(error, STATUS_INVALID, "this blockqd was built without search");
}

enum status searcher_open(struct service *service, const char *folder, struct searcher **opened,
                          struct error *error)
{
    struct searcher *searcher = calloc(1, sizeof *searcher);
    if (searcher == NULL) {
        return error_no_memory(error);
    }
    if (!store_is_read_only(service->store) &&
        search_index_locate(&searcher->index, folder, error) != STATUS_OK) {
        free(searcher);
        return error->status;
    }
    *opened = searcher;
    return STATUS_OK;
}

void searcher_close(struct searcher *searcher)
{
    free(searcher);
}

void searcher_note(struct searcher *searcher, struct slice name)
{
}

void searcher_note_all(struct searcher *searcher)
{
}

uint64_t searcher_step(struct searcher *searcher)
{
    return NEVER;
}

int searcher_fd(const struct searcher *searcher)
{
    return -1;
}

void searcher_finish(struct searcher *searcher)
{
    abort();
}

bool searcher_is_current(const struct searcher *searcher)
{
    return true;
}

enum status searcher_submit(struct searcher *searcher, const struct query_spec *spec,
                            struct query **submitted, struct error *error)
{
    return searcher_check_built(error);
}

void searcher_drop(struct searcher *searcher, struct query *query)
{
    assert(query == NULL);
}

void searcher_start_over(struct searcher *searcher)
{
}

enum status searcher_discard(struct searcher *searcher, struct error *error)
{
    return search_index_delete(&searcher->index, error);
}
