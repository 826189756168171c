#include "broker/http/sqs/fault.h"
#include "broker/service/service.h"

#include <stdarg.h>
#include <stdio.h>

#define QUEUE_SERVICE "AWS.SimpleQueueService."

/* A missing code is the same as the type, and a missing status is 400. */
static const struct fault_info FAULTS[FAULT_KIND_COUNT] = {
    [FAULT_MISSING_SIGNATURE] = {"MissingAuthenticationToken", .status = HTTP_FORBIDDEN},
    [FAULT_INCOMPLETE_SIGNATURE] = {.type = "IncompleteSignature"},
    [FAULT_WRONG_SIGNATURE] = {"SignatureDoesNotMatch", .status = HTTP_FORBIDDEN},
    [FAULT_UNKNOWN_KEY] = {"InvalidClientTokenId", .status = HTTP_FORBIDDEN},
    [FAULT_ACCESS_DENIED] = {"AccessDenied", .status = HTTP_FORBIDDEN},

    [FAULT_MALFORMED_JSON] = {.type = "SerializationException"},
    [FAULT_MALFORMED_QUERY] = {.type = "MalformedQueryString"},
    [FAULT_TOO_LARGE] = {"RequestEntityTooLarge", .status = HTTP_PAYLOAD_TOO_LARGE},
    [FAULT_MISSING_ACTION] = {.type = "MissingAction"},
    [FAULT_INVALID_ACTION] = {.type = "InvalidAction"},
    [FAULT_MISSING_PARAMETER] = {"MissingRequiredParameterException", .code = "MissingParameter"},
    [FAULT_INVALID_VALUE] = {"InvalidParameterValueException", .code = "InvalidParameterValue"},
    [FAULT_UNSUPPORTED] = {"UnsupportedOperation", .code = QUEUE_SERVICE "UnsupportedOperation"},

    [FAULT_NO_QUEUE] = {"QueueDoesNotExist", .code = QUEUE_SERVICE "NonExistentQueue"},
    [FAULT_NO_RESOURCE] = {"ResourceNotFoundException", .status = HTTP_NOT_FOUND},
    [FAULT_QUEUE_EXISTS] = {"QueueNameExists", .code = "QueueAlreadyExists"},
    [FAULT_ATTRIBUTE_NAME] = {.type = "InvalidAttributeName"},
    [FAULT_ATTRIBUTE_VALUE] = {.type = "InvalidAttributeValue"},

    [FAULT_MESSAGE_CONTENTS] = {.type = "InvalidMessageContents"},
    [FAULT_RECEIPT_HANDLE] = {.type = "ReceiptHandleIsInvalid"},
    [FAULT_NOT_IN_FLIGHT] = {"MessageNotInflight", .code = QUEUE_SERVICE "MessageNotInflight"},

    [FAULT_EMPTY_BATCH] = {"EmptyBatchRequest", .code = QUEUE_SERVICE "EmptyBatchRequest"},
    [FAULT_TOO_MANY_ENTRIES] = {"TooManyEntriesInBatchRequest",
                                .code = QUEUE_SERVICE "TooManyEntriesInBatchRequest"},
    [FAULT_BATCH_TOO_LONG] = {"BatchRequestTooLong", .code = QUEUE_SERVICE "BatchRequestTooLong"},
    [FAULT_ENTRY_ID] = {"InvalidBatchEntryId", .code = QUEUE_SERVICE "InvalidBatchEntryId"},
    [FAULT_REPEATED_ENTRY_ID] = {"BatchEntryIdsNotDistinct",
                                 .code = QUEUE_SERVICE "BatchEntryIdsNotDistinct"},

    /* Every SDK retries these two. */
    [FAULT_UNAVAILABLE] = {"ServiceUnavailable", .status = HTTP_SERVICE_UNAVAILABLE},
    [FAULT_INTERNAL] = {"InternalFailure", .status = HTTP_INTERNAL_SERVER_ERROR},
};

struct fault_info fault_info(enum fault_kind kind)
{
    struct fault_info info = FAULTS[kind];
    info.code = info.code != NULL ? info.code : info.type;
    info.status = info.status != 0 ? info.status : HTTP_BAD_REQUEST;
    return info;
}

bool fault_set(struct fault *fault, enum fault_kind kind, const char *format, ...)
{
    if (!fault_is_set(fault)) {
        va_list arguments;
        va_start(arguments, format);
        vsnprintf(fault->message, sizeof fault->message, format, arguments);
        va_end(arguments);
        fault->kind = kind;
    }
    return false;
}

static enum fault_kind kind_of(enum status status)
{
    switch (status) {
    case STATUS_INVALID:
    case STATUS_CONFLICT:
    case STATUS_TOOBIG:
        return FAULT_INVALID_VALUE;
    case STATUS_NOTFOUND:
        return FAULT_NO_QUEUE;
    case STATUS_NOAUTH:
    case STATUS_WRONGPASS:
        return FAULT_UNKNOWN_KEY;
    case STATUS_NOPERM:
        return FAULT_ACCESS_DENIED;
    case STATUS_FULL:
    case STATUS_NOTLEADER:
        return FAULT_UNAVAILABLE;
    default:
        return FAULT_INTERNAL;
    }
}

bool fault_from_error(struct fault *fault, const struct error *error)
{
    struct address leader;
    bool is_redirect = redirect_address(error, &leader);
    return fault_set(fault, kind_of(error->status), "%s%s",
                     is_redirect ? "this request is for the leader, which is the broker at " : "",
                     error->message);
}

bool fault_no_memory(struct fault *fault)
{
    struct error error;
    error_no_memory(&error);
    return fault_from_error(fault, &error);
}
