/* Appends checksummed records to a segment file, through a buffer. */
#ifndef STORE_SEGMENT_APPENDER_H
#define STORE_SEGMENT_APPENDER_H

#include "store/segment/format.h"

struct appender {
    int fd;
    struct segment_head head; /* its length is where the next record goes */
    struct buffer pending;
    uint64_t written_back; /* up to here the kernel was asked to write */
};

enum status appender_add(struct appender *appender, struct slice content, uint64_t *address,
                         struct error *error);

/* Hands all that is pending to the kernel, so that it can be read back. */
enum status appender_flush(struct appender *appender, struct error *error);

#endif
