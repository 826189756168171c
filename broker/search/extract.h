/* Turns a document's bytes into prose, by its declared type and character set. */
#ifndef BROKER_SEARCH_EXTRACT_H
#define BROKER_SEARCH_EXTRACT_H

#include "broker/search/document.h"

/* INVALID for a character set that is not known. Bytes that are no text give no prose. */
enum status extract_prose(const struct document *document, struct buffer *prose,
                          struct error *error);

#endif
