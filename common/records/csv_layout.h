/* Detects a CSV file's separator and header from its first lines, or says why they are unclear. */
#ifndef COMMON_RECORDS_CSV_LAYOUT_H
#define COMMON_RECORDS_CSV_LAYOUT_H

#include "common/bounds.h"
#include "common/records/format.h"

/* A sample ends at the first of these. Empty lines do not count. */
#define CSV_SAMPLE_LINES 100
#define CSV_SAMPLE_BYTES MIB

struct csv_sample {
    struct slice text;
    uint64_t lines_before;
    bool is_all; /* the input ends with it */
};

/* Set `separator` and `header_line` where they are known, and zero the rest. */
struct csv_layout {
    char separator;
    uint64_t header_line; /* if it is known, the sample starts there; it stays 0 if that is empty */

    uint64_t title_line; /* the first of those above the header that have text, or 0 */
    uint64_t odd_line;   /* the first row's, if it alone has no data, as a row of units; or 0 */
    size_t row_fields;   /* that all rows of the sample have, or else the header's; 0 without one */
    bool is_evident;     /* it can hardly be anything but a table */
};

/* Reads one ASCII character, or the word "tab". */
enum status csv_parse_separator(struct slice text, char *separator, struct error *error);

/* Completes the layout. On a failure, `*line` is the line that the flaw speaks of. */
bool csv_detect(struct csv_sample sample, struct csv_layout *layout, struct flaw *flaw,
                uint64_t *line);

#endif
