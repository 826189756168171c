/* What a check or a repair has to report. */
#ifndef STORE_FINDINGS_H
#define STORE_FINDINGS_H

#include <stdint.h>

#include "common/status.h"

/* Collects each thing that is damaged or inconsistent. */
struct findings {
    void *context;
    void (*add)(void *context, const char *message);
    uint64_t count;
};

void findings_add(struct findings *findings, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

#endif
