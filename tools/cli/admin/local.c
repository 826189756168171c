#include "tools/cli/admin/local.h"

#include "tools/cli/frame/json.h"
#include "tools/cli/frame/progress.h"
#include "tools/cli/frame/report.h"

static enum exit_code code_of(enum status status)
{
    switch (status) {
    case STATUS_INVALID:
    case STATUS_TOOBIG:
        return EXIT_USAGE;
    case STATUS_NOTFOUND:
        return EXIT_NOT_FOUND;
    case STATUS_CONFLICT:
        return EXIT_CONFLICT;
    case STATUS_CORRUPT:
    case STATUS_STALE:
        return EXIT_STORAGE;
    default:
        return EXIT_LOCAL_IO;
    }
}

enum exit_code local_check(enum status status, const struct error *error)
{
    return status == STATUS_OK ? EXIT_OK : report_failure(code_of(status), "%s", error->message);
}

static void print_line(void *context, const char *message)
{
    (void)context;
    progress_erase();
    report_line("%s", message);
}

static void print_json(void *context, const char *message)
{
    (void)context;
    json_print(json_pack("{s:o}", "finding", json_bytes(slice_of(message))));
}

struct findings local_findings(const struct invocation *call)
{
    return (struct findings){.add = call->json ? print_json : print_line};
}
