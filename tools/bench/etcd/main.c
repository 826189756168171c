/* bench-etcd: how fast etcd takes in plain puts of random values, for tools/benchmark. */

#include <inttypes.h>
#include <openssl/rand.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

#include "broker/cluster/etcd/etcd.h"
#include "common/bounds.h"
#include "common/clock.h"
#include "common/text.h"
#include "tools/bench/backend.h"
#include "tools/bench/latency.h"

#define USAGE "usage: bench-etcd URLS CA CERTIFICATE KEY WRITERS VALUE-BYTES WARM-UP-MS TIME-MS"

#define WRITERS_MAX     64
#define VALUE_BYTES_MAX MIB
#define PHASE_MS_MAX    (MS_PER_SECOND * 60 * 30)
#define KEY_SIZE        32

/* Nothing is deleted, so a run ends early at this, which is well within etcd's default quota. */
#define RUN_BYTES_MAX ((uint64_t)768 * MIB)

enum word {
    WORD_URLS = 1,
    WORD_CA,
    WORD_CERTIFICATE,
    WORD_KEY,
    WORD_WRITERS,
    WORD_VALUE_BYTES,
    WORD_WARM_UP,
    WORD_TIME,
    WORD_COUNT
};

struct run {
    struct etcd_access access;
    uint64_t writer_count;
    uint64_t value_bytes;
    uint64_t window_begins_us;
    uint64_t window_ends_us;
    atomic_uint_fast64_t puts;
};

struct writer {
    struct run *run;
    pthread_t thread;
    struct latency latency;
    uint64_t ended_us;
    enum status status;
    struct error error;
};

static enum status put_until_done(struct writer *writer, struct etcd *etcd, struct slice value)
{
    struct run *run = writer->run;
    char key[KEY_SIZE];
    const struct etcd_transaction put = {.then = {{ETCD_PUT, key, .value = value}}};
    uint64_t now_us = clock_uptime_us();

    while (now_us < run->window_ends_us && run->puts * value.size < RUN_BYTES_MAX) {
        snprintf(key, sizeof key, "bench/%016" PRIx64, (uint64_t)run->puts++);
        uint64_t began_us = now_us;
        if (etcd_run(etcd, &put, &writer->error) != STATUS_OK) {
            return writer->error.status;
        }
        now_us = clock_uptime_us();
        if (now_us >= run->window_begins_us && now_us < run->window_ends_us) {
            latency_add(&writer->latency, now_us - began_us);
        }
    }
    writer->ended_us = smaller(now_us, run->window_ends_us);
    return STATUS_OK;
}

static void *write_values(void *context)
{
    struct writer *writer = context;
    size_t size = writer->run->value_bytes;
    unsigned char *value = malloc(size);
    struct etcd *etcd = NULL;

    if (value == NULL || RAND_bytes(value, (int)size) != 1) {
        writer->status = error_set(&writer->error, STATUS_ERR, "cannot make a random value");
    } else {
        writer->status = etcd_open(&writer->run->access, -1, &etcd, &writer->error);
    }
    if (writer->status == STATUS_OK) {
        etcd_set_timeout(etcd, BACKEND_TIMEOUT_SECONDS * MS_PER_SECOND);
        writer->status = put_until_done(writer, etcd, slice_at(value, size));
        etcd_close(etcd);
    }
    free(value);
    return NULL;
}

static enum status run_writers(struct run *run, struct writer *writers, struct error *error)
{
    enum status status = STATUS_OK;
    size_t started = 0;
    for (; started < run->writer_count; started++) {
        writers[started].run = run;
        if (pthread_create(&writers[started].thread, NULL, write_values, &writers[started]) != 0) {
            status = error_set(error, STATUS_ERR, "cannot start a thread");
            break;
        }
    }
    for (size_t i = 0; i < started; i++) {
        pthread_join(writers[i].thread, NULL);
        if (writers[i].status != STATUS_OK) {
            *error = writers[i].error;
            status = error->status;
        }
    }
    return status;
}

