#include "tools/cli/work/intake.h"

#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/reply.h"

/*
 * A waiting lease cannot be called off without the risk of stranding a block that was just
 * granted, so the pool sits it out before it ends. Hence short waits.
 */
#define WAIT_MS             500
#define WAIT_UNTIL_EMPTY_MS 100

static struct queue_rules queue_rules_of(const blockq_reply *settings)
{
    bool dead_letters = *reply_text(settings, "dead-letter") != '\0';
    return (struct queue_rules){
        .strict = strcmp(reply_text(settings, "order"), "strict") == 0,
        .paused = reply_number(settings, "paused") != 0,
        .max_deliveries = dead_letters ? reply_number(settings, "max-deliveries") : 0,
    };
}

void intake_free(struct intake *intake)
{
    blockq_reply_free(intake->granted);
    intake->granted = NULL;
}

blockq_status intake_ask(struct intake *intake, size_t block_count)
{
    const struct plan *plan = intake->plan;
    blockq_request *lease = broker_request("QUEUE.LEASE", plan->queue);
    blockq_request_add_option(lease, "COUNT", block_count);
    blockq_request_add_option(lease, "WAIT", plan->until_empty ? WAIT_UNTIL_EMPTY_MS : WAIT_MS);
    if (plan->ttl_ms != 0) {
        blockq_request_add_option(lease, "TTL", plan->ttl_ms);
    }

    blockq_client *client = intake->link.client;
    intake->step = INTAKE_LEASE;
    blockq_status status = blockq_client_send(client, lease);
    if (status == BLOCKQ_OK) {
        status = blockq_client_send(client, broker_request("QUEUE.GET", plan->queue));
    }
    if (status == BLOCKQ_OK) {
        status = blockq_client_send(client, broker_request("QUEUE.STATS", plan->queue));
    }
    return status;
}

static void admit(struct intake *intake, struct holdings *holdings, uint64_t now_ms)
{
    size_t count = smaller(blockq_reply_count(intake->granted), HOLDINGS_MAX - holdings->count);
    size_t most_records = 0;
    for (size_t i = 0; i < count; i++) {
        if (holdings_add(holdings, blockq_lease_new(intake->granted, i), &intake->rules, now_ms)) {
            most_records = larger(most_records, holdings->items[holdings->count - 1]->unstarted);
        } else {
            console_note(intake->link.console, "out of memory; a lease is left to run out");
        }
    }

    if (most_records > 0) {
        intake->runs_per_block = intake->plan->per_block ? 1 : most_records;
        intake->found_nothing = false;
    }
}

/* The reply is NULL after a failure. */
static void take_answer(struct intake *intake, blockq_reply *reply, struct holdings *holdings,
                        uint64_t now_ms)
{
    switch (intake->step) {
    case INTAKE_LEASE:
        intake->granted = reply;
        intake->step = INTAKE_SETTINGS;
        return;
    case INTAKE_SETTINGS:
        if (reply != NULL) {
            intake->rules = queue_rules_of(reply);
        }
        admit(intake, holdings, now_ms);
        intake->step = INTAKE_TOTALS;
        break;
    case INTAKE_TOTALS:
        if (reply != NULL) {
            intake->totals = queue_state_of(reply);
        }
        intake->found_nothing = reply != NULL && blockq_reply_count(intake->granted) == 0;
        intake_free(intake);
        break;
    }
    blockq_reply_free(reply);
}

blockq_status intake_receive(struct intake *intake, struct holdings *holdings, uint64_t now_ms)
{
    while (true) {
        blockq_reply *reply = NULL;
        blockq_status status = link_receive(&intake->link, &reply);
        if (status == BLOCKQ_AGAIN) {
            return BLOCKQ_OK;
        }

        take_answer(intake, reply, holdings, now_ms);
        /* A queue that does not exist yet is an empty one. */
        bool harmless = status == BLOCKQ_OK || status == BLOCKQ_NOTFOUND;
        if (!harmless && !link_ride_out(&intake->link, status, now_ms)) {
            return status;
        }
    }
}

void intake_withdraw(struct intake *intake)
{
    if (intake->step == INTAKE_LEASE && link_is_down(&intake->link)) {
        blockq_client_reset(intake->link.client);
    }
}
