#include "tools/cli/frame/listing.h"

#include "common/bounds.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/json.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"

struct printing {
    const struct listing *listing;
    uint64_t rows;
};

static blockq_request *page_request(const struct invocation *call, const struct listing *listing,
                                    const blockq_reply *previous)
{
    blockq_request *request = listing->request(call, previous);
    blockq_request_add_option(request, "COUNT", REPLY_COUNT_MAX);
    if (previous == NULL) {
        broker_add_text(request, "FROM", listing->from);
    } else if (blockq_reply_type(blockq_reply_find(previous, "next")) == BLOCKQ_TYPE_INTEGER) {
        blockq_request_add_option(request, "FROM", reply_number(previous, "next"));
    } else {
        broker_add_text(request, "FROM", reply_text(previous, "next"));
    }
    return request;
}

enum exit_code listing_walk(const struct invocation *call, const struct listing *listing,
                            listing_visitor visit, void *context)
{
    blockq_reply *page = NULL;
    enum exit_code code;
    do {
        blockq_request *request = page_request(call, listing, page);
        blockq_reply_free(page);
        page = NULL;
        code = broker_call(call->client, request, &page);

        const blockq_reply *items = blockq_reply_find(page, listing->items);
        for (size_t i = 0; code == EXIT_OK && i < blockq_reply_count(items); i++) {
            code = visit(call, blockq_reply_element(items, i), context);
        }
    } while (code == EXIT_OK && reply_has(page, "next") && !ferror(stdout));
    blockq_reply_free(page);
    return code;
}

static enum exit_code print_item(const struct invocation *call, const blockq_reply *item,
                                 void *context)
{
    struct printing *printing = context;
    printing->rows++;
    if (call->json) {
        return json_print(json_reply(item));
    }
    if (printing->rows == 1 && printing->listing->heading != NULL) {
        report_line("%s", printing->listing->heading);
    }
    return printing->listing->print_row(item);
}

enum exit_code listing_print(const struct invocation *call, const struct listing *listing)
{
    struct printing printing = {.listing = listing};
    enum exit_code code = listing_walk(call, listing, print_item, &printing);
    if (code != EXIT_OK || printing.rows > 0) {
        return code;
    }
    if (!call->json || listing->code_if_empty != EXIT_OK) {
        report_note("%s", listing->if_empty);
    }
    return listing->code_if_empty;
}
