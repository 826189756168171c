/* What the store has for the index. All of it belongs in a change. */
#ifndef BROKER_SEARCH_SOURCE_H
#define BROKER_SEARCH_SOURCE_H

#include "broker/search/document.h"
#include "store/model/views/meta.h"

/* 1 or 0 in this property beats the zone's setting of the same name. */
#define PROPERTY_INDEX "index"

/* The kind of text that these properties declare. */
enum text_kind source_kind(const struct meta *meta);

/*
 * Sets the stamp, kind and character set for the document's name. Returns whether its current
 * version is to be indexed, and if so, sets the view.
 */
bool source_describe(struct change *change, struct document *document, struct view *view);

/*
 * The same, and then reads more of its bytes, until the change has done this much work. Returns
 * whether it is done. A document that changes between two calls is given up, and is not missing.
 */
bool source_read(struct change *change, struct document *document, uint64_t work_max);

#endif
