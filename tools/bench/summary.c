#include "tools/bench/summary.h"

#include "common/clock.h"
#include "common/units.h"
#include "tools/cli/frame/report.h"

/* A record counts once it has gone all the way that the load takes it. */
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

json_t *bench_summary_json(const struct driver_plan *plan, const struct measurement *measurement)
{
    const struct load *load = &plan->target.load;
    const struct operations *pushes = &measurement->pushes;
    const struct operations *acks = &measurement->acks;
    uint64_t records = finished_records(load, measurement);
    double divisor = (double)larger(records, 1);

    /* clang-format off */
    return json_pack(
        "{sI sI sI sI sf sI sI sI sf so* so* so* so* so* so*}",
        "producers", (json_int_t)load->producers,
        "workers", (json_int_t)load->workers,
        "records_per_push", (json_int_t)load->records,
        "record_bytes", (json_int_t)load->record_bytes,
        "seconds", (double)measurement->window_us / (double)US_PER_SECOND,
        "pushed", (json_int_t)pushes->records,
        "acked", (json_int_t)acks->records,
        "checked", (json_int_t)measurement->checked_records,
        "records_per_second", per_second(records, measurement),
        "push_p50_us", integer_if(pushes->records > 0, pushes->p50_us),
        "push_p99_us", integer_if(pushes->records > 0, pushes->p99_us),
        "ack_p50_us", integer_if(acks->records > 0, acks->p50_us),
        "ack_p99_us", integer_if(acks->records > 0, acks->p99_us),
        "driver_cpu_us", real_if(records > 0, (double)measurement->driver_cpu_us / divisor),
        "server_cpu_us", real_if(records > 0 && plan->server_clock != NULL,
                                 (double)measurement->server_cpu_us / divisor));
    /* clang-format on */
}

static void print_operations(const char *label, const struct operations *operations,
                             const struct load *load, const struct measurement *measurement)
{
    double rate = per_second(operations->records, measurement);
    report_line("%-11s%.0f records/s (%s/s), p50 %.3f ms, p99 %.3f ms", label, rate,
                units_rough_size((uint64_t)(rate * (double)load->record_bytes)).text,
                (double)operations->p50_us / (double)US_PER_MS,
                (double)operations->p99_us / (double)US_PER_MS);
}

void bench_summary_print(const struct load *load, const struct measurement *measurement)
{
    report_line("%-11s%s, %s, %s of %s in a push, for %s", "load",
                units_count(load->producers, "producer").text,
                units_count(load->workers, "worker").text,
                units_count(load->records, "record").text, units_size(load->record_bytes).text,
                units_duration(load->window_ms).text);
    print_operations("push", &measurement->pushes, load, measurement);
    if (load->workers > 0) {
        print_operations("ack+lease", &measurement->acks, load, measurement);
    }
    report_line("%-11s%s came back, intact and once", "check",
                units_count(measurement->checked_records, "record").text);
}
