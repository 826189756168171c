/* The actions on tasks that move messages out of a dead-letter queue. */
#include <inttypes.h>

#include "broker/call/access.h"
#include "broker/http/sqs/handlers.h"
#include "broker/service/rights.h"
#include "common/clock.h"
#include "store/model/queues/move_task.h"

#define MOVE_RATE_MAX 500

/* On a queue to which it moves messages. */
#define TARGET_RIGHTS (RIGHT_WRITE | RIGHT_OPERATE)

static const char *const STATE_NAMES[] = {
    [MOVE_TASK_RUNNING] = "RUNNING",
    [MOVE_TASK_COMPLETED] = "COMPLETED",
    [MOVE_TASK_CANCELLED] = "CANCELLED",
    [MOVE_TASK_FAILED] = "FAILED",
};

static void write_handle(struct sqs_call *sqs, const struct move_task *task)
{
    sqs->scratch.size = 0;
    buffer_format(&sqs->scratch, "%.*s:%" PRIu64, NAME_ARGS(sqs->queue.file.name),
                  task->start_time);
    output_text(&sqs->output, "TaskHandle", buffer_slice(&sqs->scratch));
}

struct slice task_handle_parse(struct slice handle, uint64_t *start_time)
{
    struct slice name = text_take_until(&handle, ':');
    return text_to_number(handle, start_time) ? name : slice_of("");
}

/* The task outlasts the login, so it keeps where that may send messages. */
static void keep_rights(const struct call *call, struct move_task *task)
{
    struct slice grants = call_grants(call);
    for (struct grant grant; grants_take(&grants, &grant);) {
        if ((grant.rights & (TARGET_RIGHTS | RIGHT_ADMIN)) != 0) {
            memcpy(task->prefixes + task->prefixes_size, grant.prefix.data, grant.prefix.size);
            task->prefixes_size += grant.prefix.size + 1;
        }
    }
}

static bool read_destination(struct sqs_call *sqs, struct move_task *task)
{
    struct slice arn = input_text(sqs->input, "DestinationArn", &sqs->fault);
    struct file target;
    if (arn.size == 0) {
        return task->prefixes_size > 0 || gate_require(sqs->call, slice_of(""), TARGET_RIGHTS);
    }

    struct slice name = name_in_arn(arn, "DestinationArn", &sqs->fault);
    name_set(&task->to, name);
    return name.size > 0 && gate_require(sqs->call, name, TARGET_RIGHTS) &&
           sqs_load_target(sqs, name, FAULT_NO_RESOURCE, &target);
}

void sqs_start_move(struct sqs_call *sqs)
{
    struct number_range rates = {.least = 1, .most = MOVE_RATE_MAX};
    struct move_task task = {
        .rate = input_number(sqs->input, "MaxNumberOfMessagesPerSecond", rates, &sqs->fault)};
    keep_rights(sqs->call, &task);
    if (!file_is_dead_letter_queue(&sqs->queue.file)) {
        fault_set(&sqs->fault, FAULT_INVALID_VALUE,
                  "the source must be a dead-letter queue, and no RedrivePolicy has named '%.*s' "
                  "since it was created",
                  NAME_ARGS(sqs->queue.file.name));
    }
    if (!sqs_failed(sqs) && read_destination(sqs, &task)) {
        move_task_start(sqs->change, &sqs->queue.file, &task);
        write_handle(sqs, &task);
    }
}

void sqs_cancel_move(struct sqs_call *sqs)
{
    struct move_task task;
    uint64_t start_time = 0;
    task_handle_parse(input_text(sqs->input, "TaskHandle", &sqs->fault), &start_time);
    if (!move_task_find(sqs->change, &sqs->queue.file, start_time + 1, &task) ||
        task.start_time != start_time || task.state != MOVE_TASK_RUNNING) {
        fault_set(&sqs->fault, FAULT_NO_RESOURCE, "no task with this TaskHandle is running");
        return;
    }
    move_task_cancel(sqs->change, &sqs->queue.file, &task);
    output_number(&sqs->output, "ApproximateNumberOfMessagesMoved", task.moved);
}

static void write_task(struct sqs_call *sqs, const struct move_task *task)
{
    struct output *output = &sqs->output;
    output_begin_structure(output, slice_of(""));
    if (task->state == MOVE_TASK_RUNNING) {
        write_handle(sqs, task);
    }
    output_text(output, "Status", slice_of(STATE_NAMES[task->state]));
    output_text(output, "SourceArn", input_text(sqs->input, "SourceArn", &sqs->fault));
    if (task->to.size > 0) {
        output_text(output, "DestinationArn", sqs_arn_of(sqs, name_slice(&task->to)));
    }
    if (task->rate > 0) {
        output_number(output, "MaxNumberOfMessagesPerSecond", task->rate);
    }
    output_number(output, "ApproximateNumberOfMessagesMoved", task->moved);
    output_number(output, "ApproximateNumberOfMessagesToMove", task->to_move);
    if (task->state == MOVE_TASK_FAILED) {
        output_text(output, "FailureReason", slice_at(task->failure, task->failure_size));
    }
    output_number(output, "StartedTimestamp", task->start_time / US_PER_MS);
    output_end(output);
}

void sqs_list_moves(struct sqs_call *sqs)
{
    static const struct shape RESULTS = {"Results", "ListMessageMoveTasksResultEntry",
                                         .is_required = true};
    struct number_range counts = {.least = 1, .most = MOVE_TASKS_KEPT, .fallback = 1};
    uint64_t count = input_number(sqs->input, "MaxResults", counts, &sqs->fault);
    struct move_task task;
    output_begin(&sqs->output, &RESULTS);
    for (uint64_t before = NEVER;
         count-- > 0 && move_task_find(sqs->change, &sqs->queue.file, before, &task);
         before = task.start_time) {
        write_task(sqs, &task);
    }
    output_end(&sqs->output);
}
