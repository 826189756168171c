#include "common/units.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/json.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/result.h"

#define CERT_DAYS_MAX 36500

enum {
    HEALTH_TIMEOUT,
    HEALTH_CERT_DAYS,
    HEALTH_OPTION_COUNT
};

static const struct option_spec OPTIONS[HEALTH_OPTION_COUNT] = {
    [HEALTH_TIMEOUT] = {.name = "timeout",
                        .kind = OPTION_DURATION,
                        .fallback = "2s",
                        .min = 1,
                        .help = "how long the broker may be silent"},
    [HEALTH_CERT_DAYS] = {.name = "cert-days",
                          .kind = OPTION_NUMBER,
                          .max = CERT_DAYS_MAX,
                          .help = "fail if the certificate has fewer days left"},
};

struct verdict {
    const char *status;
    const char *meaning;
    enum exit_code code;
};

static struct verdict judge(const struct invocation *call, const blockq_reply *health)
{
    const char *status = reply_text(health, "status");
    if (strcmp(status, "full") == 0) {
        return (struct verdict){status, "the disk has no room for pushes", EXIT_FULL};
    }
    if (strcmp(status, "read-only") == 0) {
        return (struct verdict){status, "all changes are refused", EXIT_DENIED};
    }
    if (strcmp(status, "ok") != 0) {
        return (struct verdict){status, "the broker is not well", EXIT_FAILED};
    }
    if (reply_has(health, "certificate-days") &&
        reply_number(health, "certificate-days") < call->options[HEALTH_CERT_DAYS].number) {
        return (struct verdict){"expiring", "the certificate needs renewing", EXIT_FAILED};
    }
    const char *role = reply_text(health, "role");
    if (*role != '\0' && strcmp(role, "leader") != 0 && strcmp(role, "alone") != 0) {
        return (struct verdict){status, "it runs, but does not lead", EXIT_OK};
    }
    return (struct verdict){status, "pushes are accepted", EXIT_OK};
}

static enum exit_code print_health(const struct invocation *call, const blockq_reply *health)
{
    struct verdict verdict = judge(call, health);
    bool has_tls = reply_has(health, "certificate-days");
    struct quantity days = units_count(reply_number(health, "certificate-days"), "day");

    json_t *object = json_reply(health);
    if (json_object_set_new(object, "status", json_string(verdict.status)) != 0) {
        json_decref(object);
        return report_no_memory();
    }
    enum exit_code code =
        result_print(call, object, "%s: %s; up %s, %s, %s%s", verdict.status, verdict.meaning,
                     units_rough_duration(reply_number(health, "uptime")).text,
                     units_count(reply_number(health, "clients"), "client").text,
                     has_tls ? "certificate valid for " : "no TLS", has_tls ? days.text : "");
    return code == EXIT_OK ? verdict.code : code;
}

static enum exit_code run(const struct invocation *call)
{
    enum exit_code code = broker_be_impatient(call, call->options[HEALTH_TIMEOUT].number);
    if (code != EXIT_OK) {
        return code;
    }
    return result_show(call, blockq_request_new("ADMIN.HEALTH"), print_health);
}

const struct command HEALTH_COMMAND = {
    .name = "health",
    .summary = "check the broker, for a probe",
    .usage = "",
    .description = "Prints one line. It works with any token, and tries only once unless "
                   "--retry-for is given. The exit status is:\n\n"
                   "0    pushes are accepted, or in a cluster, it runs without leading\n"
                   "1    the certificate has fewer than --cert-days left\n"
                   "5    the broker is down or stuck\n"
                   "6    it is read-only, or the token or the certificate is refused\n"
                   "10   its disk is full",
    .options = OPTIONS,
    .option_count = HEALTH_OPTION_COUNT,
    .examples = {{"Probe the broker", "blockq health"},
                 {"Wait for it to start", "blockq health --retry-for 30s"},
                 {"Be warned of an expiry", "blockq health --cert-days 14"}},
    .run = run,
};
