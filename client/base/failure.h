/* A public status with its message, as it travels up to a handle's _message function. */
#ifndef CLIENT_BASE_FAILURE_H
#define CLIENT_BASE_FAILURE_H

#include "client/blockq.h"
#include "common/status.h"

struct failure {
    blockq_status status;
    blockq_doubt doubt; /* failure_set clears it */
    char message[ERROR_MESSAGE_SIZE];
};

/* Each of these records a failure and returns its status. */
blockq_status failure_set(struct failure *failure, blockq_status status, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

blockq_status failure_no_memory(struct failure *failure);

/* From an error on the wire: a status word, then a sentence. */
blockq_status failure_from_wire(struct failure *failure, struct slice line);

/* OK, or else INVALID with a message that names `what` and its range. */
blockq_status failure_check_range(struct failure *failure, const char *what, uint64_t number,
                                  uint64_t minimum, uint64_t maximum);

/* The same for a duration that may be BLOCKQ_FOREVER. */
blockq_status failure_check_wait(struct failure *failure, const char *what, uint64_t wait_ms,
                                 uint64_t minimum_ms);

/* For an enumerator from a later release of the header. */
blockq_status failure_unknown_setting(struct failure *failure, int setting);

#endif
