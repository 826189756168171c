/* A status of blockq.h with its message, which a handle's _message function gives in the end. */
#ifndef CLIENT_HANDLE_FAILURE_H
#define CLIENT_HANDLE_FAILURE_H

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

/* Replaces an EXECABORT's message with the failure that it names. False if it names none. */
bool failure_take_abort_cause(struct failure *failure);

#endif
