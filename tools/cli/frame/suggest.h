/* Finds the word that a user most likely meant. */
#ifndef TOOLS_CLI_FRAME_SUGGEST_H
#define TOOLS_CLI_FRAME_SUGGEST_H

#include <stddef.h>

#include "common/slice.h"

/* Set `typed`, zero the rest, offer each candidate, and read `best`. */
struct suggestion {
    struct slice typed;
    const char *best; /* NULL while nothing is close */
    size_t distance;
};

void suggestion_offer(struct suggestion *suggestion, const char *candidate);

/* For a command: what other programs call it counts for more than a likeness of letters. */
void suggestion_prefer_synonym(struct suggestion *suggestion);

#endif
