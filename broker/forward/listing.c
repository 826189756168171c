#include "broker/forward/listing.h"

#include <stdlib.h>

#include "broker/call/arguments.h"
#include "broker/call/cluster.h"
#include "broker/call/reply.h"
#include "broker/forward/forward.h"
#include "broker/search/query.h"

/* What each shard is asked. */
struct question {
    const struct listing_kind *kind;
    const struct slice *words; /* with the command's name */
    size_t word_count;
    struct slice count;
    struct slice from; /* it is among the words, unless it has no `data` */
};

bool listing_spans_shards(const struct call *call)
{
    const struct session *session = call->session;
    const struct service *service = session->service;
    return call->command->run_across != NULL && call->may_span_shards &&
           session_is_forwarded(session) && !session->takes_stale_reads &&
           !call_has(call, ARG_QUEUE) &&
           service->cluster_ops->find_shards(service->cluster, slice_of(""), NULL) > 1;
}

static bool begin(struct call *call, const struct question *question, struct merge *merge)
{
    const struct service *service = call->session->service;
    struct slice prefix = call_text(call, ARG_PREFIX);
    struct error error;
    merge->kind = question->kind;
    merge->pages = calloc(service->cluster_ops->find_shards(service->cluster, prefix, NULL),
                          sizeof *merge->pages);
    if (merge->pages == NULL) {
        return change_fail_no_memory(call->change);
    }
    merge->count = service->cluster_ops->find_shards(service->cluster, prefix, merge->pages);
    return merge_begin(merge, question->count, question->from, &error) == STATUS_OK ||
           change_fail_with(call->change, &error);
}

static void write_question(const struct question *question, const struct merge *merge, size_t index,
                           struct buffer *out)
{
    char digits[NUMBER_DIGITS_MAX];
    struct slice from = merge_own_from(merge, index, question->from, digits);
    size_t left_out = question->from.data != NULL ? 2 : 0;

    resp_write_array(out, question->word_count - left_out + (from.data != NULL ? 2 : 0));
    for (size_t i = 0; i < question->word_count; i++) {
        const struct slice *word = &question->words[i];
        if (left_out > 0 && i + 1 < question->word_count && slice_is_word(*word, "FROM") &&
            word[1].data == question->from.data) {
            left_out = 0;
            i++;
        } else {
            resp_write_bulk(out, *word);
        }
    }
    if (from.data != NULL) {
        resp_write_text(out, "FROM");
        resp_write_bulk(out, from);
    }
}

/* The page of the shard that is being asked grows as its bytes arrive. */
static void take_input(struct call *call, struct forward *forward, struct merge_page *page)
{
    struct slice input = link_input(forward->link);
    struct slice bytes = resp_skip(&forward->reply, &input);
    struct error error;
    forward->link->taken += bytes.size;
    buffer_append(&page->reply, bytes.data, bytes.size);
    if (forward->reply.is_malformed) {
        change_fail(call->change, STATUS_IOERR, "the shard '%s' did not answer in RESP",
                    page->shard);
    } else if (page->reply.failed) {
        change_fail_no_memory(call->change);
    } else if (!resp_skipper_is_done(&forward->reply)) {
        return;
    } else if (!link_read_error(buffer_slice(&page->reply), &error)) {
        forward_release(forward);
        forward->pages_in++;
    } else if (error.status == STATUS_NOTLEADER) {
        forward_redirect(forward, &error);
    } else {
        forward_release(forward);
        change_fail_with(call->change, &error);
    }
}

static void ask_next_shard(struct call *call, struct forward *forward,
                           const struct question *question)
{
    const struct service *service = call->session->service;
    struct merge_page *page = &forward->merge.pages[forward->pages_in];
    if (forward->stage == FORWARD_IDLE) {
        service->cluster_ops->redirect(service->cluster, page->shard, &forward->redirect);
        forward->stage = FORWARD_PLANNED;
    }
    if (forward->stage == FORWARD_PLANNED) {
        forward->reply = (struct resp_skipper){.items_left = 1};
        buffer_free(&page->reply);
    }

    struct buffer request = {0};
    write_question(question, &forward->merge, forward->pages_in, &request);
    struct outgoing outgoing = {LINK_RESP_3, {buffer_slice(&request)}, call->wait_policy};
    if (request.failed) {
        buffer_free(&request);
        forward_drop_link(forward);
        change_fail_no_memory(call->change);
        return;
    }
    enum forward_event event = forward_advance(forward, &outgoing);
    buffer_free(&request);

    call->outcome.next = event == FORWARD_WAITS ? NEXT_PEER : NEXT_STEP;
    if (event == FORWARD_RECEIVED) {
        take_input(call, forward, page);
    } else if (event == FORWARD_REFUSED || (event == FORWARD_LOST && !forward_resend(forward))) {
        change_fail(call->change, STATUS_NOTLEADER,
                    "this broker cannot reach a leader of the shard '%s' just now; try again",
                    page->shard);
    }
}

