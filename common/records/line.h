/* What a line of text may hold. */
#ifndef COMMON_RECORDS_LINE_H
#define COMMON_RECORDS_LINE_H

#include "common/slice.h"

/* The offset of the first NUL, CR, LF or byte that is not UTF-8; the size if there is none. */
size_t line_find_flaw(struct slice line);

/* Empty, or only spaces and tabs. */
bool line_is_blank(struct slice line);

/* Takes byte-order marks off the start. Any line may have one, where files were joined. */
struct slice line_without_mark(struct slice line);

#endif