static enum status print_summary(const struct run *run, const struct writer *writers,
                                 struct error *error)
{
    struct latency latency = {0};
    uint64_t ended_us = 0;
    for (size_t i = 0; i < run->writer_count; i++) {
        latency_merge(&latency, &writers[i].latency);
        ended_us = larger(ended_us, writers[i].ended_us);
    }
    if (latency.count == 0 || ended_us <= run->window_begins_us) {
        return error_set(error, STATUS_ERR, "no put was confirmed within the timed window");
    }

    double seconds = (double)(ended_us - run->window_begins_us) / (double)US_PER_SECOND;
    int printed = printf("{\"seconds\": %f, \"puts\": %" PRIu64 ", \"push_p50_us\": %" PRIu64
                         ", \"push_p99_us\": %" PRIu64 "}\n",
                         seconds, latency.count, latency_percentile_us(&latency, 50),
                         latency_percentile_us(&latency, 99));
    return printed > 0 && fflush(stdout) == 0 ? STATUS_OK
                                              : error_system(error, "cannot print the results");
}

static enum status read_number(const char *text, uint64_t min, uint64_t max, uint64_t *number,
                               struct error *error)
{
    if (!text_to_number(slice_of(text), number) || *number < min || *number > max) {
        return error_set(error, STATUS_INVALID, "'%s' is not a number from %" PRIu64 " to %" PRIu64,
                         text, min, max);
    }
    return STATUS_OK;
}

static enum status read_path(const char *text, struct path *path, struct error *error)
{
    if ((size_t)snprintf(path->text, sizeof path->text, "%s", text) >= sizeof path->text) {
        return error_set(error, STATUS_INVALID, "a path is too long");
    }
    return STATUS_OK;
}

static enum status read_run(char **words, struct run *run, struct error *error)
{
    uint64_t warm_up_ms = 0;
    uint64_t window_ms = 0;
    if (etcd_access_parse(&run->access, words[WORD_URLS], error) != STATUS_OK ||
        read_path(words[WORD_CA], &run->access.ca, error) != STATUS_OK ||
        read_path(words[WORD_CERTIFICATE], &run->access.certificate, error) != STATUS_OK ||
        read_path(words[WORD_KEY], &run->access.key, error) != STATUS_OK ||
        read_number(words[WORD_WRITERS], 1, WRITERS_MAX, &run->writer_count, error) != STATUS_OK ||
        read_number(words[WORD_VALUE_BYTES], 1, VALUE_BYTES_MAX, &run->value_bytes, error) !=
            STATUS_OK ||
        read_number(words[WORD_WARM_UP], 0, PHASE_MS_MAX, &warm_up_ms, error) != STATUS_OK ||
        read_number(words[WORD_TIME], 1, PHASE_MS_MAX, &window_ms, error) != STATUS_OK) {
        return error->status;
    }
    run->window_begins_us = clock_uptime_us() + warm_up_ms * US_PER_MS;
    run->window_ends_us = run->window_begins_us + window_ms * US_PER_MS;
    return STATUS_OK;
}

static enum status measure(char **words, struct error *error)
{
    struct run run = {0};
    if (read_run(words, &run, error) != STATUS_OK) {
        return error->status;
    }
    struct writer *writers = calloc(WRITERS_MAX, sizeof *writers);
    if (writers == NULL) {
        return error_no_memory(error);
    }

    enum status status = run_writers(&run, writers, error);
    if (status == STATUS_OK) {
        status = print_summary(&run, writers, error);
    }
    free(writers);
    return status;
}

int main(int argc, char **argv)
{
    if (argc != WORD_COUNT) {
        fputs(USAGE "\n", stderr);
        return EXIT_FAILURE;
    }
    signal(SIGPIPE, SIG_IGN);

    struct error error;
    if (measure(argv, &error) != STATUS_OK) {
        fprintf(stderr, "bench-etcd: %s\n", error.message);
        return EXIT_FAILURE;
    }
    return EXIT_SUCCESS;
}
