#include "tools/cli/queue/state.h"

#include <inttypes.h>

#include "common/bounds.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"

struct queue_state queue_state_of(const blockq_reply *stats)
{
    return (struct queue_state){
        .versions = reply_number(stats, "versions"),
        .time_us = reply_number(stats, "time"),
        .ready = reply_number(stats, "ready"),
        .leased = reply_number(stats, "leased"),
        .delayed = reply_number(stats, "delayed"),
        .parked = reply_number(stats, "parked"),
        .records = reply_number(stats, "records"),
        .dead = reply_number(stats, "dead"),
    };
}

static enum exit_code ask(blockq_client *client, const char *queue,
                          const struct option_value *version, blockq_reply **stats)
{
    blockq_request *request = broker_request("QUEUE.STATS", queue);
    if (version != NULL) {
        broker_add_option(request, "VERSION", version);
    }
    return broker_call(client, request, stats);
}

static enum exit_code report_missing(const char *queue, const struct option_value *version)
{
    if (version != NULL && version->given) {
        return report_failure(EXIT_NOT_FOUND, "there is no version %" PRIu64 " of a queue '%s'",
                              version->number, queue);
    }
    struct slice origin = slice_of(queue);
    if (origin.size > strlen(DEAD_LETTER_SUFFIX) &&
        slice_ends_with(origin, slice_of(DEAD_LETTER_SUFFIX))) {
        origin.size -= strlen(DEAD_LETTER_SUFFIX);
        return report_failure(EXIT_NOT_FOUND,
                              "there is no queue '%s'; it comes with the first dead letter, and "
                              "'blockq peek %.*s' shows records that still wait for a retry",
                              queue, SLICE_ARGS(origin));
    }
    return report_failure(EXIT_NOT_FOUND, "there is no queue '%s'; 'blockq ls' lists the names",
                          queue);
}

enum exit_code queue_stats(blockq_client *client, const char *queue,
                           const struct option_value *version, blockq_reply **stats)
{
    enum exit_code code = ask(client, queue, version, stats);
    if (code == EXIT_OK && reply_number(*stats, "versions") == 0) {
        blockq_reply_free(*stats);
        *stats = NULL;
        return report_missing(queue, version);
    }
    return code;
}

enum exit_code queue_state(blockq_client *client, const char *queue,
                           const struct option_value *version, struct queue_state *state)
{
    blockq_reply *stats = NULL;
    enum exit_code code = ask(client, queue, version, &stats);
    *state = queue_state_of(stats);
    blockq_reply_free(stats);
    return code;
}

enum exit_code queue_require(blockq_client *client, const char *queue,
                             const struct option_value *version, struct queue_state *state)
{
    struct queue_state found;
    enum exit_code code = queue_state(client, queue, version, &found);
    if (state != NULL) {
        *state = found;
    }
    return code == EXIT_OK && found.versions == 0 ? report_missing(queue, version) : code;
}

enum exit_code queue_policy_number(blockq_client *client, const char *queue, const char *setting,
                                   uint64_t *number)
{
    blockq_reply *policy = NULL;
    enum exit_code code = broker_call(client, broker_request("ZONE.POLICY", queue), &policy);
    *number = reply_number(blockq_reply_find(policy, setting), "value");
    blockq_reply_free(policy);
    return code;
}

void queue_note_left(const char *queue, const struct queue_state *state)
{
    if (state->leased + state->delayed + state->parked > 0) {
        report_note("blocks left in '%s': %" PRIu64 " leased, %" PRIu64 " delayed, %" PRIu64
                    " parked; 'blockq peek' shows why, and for how long",
                    queue, state->leased, state->delayed, state->parked);
    }
}

json_t *queue_left_json(const struct queue_state *state)
{
    return json_pack("{s:I, s:I, s:I, s:I}", "ready", (json_int_t)state->ready, "leased",
                     (json_int_t)state->leased, "delayed", (json_int_t)state->delayed, "parked",
                     (json_int_t)state->parked);
}
