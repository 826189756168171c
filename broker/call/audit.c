#include "broker/call/audit.h"

#include <inttypes.h>
#include <stdio.h>

#include "broker/call/arguments.h"
#include "common/text.h"

/* Any name fits in a word, and a rename's two in a note. */
#define WORD_BYTES_MAX    DEAD_NAME_BYTES_MAX
#define NOTE_BYTES_ENOUGH 1024

static bool is_audited(const struct call *call)
{
    const struct command *command = call->command;
    if (command->audit == AUDIT_IF_BULK) {
        return call_has(call, command->bulk_with[0]) || call_has(call, command->bulk_with[1]);
    }
    return command->audit == AUDIT_ALWAYS;
}

/* Quoted, so that no argument can pass for several, or for the log's own words. */
static void append_word(struct buffer *notes, struct slice word)
{
    struct slice shown = text_clip(word, WORD_BYTES_MAX);
    size_t start = 0;

    buffer_format(notes, " '");
    for (size_t i = 0; i < shown.size; i++) {
        if (shown.data[i] == '\'' || shown.data[i] == '\\') {
            text_escape(notes, slice_at(shown.data + start, i - start));
            buffer_format(notes, "\\");
            start = i;
        }
    }
    text_escape(notes, slice_after(shown, start));
    buffer_format(notes, "'%s", shown.size < word.size ? "..." : "");
}

void audit_note(const struct call *call)
{
    struct buffer *notes = &call->session->audit_notes;
    bool noted_at_earlier_step = !call->in_transaction && notes->size > 0;
    if (!is_audited(call) || call->skips_audit || noted_at_earlier_step) {
        return;
    }

    const struct request *request = call->request;
    size_t enough = notes->size + NOTE_BYTES_ENOUGH;
    size_t taken = 1;

    buffer_format(notes, "%s", call->command->name);
    for (; taken < request->count && notes->size < enough; taken++) {
        struct slice word = request->words[taken];
        bool is_secret = word.data == call_text(call, ARG_SECRET).data && word.size > 0;
        append_word(notes, is_secret ? slice_of("...") : word);
    }
    if (taken < request->count) {
        buffer_format(notes, " and %zu more", request->count - taken);
    }
    buffer_append(notes, "", 1);
}

static void log_notes(const struct session *session, const char *verb)
{
    struct slice rest = buffer_slice(&session->audit_notes);
    while (rest.size > 0) {
        struct slice note = slice_at(rest.data, strnlen(rest.data, rest.size));
        log_info(session->service->log, "audit: %s at %s %s %.*s", session->login.name,
                 session->peer, verb, SLICE_ARGS(note));
        rest = slice_after(rest, smaller(note.size + 1, rest.size));
    }
}

void audit_confirm(struct session *session)
{
    log_notes(session, "ran");
    buffer_free(&session->audit_notes);
}

void audit_abandon(struct session *session)
{
    if (session->task.done > 0) {
        char verb[sizeof "stopped after  in" + NUMBER_DIGITS_MAX];
        snprintf(verb, sizeof verb, "stopped after %" PRIu64 " in", session->task.done);
        log_notes(session, verb);
    }
    buffer_free(&session->audit_notes);
}
