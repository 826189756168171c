/* The library's worker in the scenarios. helpers/scenarios.py has the arguments and the protocol.
 */
#include <arpa/inet.h>
#include <blockq.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    ARG_PORT = 1,
    ARG_CONCURRENCY,
    ARG_TIMEOUT_MS,
    ARG_TTL_MS,
    ARG_PREFER_FIRST,
    ARG_QUEUES
};

#define DECIMAL   10
#define POLL_MS   10
#define SNOOZE_MS 60000

/* NOLINTNEXTLINE(cppcoreguidelines-avoid-non-const-global-variables): for the signal handler */
static blockq_worker *worker;

static void stop(int number)
{
    (void)number;
    blockq_worker_stop(worker); /* NOLINT(bugprone-signal-handler,cert-sig30-c): it is safe there */
}

static const char *or_empty(const char *text)
{
    return text != NULL ? text : "";
}

static void describe(int test, blockq_job *job)
{
    size_t size = 0;
    const char *record = blockq_job_record(job, &size);
    dprintf(test, "%s\t%s\t%" PRIu64 "\t%u\t%s\t%s\t", blockq_job_queue(job), blockq_job_id(job),
            blockq_lease_deliveries(blockq_job_lease(job)), blockq_job_priority(job),
            or_empty(blockq_job_group(job, NULL)),
            or_empty(blockq_job_attribute(job, "note", NULL)));
    for (size_t i = 0; i < size; i++) {
        dprintf(test, "%02x", (unsigned char)record[i]);
    }
    dprintf(test, "\n");
}

static blockq_outcome obey(blockq_job *job, char *line)
{
    char *text = line;
    const char *verdict = strsep(&text, " ");
    if (strcmp(verdict, "result") == 0 && text != NULL) {
        blockq_job_push(job, "results", text, strlen(text));
        return BLOCKQ_OUTCOME_DONE;
    }
    if (strcmp(verdict, "snooze") == 0) {
        blockq_job_set_delay(job, SNOOZE_MS);
        return BLOCKQ_OUTCOME_RELEASE;
    }
    if (strcmp(verdict, "done") == 0) {
        return BLOCKQ_OUTCOME_DONE;
    }
    blockq_job_set_reason(job, or_empty(text));
    return strcmp(verdict, "dead") == 0 ? BLOCKQ_OUTCOME_DEAD : BLOCKQ_OUTCOME_RETRY;
}

static blockq_outcome handle(void *address, blockq_job *job)
{
    if (strcmp(blockq_job_record(job, NULL), "quick") == 0) {
        return BLOCKQ_OUTCOME_DONE;
    }
    struct pollfd test = {.fd = socket(AF_INET, SOCK_STREAM, 0), .events = POLLIN};
    if (connect(test.fd, (const struct sockaddr *)address, sizeof(struct sockaddr_in)) != 0) {
        abort();
    }
    describe(test.fd, job);

    char line[BUFSIZ] = "";
    while (!blockq_job_is_lost(job)) {
        if (poll(&test, 1, POLL_MS) > 0 && read(test.fd, line, sizeof line - 1) >= 0) {
            break;
        }
    }
    close(test.fd);
    line[strcspn(line, "\n")] = '\0';
    return obey(job, line);
}

static void log_event(void *log, const blockq_event *event)
{
    fprintf(log, "%s\n", blockq_event_message(event));
}

static void set(blockq_worker_number setting, const char *text)
{
    uint64_t value = strtoull(text, NULL, DECIMAL);
    if (value > 0) {
        blockq_worker_set_number(worker, setting, value);
    }
}

int main(int argc, char **argv)
{
    struct sockaddr_in address = {
        .sin_family = AF_INET,
        .sin_port = htons((uint16_t)strtoul(argv[ARG_PORT], NULL, DECIMAL)),
        .sin_addr.s_addr = htonl(INADDR_LOOPBACK),
    };
    blockq_client *client = blockq_client_new();
    blockq_client_on_event(client, log_event, stderr);
    worker = blockq_worker_new(client, argv[ARG_QUEUES]);
    for (int i = ARG_QUEUES + 1; i < argc; i++) {
        blockq_worker_add_queue(worker, argv[i]);
    }
    set(BLOCKQ_WORKER_CONCURRENCY, argv[ARG_CONCURRENCY]);
    set(BLOCKQ_WORKER_TTL_MS, argv[ARG_TTL_MS]);
    set(BLOCKQ_WORKER_PREFER_FIRST, argv[ARG_PREFER_FIRST]);
    blockq_worker_set_number(worker, BLOCKQ_WORKER_ORDERING, BLOCKQ_ORDERING_CONFIRMED);

    signal(SIGTERM, stop);
    blockq_status status = blockq_worker_run(worker, handle, &address);
    signal(SIGTERM, SIG_IGN);
    if (status != BLOCKQ_OK) {
        fprintf(stderr, "%s\n", blockq_worker_message(worker));
    }
    blockq_worker_free(worker);
    blockq_client_free(client);
    return status == BLOCKQ_OK ? EXIT_SUCCESS : EXIT_FAILURE;
}
