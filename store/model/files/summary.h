/*
 * For a name with many live versions: the sum of their counts, and which of them have blocks. With
 * that, a lease costs the same however many there are. A summary is held in memory only. It is made
 * when it is first needed, and kept in step as versions are saved.
 */
#ifndef STORE_MODEL_FILES_SUMMARY_H
#define STORE_MODEL_FILES_SUMMARY_H

#include "store/model/files/file.h"

struct summary;

/* NULL if the file has too few versions to need one, or if none can be had. */
const struct summary *summary_of(struct store *store, const struct file *file);

struct counts summary_counts(const struct summary *summary);

/* The first version from this number on with a block in one of these states, or ANY_VERSION. */
uint64_t summary_find(const struct summary *summary, uint64_t number, unsigned states);

/* Takes in the difference between the version and what was last saved of it. */
void summary_update(struct store *store, const struct version *version);

/* After a change. If it failed, the summaries that it touched are dropped. */
void summaries_end_change(struct store *store, bool failed);

void summaries_free(struct store *store);

#endif
