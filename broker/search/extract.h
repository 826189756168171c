/* Turns a document's bytes into prose, by its declared type and character set. */
#ifndef BROKER_SEARCH_EXTRACT_H
#define BROKER_SEARCH_EXTRACT_H

#include "broker/search/document.h"

/* INVALID if the character set is not known, with what prose there is even so. Bytes that are no
 * text give no prose. */
enum status extract_prose(const struct document *document, struct buffer *prose,
                          struct error *error);

#endif
