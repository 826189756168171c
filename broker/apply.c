#include "broker/apply.h"

#include "broker/call/access.h"
#include "broker/commands/dispatch.h"

/* Where the audit log says that the commands came from. */
#define PEER "apply"

/* Runs the command to its end. Nobody else is served meanwhile. */
static enum status run(struct session *session, const struct declaration *declaration,
                       enum declaration_step step, struct buffer *out, struct error *error)
{
    struct buffer words = {0};
    declaration_command(declaration, step, &words);
    struct request request = {
        .words = (void *)words.data,
        .count = words.size / sizeof(struct slice),
    };

    enum status status = words.failed ? error_no_memory(error) : STATUS_OK;
    for (bool is_done = false; status == STATUS_OK && !is_done;) {
        struct reply reply = {.encoder = &VALUE_ENCODER, .out = out};
        struct call call = {
            .session = session,
            .request = &request,
            .wait_policy = MUST_ANSWER,
            .reply = &reply,
        };
        buffer_truncate(out, 0);
        status = dispatch(&call, error);
        is_done = call.outcome.next == NEXT_REQUEST;
    }
    buffer_free(&words);
    return status;
}

static enum status compare(struct session *session, const struct declaration *declaration,
                           bool *differs, struct error *error)
{
    struct buffer reply = {0};
    enum status status = run(session, declaration, STEP_DIFF, &reply, error);
    struct slice values = buffer_slice(&reply);
    struct slice keys = value_take(&values);
    *differs = keys.data == NULL || keys.size > 0;
    buffer_free(&reply);
    return status;
}

static enum status store(struct session *session, const struct declaration *declaration,
                         size_t *changed, struct error *error)
{
    const struct service *service = session->service;
    struct buffer reply = {0};
    enum status status = run(session, declaration, STEP_STORE, &reply, error);
    buffer_free(&reply);

    *changed += status == STATUS_OK ? 1 : 0;
    if (status == STATUS_FULL || (status == STATUS_NOPERM && service->config->read_only)) {
        log_warn(service->log, "%s:%zu: the %s '%s' is not as declared: %s",
                 service->config->apply.text, declaration->line, declaration_kind(declaration),
                 declaration->name, error->message);
        return STATUS_OK;
    }
    return status;
}

/* Without `changed`, it only compares. */
static enum status visit_all(struct session *session, const struct declarations *declarations,
                             size_t *changed, struct error *error)
{
    for (size_t i = 0; i < declarations->count; i++) {
        const struct declaration *each = &declarations->items[i];
        bool differs = false;
        if (compare(session, each, &differs, error) != STATUS_OK ||
            (differs && changed != NULL && store(session, each, changed, error) != STATUS_OK)) {
            return error_wrap(error, "%s:%zu", session->service->config->apply.text, each->line);
        }
    }
    return STATUS_OK;
}

enum status apply_declarations(struct service *service, const struct declarations *declarations,
                               struct error *error)
{
    const char *path = service->config->apply.text;
    if (path[0] == '\0') {
        return STATUS_OK;
    }

    struct session session;
    size_t changed = 0;
    session_open(&session, service, PEER);
    enum status status = login_as_broker(&session) ? visit_all(&session, declarations, NULL, error)
                                                   : error_no_memory(error);
    if (status == STATUS_OK) {
        status = visit_all(&session, declarations, &changed, error);
    }
    session_close(&session);

    if (status == STATUS_OK) {
        log_info(service->log, "applied %s: %zu of %zu sections changed", path, changed,
                 declarations->count);
    }
    return status;
}
