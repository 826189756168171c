/* The words of an HTML page, without its markup, scripts and styles. */
#ifndef BROKER_SEARCH_HTML_H
#define BROKER_SEARCH_HTML_H

#include "common/buffer.h"

/* Call it once, before any thread can call the next. */
void html_prepare(void);

/* Unless it is known to be UTF-8, the page's own declaration says what it is. */
void html_add_prose(struct buffer *prose, struct slice page, bool is_utf8);

#endif
