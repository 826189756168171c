/*
 * An FTS5 tokenizer. A word is a run of letters and digits, with the marks that belong to them. It
 * is indexed without case and accents, and in Unicode's compatibility form. FTS5's own tokenizer
 * knows only Latin accents, and cuts words at the vowel signs of Indic scripts.
 */
#ifndef BROKER_SEARCH_WORDS_H
#define BROKER_SEARCH_WORDS_H

#include <sqlite3.h>

#define WORDS_TOKENIZER "words"

/* Returns an SQLite result code. */
int words_register(fts5_api *fts);

/* The version of Unicode, as one number. Another version may give other words. */
int words_unicode_version(void);

#endif
