#include "broker/search/backlog.h"

#include <assert.h>
#include <search.h>
#include <stdlib.h>

#include "store/model/zones/zone.h"

#define NAMES_MAX 20000

static int compare_names(const void *a, const void *b)
{
    return strcmp(a, b);
}

void backlog_add(struct backlog *backlog, struct slice name)
{
    char *copy = backlog->count < NAMES_MAX ? strndup(name.data, name.size) : NULL;
    char **found = copy != NULL ? tsearch(copy, &backlog->names, compare_names) : NULL;
    if (found != NULL && *found == copy) {
        backlog->count++;
        return;
    }
    backlog->needs_sweep = backlog->needs_sweep || found == NULL;
    free(copy);
}

/* Sets the stamp. A document whose rows are damaged counts as one that is not to be indexed. */
static void describe(struct store *store, struct document *document)
{
    struct view view;
    struct error ignored;
    document_describe(store_begin(store, store_moment_now()), document, &view);
    if (store_end(store, &ignored) != STATUS_OK) {
        document->stamp = (struct stamp){0};
    }
}

void backlog_take(struct backlog *backlog, struct store *store, struct batch *batch)
{
    for (batch->count = 0; batch->count < BATCH_DOCUMENTS_MAX && backlog->count > 0;
         batch->count++) {
        struct document *document = &batch->documents[batch->count];
        char *name = *(char **)backlog->names;
        *document = (struct document){0};
        name_set(&document->name, slice_of(name));
        tdelete(name, &backlog->names, compare_names);
        free(name);
        backlog->count--;
        describe(store, document);
    }
}

static void enter_phase(struct backlog *backlog, enum sweep phase)
{
    backlog->sweep = phase;
    backlog->cursor.size = 0;
    backlog->property_cursor = 0;
}

static void add_if_indexed(struct backlog *backlog, struct store *store, const struct name *name)
{
    struct document document = {.name = *name};
    describe(store, &document);
    if (stamp_is_set(document.stamp)) {
        backlog_add(backlog, name_slice(name));
    }
}

static bool sets_index(const struct zone *zone)
{
    return settings_has(&zone->settings, SETTING_INDEX) &&
           zone->settings.values[SETTING_INDEX] != 0;
}

/* This and the next fall back on SWEEP_NAMES at a damaged row, which they cannot pass. */
static void visit_zone(struct backlog *backlog, struct store *store)
{
    struct zone zone = {.prefix = backlog->cursor};
    struct error ignored;
    struct change *change = store_begin(store, store_moment_now());
    bool found = zone_after(change, &zone);

    /* No cursor comes before the zone with the empty prefix, so that one is looked at last. */
    bool indexes = (found || zone_load(change, slice_of(""), &zone)) && sets_index(&zone);
    if (store_end(store, &ignored) != STATUS_OK || indexes) {
        enter_phase(backlog, SWEEP_NAMES);
    } else if (!found) {
        enter_phase(backlog, SWEEP_PROPERTIES);
    } else {
        backlog->cursor = zone.prefix;
    }
}

static void visit_properties(struct backlog *backlog, struct store *store)
{
    struct name name;
    struct error ignored;
    struct change *change = store_begin(store, store_moment_now());
    bool found = meta_scan(change, &backlog->property_cursor, slice_of(PROPERTY_INDEX), &name);
    if (store_end(store, &ignored) != STATUS_OK) {
        enter_phase(backlog, SWEEP_NAMES);
    } else if (!found) {
        enter_phase(backlog, SWEEP_INDEX);
    } else if (name.size > 0) {
        add_if_indexed(backlog, store, &name);
    }
}

static void visit_name(struct backlog *backlog, struct store *store)
{
    struct error ignored;
    struct change *change = store_begin(store, store_moment_now());
    bool found = file_name_after(change, NAMES_LIVE, &backlog->cursor);
    if (store_end(store, &ignored) != STATUS_OK || !found) {
        enter_phase(backlog, SWEEP_INDEX);
    } else {
        add_if_indexed(backlog, store, &backlog->cursor);
    }
}

void backlog_sweep_store(struct backlog *backlog, struct store *store)
{
    assert(backlog_is_sweeping(backlog) && backlog->sweep != SWEEP_INDEX);
    if (backlog->sweep == SWEEP_DONE) {
        backlog->needs_sweep = false;
        enter_phase(backlog, SWEEP_ZONES);
    }

    for (size_t i = 0; i < BATCH_DOCUMENTS_MAX && backlog->sweep != SWEEP_INDEX; i++) {
        if (backlog->sweep == SWEEP_ZONES) {
            visit_zone(backlog, store);
        } else if (backlog->sweep == SWEEP_NAMES) {
            visit_name(backlog, store);
        } else {
            visit_properties(backlog, store);
        }
    }
}

void backlog_sweep_index(struct backlog *backlog, const struct batch *listed)
{
    assert(backlog->sweep == SWEEP_INDEX);
    for (size_t i = 0; i < listed->count; i++) {
        backlog->cursor = listed->documents[i].name;
        backlog_add(backlog, name_slice(&backlog->cursor));
    }
    if (listed->count < BATCH_DOCUMENTS_MAX) {
        enter_phase(backlog, SWEEP_DONE);
    }
}

void backlog_start_over(struct backlog *backlog)
{
    tdestroy(backlog->names, free);
    *backlog = (struct backlog){0};
}
