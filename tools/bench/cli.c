#include "tools/bench/cli.h"

#include "common/bounds.h"
#include "common/clock.h"
#include "common/units.h"
#include "tools/cli/terminal/report.h"

#define CLIENTS_MAX  1000
#define PHASE_MS_MAX (MS_PER_SECOND * 60 * 30)

enum named_load {
    LOAD_SINGLE,
    LOAD_MANY,
    LOAD_BATCH,
    LOAD_LARGE,
    LOAD_SHARED,
    LOAD_FILL,
    LOAD_COUNT
};

static const char *const LOAD_NAMES[LOAD_COUNT + 1] = {
    [LOAD_SINGLE] = "single", [LOAD_MANY] = "many",     [LOAD_BATCH] = "batch",
    [LOAD_LARGE] = "large",   [LOAD_SHARED] = "shared", [LOAD_FILL] = "fill",
};

/* Without a `take`, a worker takes as many records as a push has. */
static const struct load LOADS[LOAD_COUNT] = {
    [LOAD_SINGLE] = {.producers = 1, .workers = 0, .records = 1, .record_bytes = 256},
    [LOAD_MANY] = {.producers = 16, .workers = 16, .records = 1, .record_bytes = 256},
    [LOAD_BATCH] = {.producers = 2, .workers = 2, .records = 100, .record_bytes = 256},
    [LOAD_LARGE] = {.producers = 2, .workers = 2, .records = 1, .record_bytes = MIB},
    [LOAD_SHARED] =
        {.producers = 2, .workers = 16, .records = 100, .take = 10, .record_bytes = 256},
    [LOAD_FILL] = {.producers = 4, .workers = 0, .records = 100, .record_bytes = 256},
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
    [BENCH_TAKE] = {.name = "take",
                    .kind = OPTION_NUMBER,
                    .min = 1,
                    .max = BLOCK_RECORDS_MAX,
                    .help = "records that a worker leases at a time"},
    [BENCH_BYTES] = {.name = "bytes",
                     .kind = OPTION_SIZE,
                     .min = CHECKER_RECORD_BYTES_MIN,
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
    load->take = given_or(&options[BENCH_TAKE], named->take > 0 ? named->take : load->records);
    if (load->records > BLOCK_BYTES_MAX / load->record_bytes) {
        return error_set(error, STATUS_INVALID,
                         "%zu records of %s pass a block's %s; lower --records or --bytes",
                         load->records, units_size(load->record_bytes).text,
                         units_size(BLOCK_BYTES_MAX).text);
    }
    return STATUS_OK;
}

/* ---- The summary ---------------------------------------------------------------------------- */

/* A record counts when it is acked or, in a load without workers, when it is pushed. */
static uint64_t finished_records(const struct load *load, const struct measurement *measurement)
{
    return load->workers > 0 ? measurement->acks.records : measurement->pushes.records;
}

static double per_second(uint64_t count, const struct measurement *measurement)
{
    return (double)count * (double)US_PER_SECOND / (double)measurement->window_us;
}

static json_t *real_if(bool is_known, double number)
{
    return is_known ? json_real(number) : NULL;
}

static json_t *integer_if(bool is_known, uint64_t number)
{
    return is_known ? json_integer((json_int_t)number) : NULL;
}

json_t *bench_summary_json(const struct driver_config *config,
                           const struct measurement *measurement)
{
    const struct load *load = &config->target.load;
    const struct operations *pushes = &measurement->pushes;
    const struct operations *acks = &measurement->acks;
    const struct cpu_times *cpu = &measurement->cpu;
    uint64_t records = finished_records(load, measurement);
    double divisor = (double)larger(records, 1);

    /* clang-format off */
    return json_pack(
        "{sI sI sI sI sI sf sI sI sI sf so* so* so* so* so* so* so* so* so*}",
        "producers", (json_int_t)load->producers,
        "workers", (json_int_t)load->workers,
        "records_per_push", (json_int_t)load->records,
        "records_per_take", (json_int_t)load->take,
        "record_bytes", (json_int_t)load->record_bytes,
        "seconds", (double)measurement->window_us / (double)US_PER_SECOND,
        "pushed", (json_int_t)pushes->records,
        "acked", (json_int_t)acks->records,
        "checked", (json_int_t)measurement->checked_records,
        "records_per_second", per_second(records, measurement),
        "push_p50_us", integer_if(pushes->has_latency, pushes->p50_us),
        "push_p99_us", integer_if(pushes->has_latency, pushes->p99_us),
        "push_p999_us", integer_if(pushes->has_latency, pushes->p999_us),
        "ack_p50_us", integer_if(acks->has_latency, acks->p50_us),
        "ack_p99_us", integer_if(acks->has_latency, acks->p99_us),
        "ack_p999_us", integer_if(acks->has_latency, acks->p999_us),
        "driver_cpu_us", real_if(records > 0, (double)cpu->driver_us / divisor),
        "server_cpu_us", real_if(records > 0 && config->server_pid != 0,
                                 (double)cpu->server_us / divisor),
        "server_loop_cpu_us", real_if(records > 0 && cpu->server_loop_us > 0,
                                      (double)cpu->server_loop_us / divisor));
    /* clang-format on */
}

static void print_operations(const char *label, const struct operations *operations,
                             const struct load *load, const struct measurement *measurement)
{
    double rate = per_second(operations->records, measurement);
    report_line("%-11s%.0f records/s (%s/s), p50 %.3f ms, p99 %.3f ms, p99.9 %.3f ms", label, rate,
                units_rough_size((uint64_t)(rate * (double)load->record_bytes)).text,
                (double)operations->p50_us / (double)US_PER_MS,
                (double)operations->p99_us / (double)US_PER_MS,
                (double)operations->p999_us / (double)US_PER_MS);
}

void bench_summary_print(const struct load *load, const struct measurement *measurement)
{
    report_line("%-11s%s, %s, %s of %s in a push, for %s", "load",
                units_count(load->producers, "producer").text,
                units_count(load->workers, "worker").text,
                units_count(load->records, "record").text, units_size(load->record_bytes).text,
                units_duration(load->window_ms).text);
    if (!takes_whole_pushes(load)) {
        report_line("%-11sup to %s at a time", "take", units_count(load->take, "record").text);
    }
    print_operations("push", &measurement->pushes, load, measurement);
    if (load->workers > 0) {
        print_operations("ack+lease", &measurement->acks, load, measurement);
    }
    report_line("%-11s%s came back, intact and once", "check",
                units_count(measurement->checked_records, "record").text);
}
