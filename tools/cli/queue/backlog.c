#include "tools/cli/queue/backlog.h"

#include "common/units.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/confirm.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/queue/state.h"

/* In a transaction, a listing stays in the shard of the name, and needs no other to answer. */
static blockq_request *survey_request(const char *name)
{
    blockq_request *listing = blockq_request_new("QUEUE.LIST");
    broker_add_text(listing, "PREFIX", name);
    blockq_request_add_option(listing, "COUNT", 1);
    blockq_request_add_text(listing, "NO-DOCUMENTS");

    blockq_request *transaction = blockq_transaction_new();
    blockq_transaction_add(transaction, broker_request("QUEUE.STATS", name));
    blockq_transaction_add(transaction, listing);
    return transaction;
}

/* A copy of a queue counts as a document, and so does a document to which records were pushed. */
static bool is_used_as_queue(const blockq_reply *stats)
{
    struct queue_state state = queue_state_of(stats);
    uint64_t blocks = state.ready + state.leased + state.delayed + state.parked;
    return state.records > blocks || reply_number(stats, "deliveries") > 0;
}

enum exit_code backlog_find(blockq_client *client, const char *name, struct backlog *backlog)
{
    *backlog = (struct backlog){.name = name};
    blockq_reply *replies = NULL;
    blockq_status status = blockq_client_call(client, survey_request(name), &replies);

    /* The command itself has the better words for a bad name or a missing right. */
    if (status == BLOCKQ_EXECABORT) {
        return EXIT_OK;
    }
    const blockq_reply *stats = blockq_reply_element(replies, 0);
    const blockq_reply *queues = blockq_reply_find(blockq_reply_element(replies, 1), "queues");
    if (strcmp(reply_text(blockq_reply_element(queues, 0), "queue"), name) == 0 ||
        is_used_as_queue(stats)) {
        backlog->records = reply_number(stats, "records");
    }
    blockq_reply_free(replies);

    return backlog->records > 0
               ? queue_policy_number(client, name, "keep-versions", &backlog->keep_ms)
               : broker_check(client, status);
}

enum exit_code backlog_confirm(const struct backlog *backlog, const char *alternative)
{
    if (backlog->records == 0 || !confirm_has_terminal()) {
        return EXIT_OK;
    }
    report_note("'%s' is a queue; to add to it, use 'blockq %s'", backlog->name, alternative);
    return confirm_at_terminal("replace its %s%s",
                               units_count(backlog->records, "unfinished record").text,
                               backlog->keep_ms == 0 ? ", for good" : "");
}

void backlog_note_replaced(const struct backlog *backlog)
{
    if (backlog->records == 0) {
        return;
    }
    struct quantity records = units_count(backlog->records, "unfinished record");
    if (backlog->keep_ms == 0) {
        report_note("replaced the queue '%s' and its %s; its zone's keep-versions is 0, so 'blockq "
                    "undelete' cannot bring it back",
                    backlog->name, records.text);
    } else {
        report_note(
            "replaced the queue '%s' and its %s; for %s, 'blockq undelete' can bring it back",
            backlog->name, records.text, units_duration(backlog->keep_ms).text);
    }
}
