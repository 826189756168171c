/* A record's id: VERSION-BLOCK-INDEX, such as 0-17-3. */
#ifndef COMMON_RECORDS_ID_H
#define COMMON_RECORDS_ID_H

#include "common/text.h"

struct record_id {
    uint64_t version;
    uint64_t block;
    uint64_t index;
};

struct record_id_text {
    char text[3 * (NUMBER_DIGITS_MAX + 1)];
};

struct record_id_text record_id_format(struct record_id id);

/* False unless it is three numbers, each within its limit. */
bool record_id_parse(struct slice text, struct record_id *id);

/* For qsort: the order in which they were pushed. */
int record_id_compare(const void *a, const void *b);

#endif
