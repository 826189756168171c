/* blockq work: the command line of the pool. */

#include "common/text.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/work/login.h"
#include "tools/cli/work/spawn.h"
#include "tools/cli/work/summary.h"

enum {
    WORK_JOBS,
    WORK_UNTIL_EMPTY,
    WORK_TIMEOUT,
    WORK_TTL,
    WORK_PER_BLOCK,
    WORK_TERMINATOR,
};

static const char *const TERMINATORS[] = {
    [TERMINATOR_AUTO] = "auto",
    [TERMINATOR_NEWLINE] = "newline",
    [TERMINATOR_NUL] = "nul",
    [TERMINATOR_NONE] = "none",
    NULL,
};

static const struct option_spec OPTIONS[] = {
    [WORK_JOBS] =
        {
            .name = "jobs",
            .letter = 'j',
            .kind = OPTION_NUMBER,
            .fallback = "1",
            .min = 1,
            .max = JOBS_MAX,
            .help = "how many commands run at once",
        },
    [WORK_UNTIL_EMPTY] =
        {
            .name = "until-empty",
            .help = "end when no block is ready or leased, and report what is left",
        },
    [WORK_TIMEOUT] =
        {
            .name = "timeout",
            .kind = OPTION_DURATION,
            .fallback = "1h",
            .help = "how long one run of the command may take; 0 is no limit",
        },
    [WORK_TTL] =
        {
            .name = "ttl",
            .kind = OPTION_DURATION,
            .min = LEASE_TTL_MS_MIN,
            .help =
                "how soon the blocks return if this pool dies; by default the queue's lease-ttl",
        },
    [WORK_PER_BLOCK] =
        {
            .name = "per-block",
            .help = "run the command once a block, with all its records on standard input",
        },
    [WORK_TERMINATOR] =
        {
            .name = "terminator",
            .kind = OPTION_CHOICE,
            .choices = TERMINATORS,
            .fallback = "auto",
            .help = "what follows a record on standard input",
        },
};

static struct plan plan_of(const struct invocation *call)
{
    struct plan plan = {
        .queue = call->operands[0],
        .command = &call->operands[1],
        .command_size = call->operand_count - 1,
        .terminator = (enum terminator)call->options[WORK_TERMINATOR].number,
        .jobs = call->options[WORK_JOBS].number,
        .timeout_ms = call->options[WORK_TIMEOUT].number,
        .ttl_ms = call->options[WORK_TTL].number,
        .per_block = call->options[WORK_PER_BLOCK].given,
        .until_empty = call->options[WORK_UNTIL_EMPTY].given,
    };
    for (size_t i = 0; i < plan.command_size; i++) {
        plan.has_placeholder |= strcmp(plan.command[i], PLACEHOLDER) == 0;
    }
    return plan;
}

static const char *find_mistake(const struct invocation *call, const struct plan *plan)
{
    /* Without the dashes, an option meant for the command could be taken for one of ours. */
    if (call->operands_before_dashes != 1 || plan->command_size == 0) {
        return "name one queue, then --, then the command: blockq work QUEUE -- COMMAND...";
    }
    if (strcmp(plan->command[0], PLACEHOLDER) == 0) {
        return "{} cannot be the command itself; to run records as lines of shell, use: -- sh";
    }
    if (plan->has_placeholder && plan->per_block) {
        return "{} stands for one record, but --per-block hands over many; for many arguments, "
               "use: --terminator nul -- xargs -0 COMMAND";
    }
    if (plan->has_placeholder && call->options[WORK_TERMINATOR].given) {
        return "--terminator is for standard input, but with {} the record is an argument";
    }
    return NULL;
}

/* Pasting a record into a longer argument would let it write a script's code, so it is not done. */
static void warn_of_embedded_placeholder(const struct plan *plan)
{
    for (size_t i = 0; i < plan->command_size; i++) {
        const char *argument = plan->command[i];
        if (strstr(argument, PLACEHOLDER) != NULL && strcmp(argument, PLACEHOLDER) != 0) {
            report_note("'%s' is passed as it is: only an argument that is just {} stands for the "
                        "record, as in: sh -c 'gzip <\"$1\" >\"$1.gz\"' sh {}",
                        text_excerpt(slice_of(argument)).text);
            return;
        }
    }
}

