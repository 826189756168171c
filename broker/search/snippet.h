/*
 * An SQL function for FTS5: a hit's prose from around its first match, with the matches marked.
 * FTS5's own snippet() and highlight() take time quadratic in the number of matches.
 */
#ifndef BROKER_SEARCH_SNIPPET_H
#define BROKER_SEARCH_SNIPPET_H

#include <sqlite3.h>

#define SNIPPET_FUNCTION "first_snippet"

/* Returns an SQLite result code. */
int snippet_register(fts5_api *fts);

#endif
