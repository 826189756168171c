/*
 * Keeps the search index in step with the store, and has it answer inquiries. The broker's loop
 * reads the store in short steps, and a thread does all that touches the index, one task at a time.
 * The loop waits for that thread only to close.
 */
#ifndef BROKER_SEARCH_SEARCHER_H
#define BROKER_SEARCH_SEARCHER_H

#include "broker/search/inquiry.h"
#include "broker/service/service.h"

/* A read-only broker keeps its index in a temporary file, and not in the folder. */
enum status searcher_open(struct service *service, const char *folder, struct searcher **opened,
                          struct error *error);

/* Every inquiry must have been dropped. NULL is allowed. */
void searcher_close(struct searcher *searcher);

/* These two may be called in a change. */
void searcher_note(struct searcher *searcher, struct slice name);
void searcher_note_all(struct searcher *searcher);

/* Call it between changes. Returns the milliseconds until it should be called again, or NEVER. */
uint64_t searcher_step(struct searcher *searcher);

/* When it turns readable, call searcher_finish. */
int searcher_fd(const struct searcher *searcher);
void searcher_finish(struct searcher *searcher);

/* Whether the index lacks nothing. */
bool searcher_is_current(const struct searcher *searcher);

/* Once the inquiry is answered, the waiters on the empty name are woken. False if too many wait.
 */
bool searcher_ask(struct searcher *searcher, struct inquiry *inquiry);

/* Frees one that it took, answered or not. NULL is allowed. */
void searcher_drop(struct searcher *searcher, struct inquiry *inquiry);

/* Forgets what it has read from the store, and compares all names with the index. */
void searcher_start_over(struct searcher *searcher);

/* Deletes the index's files, and begins to build it again. */
enum status searcher_discard(struct searcher *searcher, struct error *error);

#endif
