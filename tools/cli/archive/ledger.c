#include "tools/cli/archive/ledger.h"

#include <inttypes.h>
#include <stdio.h>
#include <xxhash.h>

#include "common/media_type.h"
#include "common/text.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"

#define LEDGER_TYPE "application/x-blockq-ledger"

/* A mark's id is a hash, cut to lie well within the range of ids. */
#define ID_MASK (((uint64_t)1 << 62) - 1)

static blockq_status publish(const struct ledger *ledger, const blockq_reply *version)
{
    blockq_request *request = broker_request("FILE.PUBLISH", ledger->name);
    blockq_request_add_option(request, "VERSION", (uint64_t)blockq_reply_integer(version));
    return blockq_client_call(ledger->client, request, NULL);
}

/*
 * Staging makes it a document, whose marks no monitor takes for a backlog. If another load
 * publishes first, the broker collects this one's empty version.
 */
static enum exit_code create(const struct ledger *ledger)
{
    blockq_request *request = broker_request("FILE.CREATE", ledger->name);
    blockq_request_add_text(request, "STAGED");
    broker_add_text(request, "IF-VERSION", "none");
    blockq_request_add_text(request, "META");
    broker_add_text(request, PROPERTY_TYPE, LEDGER_TYPE);

    blockq_reply *version = NULL;
    blockq_status status = blockq_client_call(ledger->client, request, &version);
    if (status == BLOCKQ_OK) {
        status = publish(ledger, version);
    }
    blockq_reply_free(version);
    return status == BLOCKQ_CONFLICT ? EXIT_OK : broker_check(ledger->client, status);
}

static enum exit_code check_type(const struct ledger *ledger)
{
    blockq_reply *meta = NULL;
    enum exit_code code =
        broker_call(ledger->client, broker_request("FILE.META", ledger->name), &meta);
    const char *type = reply_text(blockq_reply_find(meta, PROPERTY_TYPE), "value");
    if (code == EXIT_OK && strcmp(type, LEDGER_TYPE) != 0) {
        code = report_failure(
            EXIT_CONFLICT,
            "'%s' exists, and is not the ledger of a load; name another with --ledger",
            ledger->name);
    }
    blockq_reply_free(meta);
    return code;
}

static enum exit_code note_expiry(const struct ledger *ledger)
{
    blockq_reply *policy = NULL;
    enum exit_code code =
        broker_call(ledger->client, broker_request("ZONE.POLICY", ledger->name), &policy);
    if (reply_number(blockq_reply_find(policy, "max-age"), "value") > 0) {
        report_note(
            "the max-age of its zone will make '%s' forget what was loaded; to prevent that: "
            "blockq zone set %s max-age=0",
            ledger->name, ledger->name);
    }
    blockq_reply_free(policy);
    return code;
}

enum exit_code ledger_prepare(const struct ledger *ledger)
{
    enum exit_code code = create(ledger);
    if (code == EXIT_OK) {
        code = check_type(ledger);
    }
    return code == EXIT_OK ? note_expiry(ledger) : code;
}

/* A mark's bytes are its subject, and then its count in decimal. */
static bool decode(struct mark *mark, struct slice bytes)
{
    struct slice subject = slice_of(mark->subject);
    return slice_starts_with(bytes, subject) &&
           text_to_number(slice_after(bytes, subject.size), &mark->blocks);
}

enum exit_code ledger_read(const struct ledger *ledger, const struct segment_head *head,
                           struct mark *mark)
{
    *mark = (struct mark){0};
    snprintf(mark->subject, sizeof mark->subject, "%s\n%s\n%s\n", segment_uuid_text(head).text,
             ledger->queue, ledger->label);
    mark->id = XXH3_64bits(mark->subject, strlen(mark->subject)) & ID_MASK;

    /* A listing gives the bytes and their time together. */
    blockq_request *request = broker_request("BLOCK.LIST", ledger->name);
    blockq_request_add_option(request, "FROM", mark->id);
    blockq_request_add_option(request, "TO", mark->id + 1);
    blockq_request_add_text(request, "DATA");
    blockq_reply *page = NULL;
    enum exit_code code = broker_call(ledger->client, request, &page);

    const blockq_reply *block = blockq_reply_element(blockq_reply_find(page, "blocks"), 0);
    mark->time_us = reply_number(block, "time");
    if (block != NULL && (!decode(mark, reply_bytes(blockq_reply_find(block, "data"))) ||
                          mark->blocks > head->entry_count)) {
        code = report_failure(EXIT_CONFLICT,
                              "block %" PRIu64 " of '%s' is not the mark of segment %s, so what "
                              "was loaded of that is unknown",
                              mark->id, ledger->name, segment_uuid_text(head).text);
    }
    blockq_reply_free(page);
    return code;
}

blockq_request *ledger_advance(const struct ledger *ledger, const struct mark *mark,
                               uint64_t blocks)
{
    char bytes[MARK_SUBJECT_SIZE + NUMBER_DIGITS_MAX];
    snprintf(bytes, sizeof bytes, "%s%" PRIu64, mark->subject, blocks);

    blockq_request *request = broker_request("BLOCK.WRITE", ledger->name);
    blockq_request_add_number(request, mark->id);
    blockq_request_add_option(request, "IF-TIME", mark->time_us);
    broker_add_text(request, "DATA", bytes);
    return request;
}