/* Takes one step. True once `merged` has the page, in RESP3. */
static bool gather(struct call *call, const struct question *question, struct buffer *merged)
{
    struct forward *forward = forward_of(call->session);
    if (forward == NULL) {
        return change_fail_no_memory(call->change);
    }
    if (forward->merge.kind == NULL && !begin(call, question, &forward->merge)) {
        return false;
    }

    /* To wait for memory while it holds some could take for ever. */
    if (forward_bytes(call->session) > reply_room(call)) {
        forward_finish(call->session);
        reply_defer(call);
        return false;
    }
    if (forward->pages_in < forward->merge.count) {
        ask_next_shard(call, forward, question);
        return false;
    }

    merge_write(&forward->merge, HIT_RANK_MAX - 1, merged);
    forward_finish(call->session);
    return !merged->failed || change_fail_no_memory(call->change);
}

/* The value came from a broker's handler, so it nests no deeper than a reply may. */
static void reply_value(struct call *call, struct slice *values)
{
    struct resp_item item;
    resp_read(*values, &item);
    *values = slice_after(*values, item.size);

    if (item.type == RESP_ARRAY || item.type == RESP_MAP) {
        (item.type == RESP_MAP ? reply_begin_map_of : reply_begin_array_of)(call,
                                                                            (size_t)item.number);
        for (int64_t i = 0; i < item.number; i++) {
            struct resp_item key;
            if (item.type == RESP_MAP &&
                resp_read(resp_take_value(values), &key) == RESP_COMPLETE) {
                reply_text_key(call, key.text);
            }
            reply_value(call, values);
        }
        reply_end(call);
    } else if (item.type == RESP_INTEGER) {
        (item.number < 0 ? reply_negative : reply_number)(call, (uint64_t)llabs(item.number));
    } else if (item.type == RESP_NULL) {
        reply_null(call);
    } else {
        reply_text(call, item.text);
    }
}

/* Of those that the command has. Without `data` if none was given. */
static struct slice given_text(const struct call *call, const char *keyword)
{
    for (size_t i = 0; i < call->argument_count; i++) {
        const char *own = parameter_of(call->arguments[i].id)->keyword;
        if (own != NULL && strcmp(own, keyword) == 0) {
            return call->arguments[i].text;
        }
    }
    return (struct slice){0};
}

void listing_run(struct call *call)
{
    struct question question = {
        .kind = call->command->listing,
        .words = call->request->words,
        .word_count = call->request->count,
        .count = given_text(call, "COUNT"),
        .from = given_text(call, "FROM"),
    };
    struct buffer merged = {0};
    if (gather(call, &question, &merged)) {
        struct slice values = buffer_slice(&merged);
        reply_value(call, &values);
    }
    buffer_free(&merged);
}

static struct slice text_of(struct slice value)
{
    struct resp_item item;
    resp_read(value, &item);
    return item.text;
}

bool listing_find_queues(struct call *call, struct slice from, struct buffer *names,
                         struct name *next)
{
    char digits[NUMBER_DIGITS_MAX];
    struct slice count = text_from_number(REPLY_COUNT_MAX, digits);
    const struct slice words[] = {
        slice_of("QUEUE.LIST"), slice_of("NO-DOCUMENTS"),    slice_of("COUNT"), count,
        slice_of("PREFIX"),     call_text(call, ARG_PREFIX), slice_of("FROM"),  from,
    };
    struct question question = {&QUEUE_LISTING, words, COUNT_OF(words), count, from};
    struct buffer merged = {0};
    bool is_done = gather(call, &question, &merged);
    if (is_done) {
        struct slice page = buffer_slice(&merged);
        for (struct slice rest = resp_members(resp_field(page, "queues")); rest.size > 0;) {
            struct slice name = text_of(resp_field(resp_take_value(&rest), "queue"));
            buffer_format(names, "%.*s%c", SLICE_ARGS(name), '\0');
        }
        name_set(next, text_of(resp_field(page, "next")));
    }
    buffer_free(&merged);
    return is_done;
}
