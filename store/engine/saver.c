#include "store/engine/saver.h"

#include <assert.h>

#include "common/clock.h"

static enum status save(struct saver *saver, struct error *error)
{
    enum status status = database_begin(saver->database, error);
    for (enum table table = 0; table < TABLE_COUNT && status == STATUS_OK; table++) {
        status = memtable_save(saver->memtable, table, (struct slice){0}, saver->database, error);
    }
    return status == STATUS_OK ? checkpoint_save(saver->database, &saver->checkpoint, error)
                               : status;
}

/* The checkpoint has just freed the journal's idle half. */
static enum status advance_compaction(struct saver *saver, struct error *error)
{
    struct compaction *compaction = saver->compaction;
    compaction_step(compaction, saver->memtable, saver->database);
    if (compaction->halves_to_wipe == 0) {
        return STATUS_OK;
    }
    compaction->halves_to_wipe--;
    return journal_wipe_idle_half(saver->journal, error);
}

static void run(void *context)
{
    struct saver *saver = context;
    uint64_t start_us = clock_uptime_us();
    enum status status = saver->has_changes ? save(saver, &saver->outcome) : STATUS_OK;
    saver->duration_us = clock_uptime_us() - start_us;

    if (status == STATUS_OK && saver->compaction != NULL) {
        status = advance_compaction(saver, &saver->outcome);
    }
    database_abort(saver->database);
    saver->outcome.status = status;
}

void saver_start(struct saver *saver)
{
    assert(!saver->is_busy);
    saver->is_busy = true;
    thread_start(saver->thread, run, saver);
}

enum status saver_finish(struct saver *saver)
{
    assert(saver->is_busy);
    thread_finish(saver->thread);
    saver->is_busy = false;
    return saver->outcome.status;
}
