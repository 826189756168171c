#include "client/client.h"

#include <stdlib.h>

#include "common/clock.h"

#define PARTING_MS 2000

blockq_client *blockq_client_new(void)
{
    blockq_client *client = calloc(1, sizeof *client);
    if (client == NULL || !wakeup_open(&client->interruption)) {
        free(client);
        return NULL;
    }
    client->pipeline.settings = settings_default();
    return client;
}

blockq_client *blockq_client_copy(const blockq_client *client)
{
    blockq_client *copy = client == NULL ? NULL : blockq_client_new();
    if (copy == NULL || !settings_copy(&copy->pipeline.settings, &client->pipeline.settings)) {
        blockq_client_free(copy);
        return NULL;
    }
    copy->pipeline.was_connected = client->pipeline.was_connected;
    return copy;
}

void blockq_client_free(blockq_client *client)
{
    if (client != NULL) {
        pipeline_clear(&client->pipeline);
        settings_free(&client->pipeline.settings);
        wakeup_close(&client->interruption);
        free(client);
    }
}

blockq_status blockq_client_set_text(blockq_client *client, blockq_client_text setting,
                                     const char *text)
{
    return settings_set_text(&client->pipeline.settings, setting, text, &client->failure);
}

blockq_status blockq_client_set_number(blockq_client *client, blockq_client_number setting,
                                       uint64_t number)
{
    return settings_set_number(&client->pipeline.settings, setting, number, &client->failure);
}

const char *blockq_client_message(const blockq_client *client)
{
    return client->failure.message;
}

blockq_status blockq_client_connect(blockq_client *client)
{
    return blockq_client_call(client, blockq_request_new("PING"), NULL);
}

bool blockq_client_is_connected(const blockq_client *client)
{
    return client->pipeline.connection.phase == PHASE_READY;
}

blockq_status blockq_client_send(blockq_client *client, blockq_request *request)
{
    if (request_finish(request, &client->failure) != BLOCKQ_OK) {
        blockq_request_free(request);
        return client->failure.status;
    }
    return pipeline_add(&client->pipeline, request, &client->failure);
}

blockq_status client_wait(blockq_client *client, uint64_t deadline_ms)
{
    struct pollfd watch;
    uint64_t due_ms = pipeline_watch(&client->pipeline, &watch);
    if (wakeup_wait(&client->interruption, &watch, smaller(due_ms, deadline_ms))) {
        return failure_set(&client->failure, BLOCKQ_INTERRUPTED,
                           "interrupted while waiting for the broker");
    }
    return BLOCKQ_OK;
}

static blockq_status await_outcome(blockq_client *client, uint64_t deadline_ms,
                                   blockq_reply **reply)
{
    for (;;) {
        blockq_status status = pipeline_advance(&client->pipeline, reply, &client->failure);
        if (status != BLOCKQ_AGAIN) {
            return status;
        }
        if (clock_uptime_ms() >= deadline_ms) {
            return failure_set(&client->failure, BLOCKQ_AGAIN, "there is no answer yet");
        }
        if (client_wait(client, deadline_ms) != BLOCKQ_OK) {
            return BLOCKQ_INTERRUPTED;
        }
    }
}

blockq_status blockq_client_receive(blockq_client *client, uint64_t wait_ms, blockq_reply **reply)
{
    blockq_reply *answer = NULL;
    blockq_status status =
        client->pipeline.count == 0
            ? failure_set(&client->failure, BLOCKQ_INVALID, "no request is outstanding")
            : await_outcome(client, deadline_after(clock_uptime_ms(), wait_ms), &answer);

    if (reply != NULL) {
        *reply = answer;
    } else {
        blockq_reply_free(answer);
    }
    return status;
}

static blockq_status finish_call(blockq_client *client, blockq_reply **reply)
{
    blockq_status status = BLOCKQ_INTERRUPTED;
    if (!client->is_hurried) {
        status = blockq_client_receive(client, BLOCKQ_FOREVER, reply);
    }
    if (status == BLOCKQ_INTERRUPTED && client->grace_ms > 0) {
        client->is_hurried = true;
        status = blockq_client_receive(client, client->grace_ms, reply);
    }
    if (client->pipeline.count == 0) {
        return status;
    }

    /* The late answer must not be taken for the next request's. */
    blockq_client_reset(client);
    return failure_set(&client->failure, BLOCKQ_INTERRUPTED,
                       "interrupted while waiting for the broker");
}

blockq_status blockq_client_call(blockq_client *client, blockq_request *request,
                                 blockq_reply **reply)
{
    if (reply != NULL) {
        *reply = NULL;
    }
    if (client->pipeline.count > 0) {
        blockq_request_free(request);
        return failure_set(&client->failure, BLOCKQ_INVALID,
                           "pipelined requests are outstanding; receive their answers first");
    }
    blockq_status status = blockq_client_send(client, request);
    return status == BLOCKQ_OK ? finish_call(client, reply) : status;
}

blockq_status client_call_for_number(blockq_client *client, blockq_request *request,
                                     uint64_t *number)
{
    blockq_reply *reply = NULL;
    blockq_status status = blockq_client_call(client, request, &reply);
    if (number != NULL) {
        *number = (uint64_t)blockq_reply_integer(reply);
    }
    blockq_reply_free(reply);
    return status;
}

void client_call_in_parting(blockq_client *client, blockq_request *request)
{
    if (client->pipeline.count > 0) {
        blockq_client_reset(client);
    }
    client->pipeline.settings.reconnect_ms = 0;

    /* An interruption that is left over was meant for an earlier wait. */
    wakeup_wait(&client->interruption, NULL, 0);
    if (blockq_client_send(client, request) == BLOCKQ_OK) {
        blockq_client_receive(client, PARTING_MS, NULL);
    }
}

size_t blockq_client_pending(const blockq_client *client)
{
    return client->pipeline.count;
}

int blockq_client_watch(const blockq_client *client, struct pollfd *watch)
{
    return deadline_timeout(pipeline_watch(&client->pipeline, watch));
}

void blockq_client_reset(blockq_client *client)
{
    pipeline_clear(&client->pipeline);
}

void blockq_client_interrupt(blockq_client *client)
{
    wakeup_signal(&client->interruption);
}
