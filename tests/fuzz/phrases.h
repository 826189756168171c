/* Makes up commands that fit the command table, on few enough names that they meet. */
#ifndef TESTS_FUZZ_PHRASES_H
#define TESTS_FUZZ_PHRASES_H

#include "common/buffer.h"

/* Lines that are no commands, but things that happen to the broker. */
#define EVENT_PASS  "@pass" /* and the milliseconds that pass */
#define EVENT_CRASH "@crash"

/* Words that stand for others, which a line cannot hold or a search cannot guess. */
#define WORD_EMPTY  "@empty"
#define WORD_LONG   "@long"   /* it spans chunks, and compresses */
#define WORD_TOKEN  "@token"  /* of the latest lease */
#define WORD_SECRET "@secret" /* of the latest token */

#define ADMIN_SECRET "sesame"

/* Appends one line. */
void phrases_add(struct buffer *out, uint64_t *dice);

#endif
