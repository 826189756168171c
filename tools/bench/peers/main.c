/* bench-peers: one run of the load driver against blockq or a peer, for tools/benchmark. */

#include <signal.h>
#include <stdio.h>
#include <time.h>

#include "common/text.h"
#include "tools/bench/cli.h"
#include "tools/bench/peers/peers.h"
#include "tools/cli/arguments/option.h"

#define USAGE "usage: bench-peers SERVER PORT|CLIENT.CONF|AWS.JSON PID QUEUE [--OPTION VALUE...]"

enum word {
    WORD_SERVER = 1,
    WORD_ADDRESS,
    WORD_PID,
    WORD_QUEUE,
    WORD_OPTIONS
};

static const struct {
    const char *name;
    const struct backend *backend;
} SERVERS[] = {
    {"blockq", &BLOCKQ_BARE_BACKEND},
    {"blockq-calls", &BLOCKQ_BACKEND},
    {"blockq-library", &BLOCKQ_LIBRARY_BACKEND},
    {"sqs", &SQS_BACKEND},
    {"redis", &REDIS_BACKEND},
    {"redis-tls", &REDIS_BACKEND},
    {"redis-packed", &REDIS_PACKED_BACKEND},
    {"beanstalkd", &BEANSTALKD_BACKEND},
    {"rabbitmq", &RABBITMQ_BACKEND},
};

/* The driver's config, and what it points to. */
struct setup {
    struct driver_config config;
    struct endpoint endpoint;
    blockq_client *client;
};

static enum status read_option(const char *word, const char *text, struct option_value *options,
                               struct error *error)
{
    for (size_t i = 0; i < BENCH_OPTION_COUNT && text != NULL; i++) {
        if (strncmp(word, "--", 2) == 0 && strcmp(word + 2, BENCH_OPTIONS[i].name) == 0) {
            options[i].given = true;
            return option_read(&BENCH_OPTIONS[i], text, &options[i], error);
        }
    }
    return error_set(error, STATUS_INVALID, "not an option of `blockq bench` with a value");
}

static enum status read_load(char **words, struct load *load, struct error *error)
{
    struct option_value options[BENCH_OPTION_COUNT] = {0};
    for (size_t i = 0; i < BENCH_OPTION_COUNT; i++) {
        const struct option_spec *spec = &BENCH_OPTIONS[i];
        if (spec->fallback != NULL &&
            option_read(spec, spec->fallback, &options[i], error) != STATUS_OK) {
            return error->status;
        }
    }
    for (; words[0] != NULL; words += 2) {
        if (read_option(words[0], words[1], options, error) != STATUS_OK) {
            return error_wrap(error, "%s", words[0]);
        }
    }
    return bench_options_read(options, load, error);
}

static enum status read_server(const char *name, char *address, struct setup *setup,
                               struct error *error)
{
    struct target *target = &setup->config.target;
    for (size_t i = 0; i < COUNT_OF(SERVERS); i++) {
        if (strcmp(name, SERVERS[i].name) == 0) {
            target->backend = SERVERS[i].backend;
        }
    }
    if (target->backend == NULL) {
        return error_set(error, STATUS_INVALID, "unknown server '%s'", name);
    }

    if (target->backend == &BLOCKQ_BACKEND || target->backend == &BLOCKQ_LIBRARY_BACKEND) {
        setup->client = blockq_client_new();
        target->server = setup->client;
        bool is_set =
            setup->client != NULL &&
            blockq_client_set_text(setup->client, BLOCKQ_CLIENT_CONFIG, address) == BLOCKQ_OK &&
            blockq_client_set_number(setup->client, BLOCKQ_CLIENT_RECONNECT_MS, 0) == BLOCKQ_OK;
        return is_set ? STATUS_OK : error_no_memory(error);
    }

    if (target->backend == &SQS_BACKEND) {
        target->server = address;
        return STATUS_OK;
    }

    target->server = &setup->endpoint;
    return endpoint_read(address, &setup->endpoint, error);
}

static enum status read_process(const char *text, struct setup *setup, struct error *error)
{
    uint64_t pid = 0;
    clockid_t clock = 0;
    if (!text_to_number(slice_of(text), &pid) || pid > INT32_MAX ||
        clock_getcpuclockid((pid_t)pid, &clock) != 0) {
        return error_set(error, STATUS_INVALID, "there is no process '%s'", text);
    }
    setup->config.server_pid = (pid_t)pid;
    return STATUS_OK;
}

static enum status run(char **words, struct setup *setup, struct error *error)
{
    struct measurement measurement;
    setup->config.target.queue = words[WORD_QUEUE];
    if (read_server(words[WORD_SERVER], words[WORD_ADDRESS], setup, error) != STATUS_OK ||
        read_process(words[WORD_PID], setup, error) != STATUS_OK ||
        read_load(words + WORD_OPTIONS, &setup->config.target.load, error) != STATUS_OK ||
        driver_run(&setup->config, &measurement, error) != STATUS_OK) {
        return error->status;
    }

    json_t *summary = bench_summary_json(&setup->config, &measurement);
    bool is_printed = json_dumpf(summary, stdout, 0) == 0 && puts("") >= 0 && fflush(stdout) == 0;
    json_decref(summary);
    return is_printed ? STATUS_OK : error_system(error, "cannot print the results");
}

int main(int argc, char **argv)
{
    if (argc < WORD_OPTIONS) {
        fputs(USAGE "\n", stderr);
        return EXIT_USAGE;
    }
    signal(SIGPIPE, SIG_IGN);

    struct setup setup = {0};
    struct error error;
    enum status status = run(argv, &setup, &error);
    blockq_client_free(setup.client);
    buffer_free(&setup.endpoint.token);
    if (status != STATUS_OK) {
        fprintf(stderr, "bench-peers: %s\n", error.message);
        return EXIT_FAILED;
    }
    return EXIT_OK;
}