static enum exit_code check_plan(const struct invocation *call, const struct plan *plan)
{
    const char *mistake = find_mistake(call, plan);
    if (mistake != NULL) {
        return report_failure(EXIT_USAGE, "%s", mistake);
    }

    struct error error;
    if (spawn_check(plan->command[0], &error) != STATUS_OK) {
        return report_failure(EXIT_USAGE, "%s", error.message);
    }
    warn_of_embedded_placeholder(plan);
    return EXIT_OK;
}

/* A wrong address or token shows here. After this, the pool waits out any outage. */
static enum exit_code meet_broker(const struct invocation *call, const struct plan *plan,
                                  struct queue_state *totals)
{
    blockq_client *client = call->client;
    blockq_reply *stats = NULL;
    blockq_status status = blockq_queue_stats(client, plan->queue, &stats);
    *totals = queue_state_of(stats);
    blockq_reply_free(stats);

    bool waits_forever = !call->common[COMMON_RETRY_FOR].given;
    if (status == BLOCKQ_OK && waits_forever) {
        status = blockq_client_set_number(client, BLOCKQ_CLIENT_CONNECT_MS, BLOCKQ_FOREVER);
    }
    if (status == BLOCKQ_OK && waits_forever) {
        status = blockq_client_set_number(client, BLOCKQ_CLIENT_RECONNECT_MS, BLOCKQ_FOREVER);
    }
    if (status == BLOCKQ_OK && totals->versions == 0) {
        report_note("there is no queue '%s' yet", plan->queue);
    }
    return broker_check(client, status);
}

static enum exit_code run_work(const struct invocation *call)
{
    struct plan plan = plan_of(call);
    struct queue_state before;
    enum exit_code code = check_plan(call, &plan);
    if (code == EXIT_OK) {
        code = login_export(call->common);
    }
    if (code == EXIT_OK) {
        code = meet_broker(call, &plan, &before);
    }
    if (code != EXIT_OK) {
        return code;
    }

    struct result result;
    master_run(&plan, call->client, &result);
    return summary_report(&plan, &before, &result, call->json);
}

const struct command WORK_COMMAND = {
    .name = "work",
    .summary = "run a command on each record, in a pool of processes",
    .usage = "QUEUE -- COMMAND...",
    .description =
        "Leases blocks and runs COMMAND for each record, never through a shell. The record is on "
        "standard input, or takes the place of each argument that is just {}. The variables "
        "BLOCKQ_JOB_QUEUE, _VERSION, _BLOCK, _TIME, _INDEX, _COUNT and _DELIVERIES say which "
        "record it is. On standard input, a line of text is followed by a newline, and anything "
        "else arrives byte for byte; --terminator changes that.\n\n"
        "A record is acked once its command has exited 0 and its output is written. Any other "
        "returns after the queue's back-off, and in the end goes to the dead-letter queue, with "
        "the exit status and the end of standard error as the reason.\n\n"
        "SIGTERM or Ctrl-C lets the running commands finish and gives the other records back; a "
        "second one stops the commands. With --until-empty, the exit code is 13 if records were "
        "dead-lettered, are parked, or wait for a retry.",
    .operands_min = 1,
    .operands_max = OPERANDS_ANY,
    .options = OPTIONS,
    .option_count = COUNT_OF(OPTIONS),
    .examples =
        {
            {"Hash the files named in a queue, four at a time",
             "blockq work paths -j 4 --until-empty -- sha256sum -- {}"},
            {"Serve a queue for good, with each record on standard input",
             "blockq work orders -j 8 --timeout 30s -- ./handle-order"},
            {"Use a shell, with the record safely in $1",
             "blockq work paths -- sh -c 'gzip <\"$1\" >\"$1.gz\"' sh {}"},
            {"Load a block at a time", "blockq work rows --per-block -- ./import-rows"},
        },
    .run = run_work,
};
