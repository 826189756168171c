#include "tools/cli/queue/leases.h"

#include <assert.h>
#include <stdio.h>

#include "common/bounds.h"
#include "tools/cli/calls/broker.h"
#include "tools/cli/terminal/report.h"

#define EXTENSIONS_PER_TTL 3
#define TOKEN_SIZE         (LEASE_TOKEN_BYTES_MAX + 1)

void leases_init(struct leases *leases, const char *queue)
{
    *leases = (struct leases){.queue = queue};
    pthread_mutex_init(&leases->lock, NULL);
}

void leases_free(struct leases *leases)
{
    pthread_mutex_destroy(&leases->lock);
    buffer_free(&leases->tokens);
}

enum exit_code leases_add(struct leases *leases, const blockq_reply *reply)
{
    pthread_mutex_lock(&leases->lock);
    for (size_t i = 0; i < blockq_reply_count(reply); i++) {
        const blockq_reply *lease = blockq_reply_element(reply, i);
        char token[TOKEN_SIZE] = {0};
        snprintf(token, sizeof token, "%s", field_text(lease, "token"));
        buffer_append(&leases->tokens, token, sizeof token);
        leases->ttl_ms = field_number(lease, "ttl");
    }
    pthread_mutex_unlock(&leases->lock);
    return leases->tokens.failed ? report_no_memory() : EXIT_OK;
}

size_t leases_count(const struct leases *leases)
{
    return leases->tokens.size / TOKEN_SIZE;
}

void leases_forget(struct leases *leases, size_t count)
{
    assert(count <= leases_count(leases));
    pthread_mutex_lock(&leases->lock);
    buffer_consume(&leases->tokens, count * TOKEN_SIZE);
    pthread_mutex_unlock(&leases->lock);
}

/* Sending only queues the requests, so the lock is never held during a wait. */
static blockq_status send_all(blockq_client *client, struct leases *leases, const char *command,
                              size_t first, size_t end)
{
    blockq_status status = BLOCKQ_OK;
    pthread_mutex_lock(&leases->lock);
    for (size_t i = first; status == BLOCKQ_OK && i < smaller(end, leases_count(leases)); i++) {
        const char *token = leases->tokens.data + i * TOKEN_SIZE;
        status = blockq_client_send(client, broker_lease_request(command, leases->queue, token));
    }
    blockq_client_set_number(client, BLOCKQ_CLIENT_LEASE_TTL_MS, leases->ttl_ms);
    pthread_mutex_unlock(&leases->lock);
    return status;
}

blockq_status leases_apply(blockq_client *client, struct leases *leases, const char *command,
                           size_t first, size_t end, size_t *applied)
{
    *applied = 0;
    blockq_status status = send_all(client, leases, command, first, end);
    while (status == BLOCKQ_OK && blockq_client_pending(client) > 0) {
        status = blockq_client_receive(client, BLOCKQ_FOREVER, NULL);
        *applied += status == BLOCKQ_OK;

        bool had_ended = status == BLOCKQ_STALE || broker_was_done_before(client);
        if (had_ended) {
            status = BLOCKQ_OK;
        }
    }
    blockq_client_set_number(client, BLOCKQ_CLIENT_LEASE_TTL_MS, 0);
    return status;
}

/* A failure is left for the ack to find. */
static void extend_all(void *context)
{
    const struct keeper *keeper = context;
    size_t extended = 0;
    if (leases_apply(keeper->client, keeper->leases, "QUEUE.EXTEND", 0, SIZE_MAX, &extended) !=
        BLOCKQ_OK) {
        blockq_client_reset(keeper->client);
    }
}

enum exit_code keeper_start(struct keeper *keeper, const blockq_client *client,
                            struct leases *leases)
{
    *keeper = (struct keeper){
        .leases = leases,
        .client = blockq_client_copy(client),
        .ticker = {.interval_ms = larger(leases->ttl_ms / EXTENSIONS_PER_TTL, 1),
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
