#include "broker/http/routes/etag.h"

#include <inttypes.h>
#include <stdio.h>

#include "broker/call/arguments.h"
#include "broker/http/exchange/command.h"

struct etag etag_of(uint64_t version, uint64_t time)
{
    struct etag etag;
    snprintf(etag.text, sizeof etag.text, "\"%" PRIu64 "-%" PRIu64 "\"", version, time);
    return etag;
}

static bool is_listed(struct slice list, const struct etag *etag, bool allows_weak)
{
    struct slice weak_mark = slice_of("W/");
    while (etag->text[0] != '\0' && list.size > 0) {
        struct slice item = text_trim(text_take_until(&list, ','));
        if (allows_weak && slice_starts_with(item, weak_mark)) {
            item = slice_after(item, weak_mark.size);
        }
        if (slice_equal(item, slice_of("*")) || slice_equal(item, slice_of(etag->text))) {
            return true;
        }
    }
    return false;
}

static bool refuse(struct exchange *exchange, const char *header, const struct etag *etag)
{
    return problem_set(&exchange->problem, HTTP_PRECONDITION_FAILED, "%s failed: '%.*s' %s%s",
                       header, SLICE_ARGS(exchange->name),
                       etag->text[0] == '\0' ? "does not exist" : "has the ETag ", etag->text);
}

bool etag_check_match(struct exchange *exchange, const struct etag *etag)
{
    return !exchange->message.has_header[HEADER_IF_MATCH] ||
           is_listed(exchange_header(exchange, HEADER_IF_MATCH), etag, false) ||
           refuse(exchange, "If-Match", etag);
}

bool etag_is_ruled_out(const struct exchange *exchange, const struct etag *etag)
{
    return is_listed(exchange_header(exchange, HEADER_IF_NONE_MATCH), etag, true);
}

static void read_etag(struct call *call)
{
    struct etag *etag = call->context;
    struct view view;
    if (view_require(call->change, call_view_spec(call, ARG_NAME), &view)) {
        *etag = etag_of(view.number, view.version.updated_time);
    }
}

bool etag_allows_change(struct exchange *exchange, enum parameter_id parameter)
{
    const bool *has_header = exchange->message.has_header;
    if (!has_header[HEADER_IF_MATCH] && !has_header[HEADER_IF_NONE_MATCH]) {
        return true;
    }

    struct etag etag = {0};
    struct error error;
    command_begin_named(exchange, "FILE.INFO");
    if (parameter != ARG_NONE) {
        command_add_parameter(exchange, parameter);
    }
    enum status status = command_try(exchange, read_etag, &etag, &error);
    if (status != STATUS_OK && status != STATUS_NOTFOUND) {
        return problem_from_error(&exchange->problem, &error);
    }

    return etag_check_match(exchange, &etag) &&
           (!etag_is_ruled_out(exchange, &etag) || refuse(exchange, "If-None-Match", &etag));
}
