/*
 * Turns a document's bytes into plain text, by its declared type and character set. Plain text is
 * what gets indexed: UTF-8 without control characters, with single spaces between its words.
 */
#ifndef BROKER_SEARCH_EXTRACT_H
#define BROKER_SEARCH_EXTRACT_H

#include "broker/search/document.h"

/* Sets up the HTML parser. Call it before any other thread can extract text. */
void extract_init(void);

/* INVALID if the character set is not known, with whatever text it found. Binary data has none. */
enum status extract_plain_text(const struct document *document, struct buffer *plain,
                               struct error *error);

/* Appends text as plain text. A byte that is not UTF-8 counts as a space. */
void plain_append(struct buffer *plain, struct slice text);

#endif
