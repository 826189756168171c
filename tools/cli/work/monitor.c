#include "tools/cli/work/monitor.h"

#include "common/clock.h"
#include "tools/cli/calls/broker.h"

/* Past this, notes are dropped until the loop has taken them. */
#define NOTES_BYTES_MAX MIB

/* A connection that was idle this long is replaced, as a NAT may have forgotten it. */
#define IDLE_CONNECTION_MS 1500

static void keep_note(struct monitor *monitor, const char *text)
{
    pthread_mutex_lock(&monitor->lock);
    if (monitor->notes.size < NOTES_BYTES_MAX) {
        buffer_append(&monitor->notes, text, strlen(text) + 1);
    }
    pthread_mutex_unlock(&monitor->lock);
}

static void take_event(void *context, const blockq_event *event)
{
    struct monitor *monitor = context;
    blockq_event_kind kind = blockq_event_what(event);
    if (kind == BLOCKQ_EVENT_RETRYING || kind == BLOCKQ_EVENT_CONNECTED) {
        monitor->is_broker_away = kind == BLOCKQ_EVENT_RETRYING;
    } else if (kind == BLOCKQ_EVENT_LEASE_LOST || kind == BLOCKQ_EVENT_REFUSED) {
        keep_note(monitor, blockq_event_message(event));
    }
}

void monitor_open(struct monitor *monitor, blockq_client *client, const struct work_config *config)
{
    *monitor = (struct monitor){.client = client, .config = config, .asked_ms = clock_uptime_ms()};
    pthread_mutex_init(&monitor->lock, NULL);
    blockq_client_on_event(client, take_event, monitor);
}

void monitor_close(struct monitor *monitor)
{
    blockq_client_on_event(monitor->client, NULL, NULL);
    pthread_mutex_destroy(&monitor->lock);
    buffer_free(&monitor->notes);
}

void monitor_pass_on_notes(struct monitor *monitor, struct output *output)
{
    struct buffer *notes = &monitor->notes;
    pthread_mutex_lock(&monitor->lock);
    for (size_t at = 0; at < notes->size; at += strlen(notes->data + at) + 1) {
        output_note(output, "%s", notes->data + at);
    }
    buffer_truncate(notes, 0);
    pthread_mutex_unlock(&monitor->lock);
}

/* If it cannot be sent, the worker is soon idle again. */
void monitor_ask(struct monitor *monitor)
{
    if (monitor_is_asking(monitor)) {
        return;
    }
    blockq_client *client = monitor->client;
    uint64_t now_ms = clock_uptime_ms();
    if (now_ms >= monitor->asked_ms + IDLE_CONNECTION_MS) {
        blockq_client_reset(client);
    }
    monitor->asked_ms = now_ms;
    monitor->is_outdated = false;
    for (size_t i = 0; i < monitor->config->queue_count; i++) {
        const char *queue = monitor->config->queues[i];
        if (blockq_client_send(client, broker_request("QUEUE.GET", queue)) != BLOCKQ_OK ||
            blockq_client_send(client, broker_request("QUEUE.STATS", queue)) != BLOCKQ_OK) {
            blockq_client_reset(client);
            return;
        }
    }
}

bool monitor_is_asking(const struct monitor *monitor)
{
    return blockq_client_pending(monitor->client) > 0;
}

void monitor_cancel(struct monitor *monitor)
{
    if (monitor_is_asking(monitor)) {
        blockq_client_reset(monitor->client);
    }
}

/* The reply is NULL after a failure. Each queue's stats follow its settings. */
static void take_reply(struct monitor *monitor, const blockq_reply *reply)
{
    size_t pending = blockq_client_pending(monitor->client);
    struct watched_queue *queue = &monitor->queues[monitor->config->queue_count - 1 - pending / 2];
    if (pending % 2 == 1) {
        queue->is_strict = strcmp(field_text(reply, "order"), "strict") == 0;
        queue->has_delivery_limit = field_number(reply, "max-deliveries") != 0;
        queue->is_paused = field_number(reply, "paused") != 0;
        return;
    }

    queue->state = queue_state_of(reply);
    monitor->is_outdated |= reply == NULL;
    if (pending == 0) {
        monitor->is_current = !monitor->is_outdated;
    }
}

/* A queue that does not exist yet has no settings. The other refusals may pass. */
static bool is_harmless(blockq_status status)
{
    return status == BLOCKQ_OK || status == BLOCKQ_NOTFOUND || status == BLOCKQ_FULL ||
           status == BLOCKQ_IOERR || status == BLOCKQ_NOTLEADER;
}

blockq_status monitor_receive(struct monitor *monitor)
{
    while (monitor_is_asking(monitor)) {
        blockq_reply *reply = NULL;
        blockq_status status = blockq_client_receive(monitor->client, 0, &reply);
        if (!is_harmless(status)) {
            return status;
        }
        take_reply(monitor, reply);
        blockq_reply_free(reply);
    }
    return BLOCKQ_OK;
}

void monitor_outdate(struct monitor *monitor)
{
    monitor->is_outdated = true;
    monitor->is_current = false;
}
