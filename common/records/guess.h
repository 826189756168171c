/* Notices that what is read as lines is plainly CSV or a JSON array. In doubt it is neither. */
#ifndef COMMON_RECORDS_GUESS_H
#define COMMON_RECORDS_GUESS_H

#include "common/bounds.h"
#include "common/records/format.h"

#define GUESS_BYTES (64 * KIB)

/* FORMAT_CSV, FORMAT_JSON or FORMAT_LINES, by the start of a text and its file's name. */
enum format_id guess_format(struct slice start, bool is_all, struct slice name);

#endif
