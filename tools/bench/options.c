#include "tools/bench/options.h"

#include "common/bounds.h"
#include "common/clock.h"
#include "common/units.h"
#include "tools/bench/ledger.h"

#define CLIENTS_MAX  1000
#define PHASE_MS_MAX (MS_PER_SECOND * 60 * 30)

enum named_load {
    LOAD_SINGLE,
    LOAD_MANY,
    LOAD_BATCH,
    LOAD_LARGE,
    LOAD_COUNT
};

static const char *const LOAD_NAMES[LOAD_COUNT + 1] = {
    [LOAD_SINGLE] = "single",
    [LOAD_MANY] = "many",
    [LOAD_BATCH] = "batch",
    [LOAD_LARGE] = "large",
};

static const struct load LOADS[LOAD_COUNT] = {
    [LOAD_SINGLE] = {.producers = 1, .workers = 0, .records = 1, .record_bytes = 256},
    [LOAD_MANY] = {.producers = 16, .workers = 16, .records = 1, .record_bytes = 256},
    [LOAD_BATCH] = {.producers = 2, .workers = 2, .records = 100, .record_bytes = 256},
    [LOAD_LARGE] = {.producers = 2, .workers = 2, .records = 1, .record_bytes = MIB},
};

const struct option_spec BENCH_OPTIONS[BENCH_OPTION_COUNT] = {
    [BENCH_LOAD] = {.name = "load",
                    .kind = OPTION_CHOICE,
                    .choices = LOAD_NAMES,
                    .fallback = "batch",
                    .help = "the load to start from"},
    [BENCH_PRODUCERS] = {.name = "producers",
                         .kind = OPTION_NUMBER,
                         .min = 1,
                         .max = CLIENTS_MAX,
                         .help = "connections that push"},
    [BENCH_WORKERS] = {.name = "workers",
                       .kind = OPTION_NUMBER,
                       .max = CLIENTS_MAX,
                       .help = "connections that lease and ack; with 0, only pushes are timed"},
    [BENCH_RECORDS] = {.name = "records",
                       .kind = OPTION_NUMBER,
                       .min = 1,
                       .max = BLOCK_RECORDS_MAX,
                       .help = "records in a push"},
    [BENCH_BYTES] = {.name = "bytes",
                     .kind = OPTION_SIZE,
                     .min = LEDGER_RECORD_BYTES_MIN,
                     .max = BLOCK_BYTES_MAX,
                     .help = "a record's size"},
    [BENCH_WARM_UP] = {.name = "warm-up",
                       .kind = OPTION_DURATION,
                       .max = PHASE_MS_MAX,
                       .fallback = "1s",
                       .help = "how long to run before measuring"},
    [BENCH_TIME] = {.name = "time",
                    .kind = OPTION_DURATION,
                    .min = 1,
                    .max = PHASE_MS_MAX,
                    .fallback = "5s",
                    .help = "how long to measure"},
};

static size_t given_or(const struct option_value *option, size_t otherwise)
{
    return option->given ? (size_t)option->number : otherwise;
}

enum status bench_options_read(const struct option_value *options, struct load *load,
                               struct error *error)
{
    const struct load *named = &LOADS[options[BENCH_LOAD].number];
    *load = (struct load){
        .producers = given_or(&options[BENCH_PRODUCERS], named->producers),
        .workers = given_or(&options[BENCH_WORKERS], named->workers),
        .records = given_or(&options[BENCH_RECORDS], named->records),
        .record_bytes = given_or(&options[BENCH_BYTES], named->record_bytes),
        .warm_up_ms = options[BENCH_WARM_UP].number,
        .window_ms = options[BENCH_TIME].number,
    };
    if (load->records > BLOCK_BYTES_MAX / load->record_bytes) {
        return error_set(error, STATUS_INVALID,
                         "%zu records of %s pass a block's %s; lower --records or --bytes",
                         load->records, units_size(load->record_bytes).text,
                         units_size(BLOCK_BYTES_MAX).text);
    }
    return STATUS_OK;
}
