#include "broker/search/review.h"

#include <search.h>
#include <stdlib.h>

#include "broker/search/source.h"

#define NAMES_MAX 20000

static int compare_names(const void *a, const void *b)
{
    return strcmp(a, b);
}

void review_add(struct review *review, struct slice name)
{
    char *copy = review->count < NAMES_MAX ? strndup(name.data, name.size) : NULL;
    char **found = copy != NULL ? tsearch(copy, &review->names, compare_names) : NULL;
    if (found != NULL && *found == copy) {
        review->count++;
        return;
    }
    review->needs_sweep = review->needs_sweep || found == NULL;
    free(copy);
}

/* A document whose rows are damaged counts as one that is not to be indexed. */
static bool describe(struct store *store, struct document *document)
{
    struct view view;
    struct error ignored;
    store_begin(store, store_moment_now());
    source_describe(store_change(store), document, &view);
    if (store_end(store, &ignored) != STATUS_OK) {
        document->stamp = (struct stamp){0};
    }
    return stamp_is_set(document->stamp);
}

void review_take(struct review *review, struct store *store, struct batch *batch)
{
    for (batch->count = 0; batch->count < BATCH_DOCUMENTS_MAX && review->count > 0;
         batch->count++) {
        struct document *document = &batch->documents[batch->count];
        char *name = *(char **)review->names;
        *document = (struct document){0};
        name_set(&document->name, slice_of(name));
        tdelete(name, &review->names, compare_names);
        free(name);
        review->count--;
        describe(store, document);
    }
}

static bool find_next_name(struct store *store, struct name *name)
{
    struct error ignored;
    store_begin(store, store_moment_now());
    bool found = file_name_after(store_change(store), NAMES_LIVE, name);
    return store_end(store, &ignored) == STATUS_OK && found;
}

void review_sweep_store(struct review *review, struct store *store)
{
    for (size_t i = 0; i < BATCH_DOCUMENTS_MAX; i++) {
        if (!find_next_name(store, &review->swept)) {
            review->sweep = SWEEP_INDEX;
            review->swept.size = 0;
            return;
        }

        struct document document = {.name = review->swept};
        if (describe(store, &document)) {
            review_add(review, name_slice(&document.name));
        }
    }
}

void review_sweep_index(struct review *review, const struct batch *listed)
{
    for (size_t i = 0; i < listed->count; i++) {
        review->swept = listed->documents[i].name;
        review_add(review, name_slice(&review->swept));
    }
    if (listed->count < BATCH_DOCUMENTS_MAX) {
        review->sweep = SWEEP_DONE;
    }
}

void review_start_over(struct review *review)
{
    tdestroy(review->names, free);
    *review = (struct review){0};
}
