/* Text as it is indexed: UTF-8 without control characters, with single spaces between its words. */
#ifndef BROKER_SEARCH_PROSE_H
#define BROKER_SEARCH_PROSE_H

#include "common/buffer.h"

/* A byte that is not UTF-8 counts as a space. */
void prose_add(struct buffer *prose, struct slice text);

/* Ends a word. */
void prose_break(struct buffer *prose);

#endif
