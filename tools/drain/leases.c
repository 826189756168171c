#include "tools/drain/leases.h"

#include "tools/cli/broker.h"
#include "tools/cli/reply.h"
#include "tools/cli/report.h"

#define EXTENSIONS_PER_TTL 3

static blockq_status send_all(blockq_client *client, const struct leases *leases,
                              const char *command, size_t first, size_t end)
{
    blockq_status status = BLOCKQ_OK;
    for (size_t i = first; status == BLOCKQ_OK && i < end; i++) {
        blockq_request *request = broker_request(command, leases->queue);
        blockq_request_add_text(request,
                                reply_text(blockq_reply_element(leases->reply, i), "token"));
        status = blockq_client_send(client, request);
    }
    return status;
}

blockq_status leases_apply(blockq_client *client, const struct leases *leases, const char *command,
                           size_t first, size_t end, size_t *applied)
{
    *applied = 0;
    blockq_status status = send_all(client, leases, command, first, end);
    while (status == BLOCKQ_OK && blockq_client_pending(client) > 0) {
        status = blockq_client_receive(client, BLOCKQ_FOREVER, NULL);
        *applied += status == BLOCKQ_OK;

        /* In doubt on a live connection is a resend that found the lease over. */
        bool over = status == BLOCKQ_STALE ||
                    (status == BLOCKQ_IN_DOUBT && blockq_client_is_connected(client));
        if (over) {
            status = BLOCKQ_OK;
        }
    }
    return status;
}

/* A failure is left for the ack to find. */
static void extend_all(void *context)
{
    const struct keeper *keeper = context;
    size_t count = blockq_reply_count(keeper->leases->reply);
    size_t extended = 0;
    if (leases_apply(keeper->client, keeper->leases, "QUEUE.EXTEND", 0, count, &extended) !=
        BLOCKQ_OK) {
        blockq_client_reset(keeper->client);
    }
}

enum exit_code keeper_start(struct keeper *keeper, const blockq_client *client,
                            const struct leases *leases)
{
    uint64_t ttl_ms = reply_number(blockq_reply_element(leases->reply, 0), "ttl");
    *keeper = (struct keeper){
        .leases = leases,
        .client = blockq_client_copy(client),
        .ticker = {.interval_ms = larger(ttl_ms / EXTENSIONS_PER_TTL, 1),
                   .tick = extend_all,
                   .context = keeper},
    };
    enum exit_code code =
        keeper->client != NULL ? ticker_start(&keeper->ticker) : report_no_memory();
    if (code != EXIT_OK) {
        blockq_client_free(keeper->client);
    }
    return code;
}

void keeper_stop(struct keeper *keeper)
{
    blockq_client_interrupt(keeper->client);
    ticker_stop(&keeper->ticker);
    blockq_client_free(keeper->client);
}
