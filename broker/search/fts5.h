/* Our two extensions of SQLite's FTS5: a tokenizer, and an SQL function that makes snippets. */
#ifndef BROKER_SEARCH_FTS5_H
#define BROKER_SEARCH_FTS5_H

#include <sqlite3.h>

/*
 * A word is a run of letters and digits, with the marks that belong to them. It is indexed without
 * case and accents, and in Unicode's compatibility form. FTS5's own tokenizer knows only Latin
 * accents, and cuts words at the vowel signs of Indic scripts.
 */
#define WORDS_TOKENIZER "words"

/*
 * A hit's text from around its first match, with the matches marked. FTS5's own snippet() and
 * highlight() take time quadratic in the number of matches.
 */
#define SNIPPET_FUNCTION "first_snippet"

/* Registers both. Returns an SQLite result code. */
int fts5_extend(fts5_api *fts);

/* The version of Unicode, as one number. Another version may give other words. */
int words_unicode_version(void);

#endif
