#include "client/handle/failure.h"

#include <stdarg.h>
#include <stdio.h>

#include "common/text.h"

_Static_assert((int)BLOCKQ_NOPROTO == (int)STATUS_NOPROTO, "a refusal keeps the broker's number");

/* The statuses that the broker does not have. */
static const char *const NAMES[] = {
    [BLOCKQ_UNREACHABLE] = "UNREACHABLE",
    [BLOCKQ_TIMEOUT] = "TIMEOUT",
    [BLOCKQ_TLS] = "TLS",
    [BLOCKQ_CONFIG] = "CONFIG",
    [BLOCKQ_PROTOCOL] = "PROTOCOL",
    [BLOCKQ_NOMEMORY] = "NOMEMORY",
    [BLOCKQ_BAD_TEXT] = "BAD_TEXT",
    [BLOCKQ_GAP] = "GAP",
    [BLOCKQ_IN_DOUBT] = "IN_DOUBT",
    [BLOCKQ_INTERRUPTED] = "INTERRUPTED",
    [BLOCKQ_AGAIN] = "AGAIN",
};

const char *blockq_version(void)
{
    return PROJECT_VERSION;
}

const char *blockq_status_name(blockq_status status)
{
    if ((size_t)status <= BLOCKQ_NOPROTO) {
        return status_word((enum status)status);
    }
    return (size_t)status < COUNT_OF(NAMES) && NAMES[status] != NULL ? NAMES[status] : "UNKNOWN";
}

blockq_status failure_set(struct failure *failure, blockq_status status, const char *format, ...)
{
    /* An argument may be the old message. */
    struct failure fresh = {.status = status};

    va_list arguments;
    va_start(arguments, format);
    vsnprintf(fresh.message, sizeof fresh.message, format, arguments);
    va_end(arguments);

    *failure = fresh;
    return status;
}

blockq_status failure_no_memory(struct failure *failure)
{
    return failure_set(failure, BLOCKQ_NOMEMORY, "out of memory");
}

blockq_status failure_from_wire(struct failure *failure, struct slice line)
{
    struct slice sentence = line;
    struct slice word = text_take_until(&sentence, ' ');
    enum status status = status_from_word(word);
    bool is_known = slice_equal(word, slice_of(status_word(status)));

    /* The peer chose the text, and a terminal may show it. */
    struct buffer escaped = {0};
    text_escape(&escaped, is_known ? sentence : line);
    struct slice shown = escaped.size > 0
                             ? text_clip(buffer_slice(&escaped), sizeof failure->message - 1)
                             : slice_of(status_word(status));
    failure_set(failure, (blockq_status)status, "%.*s", SLICE_ARGS(shown));
    buffer_free(&escaped);
    return failure->status;
}

bool failure_take_abort_cause(struct failure *failure)
{
    static const char MARK[] = ") failed: ";

    struct failure abort = *failure;
    const char *mark = strstr(abort.message, MARK);
    if (mark != NULL) {
        failure_from_wire(failure, slice_of(mark + strlen(MARK)));
    }
    return mark != NULL;
}
