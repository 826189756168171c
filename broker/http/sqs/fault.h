/* The errors of the SQS API. SDKs and programs tell them apart by their codes. */
#ifndef BROKER_HTTP_SQS_FAULT_H
#define BROKER_HTTP_SQS_FAULT_H

#include "broker/http/exchange/problem.h"

enum fault_kind {
    FAULT_NONE,

    FAULT_MISSING_SIGNATURE,
    FAULT_INCOMPLETE_SIGNATURE,
    FAULT_WRONG_SIGNATURE,
    FAULT_UNKNOWN_KEY,
    FAULT_ACCESS_DENIED,

    FAULT_MALFORMED_JSON,
    FAULT_MALFORMED_QUERY,
    FAULT_TOO_LARGE,
    FAULT_MISSING_ACTION,
    FAULT_INVALID_ACTION,
    FAULT_MISSING_PARAMETER,
    FAULT_INVALID_VALUE,
    FAULT_UNSUPPORTED,

    FAULT_NO_QUEUE,
    FAULT_NO_RESOURCE,
    FAULT_QUEUE_EXISTS,
    FAULT_ATTRIBUTE_NAME,
    FAULT_ATTRIBUTE_VALUE,

    FAULT_MESSAGE_CONTENTS,
    FAULT_RECEIPT_HANDLE,
    FAULT_NOT_IN_FLIGHT,

    FAULT_EMPTY_BATCH,
    FAULT_TOO_MANY_ENTRIES,
    FAULT_BATCH_TOO_LONG,
    FAULT_ENTRY_ID,
    FAULT_REPEATED_ENTRY_ID,

    FAULT_UNAVAILABLE,
    FAULT_INTERNAL,
    FAULT_KIND_COUNT,
};

struct fault_info {
    const char *type; /* in the JSON form */
    const char *code; /* in the Query form, which programs still compare */
    enum http_code status;
};

struct fault_info fault_info(enum fault_kind kind);

/* The first failure sticks. Its message counts only while it has a kind. */
struct fault {
    enum fault_kind kind;
    char message[ERROR_MESSAGE_SIZE];
};

static inline bool fault_is_set(const struct fault *fault)
{
    return fault->kind != FAULT_NONE;
}

/* Programs look for these words in an error, so they are those of SQS. */
#define WORDS_NO_QUEUE          "The specified queue does not exist"
#define WORDS_MISSING_PARAMETER "The request must contain the parameter %s."
#define WORDS_INVALID_ACTION    "The action %s is not valid for this endpoint."
#define WORDS_UNKNOWN_ATTRIBUTE "Unknown Attribute %s."
#define WORDS_QUEUE_EXISTS                                                                         \
    "A queue already exists with the same name and a different value for attribute %s"
#define WORDS_NOT_IN_FLIGHT                                                                        \
    "Value %.*s for parameter ReceiptHandle is invalid. Reason: Message does not exist or is not " \
    "available for visibility timeout change."

/* These return false, for `return fault_set(...)`. */
bool fault_set(struct fault *fault, enum fault_kind kind, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
bool fault_from_error(struct fault *fault, const struct error *error);
bool fault_no_memory(struct fault *fault);

#endif
