/* The commands that say which of some settings a queue or a zone does not have. */
#include "broker/call/arguments.h"
#include "broker/call/reply.h"
#include "broker/commands/handlers.h"
#include "store/model/files/file.h"
#include "store/model/zones/zone.h"

static void reply_differences(struct call *call, const struct settings *stored,
                              enum setting_scope scope, bool exists)
{
    struct settings wanted = *stored;
    settings_assign(call->change, &wanted, scope, call->list, call->list_count / 2);

    /* A zone without settings has no effect, so it is not missed. */
    if (!exists && (scope == SCOPE_QUEUE || wanted.given != 0)) {
        reply_null(call);
        return;
    }
    reply_begin_array(call);
    for (enum setting setting = 0; setting < SETTING_COUNT; setting++) {
        if (!settings_agree(stored, &wanted, setting)) {
            reply_text(call, slice_of(setting_name(setting)));
        }
    }
    reply_end(call);
}

void run_queue_diff(struct call *call)
{
    struct file file;
    if (file_load(call->change, call_text(call, ARG_NAME), &file)) {
        reply_differences(call, &file.settings, SCOPE_QUEUE, file.live_count > 0);
    }
}

void run_zone_diff(struct call *call)
{
    struct zone zone;
    bool exists = zone_load(call->change, call_text(call, ARG_ZONE), &zone);
    reply_differences(call, exists ? &zone.settings : &(struct settings){0}, SCOPE_ZONE, exists);
}
