/* The commands on zones. */
#include "broker/call/arguments.h"
#include "broker/call/reply.h"
#include "broker/commands/dispatch.h"
#include "broker/commands/handlers.h"
#include "broker/service/rights.h"
#include "store/model/files/file.h"
#include "store/model/files/zone_config.h"
#include "store/model/zones/zone.h"

void run_zone_set(struct call *call)
{
    uint64_t work_max = call->in_transaction ? TRANSACTION_WORK_MAX + 1 : STEP_WORK_ENOUGH;
    if (zone_configure(call->change, call_text(call, ARG_ZONE), call->list, call->list_count / 2,
                       work_max)) {
        reply_ok(call);
    } else {
        call->outcome.next = NEXT_STEP;
    }
}

void run_zone_delete(struct call *call)
{
    reply_number(call, zone_delete(call->change, call_text(call, ARG_ZONE)));
}

static void reply_zone(struct call *call, const struct zone *zone)
{
    reply_begin_map(call);
    reply_text_field(call, "prefix", name_slice(&zone->prefix));
    reply_maybe_field(call, "used", zone_has_quota(zone, QUOTA_RECORDS),
                      zone_used(zone, QUOTA_RECORDS));
    if (zone_has_quota(zone, QUOTA_DISK)) {
        reply_number_field(call, "disk-used", zone_used(zone, QUOTA_DISK));
    }

    reply_key(call, "settings");
    reply_begin_map(call);
    for (enum setting setting = 0; setting < SETTING_COUNT; setting++) {
        if (settings_has(&zone->settings, setting)) {
            reply_setting_field(call, setting_name(setting), &zone->settings, setting);
        }
    }
    reply_end(call);
    reply_end(call);
}

void run_zone_get(struct call *call)
{
    struct slice prefix = call_text(call, ARG_ZONE);
    struct zone zone;
    if (zone_load(call->change, prefix, &zone)) {
        reply_zone(call, &zone);
    } else {
        change_fail(call->change, STATUS_NOTFOUND, "there is no zone '%.*s'", SLICE_ARGS(prefix));
    }
}

/* Skips to the first zone that the client administers. */
static bool skip_hidden(struct call *call, struct zone *zone)
{
    struct slice grants = call_grants(call);
    struct slice prefix;
    while (!grants_allow(grants, name_slice(&zone->prefix), RIGHT_ADMIN)) {
        if (!grants_next_prefix(grants, name_slice(&zone->prefix), RIGHT_ADMIN, &prefix) ||
            !zone_seek(call->change, prefix, zone)) {
            return false;
        }
    }
    return true;
}

void run_zone_list(struct call *call)
{
    reply_begin_page(call, "zones");
    struct zone zone;

    bool more =
        zone_seek(call->change, call_text(call, ARG_FROM_NAME), &zone) && skip_hidden(call, &zone);
    while (more && reply_page_has_room(call)) {
        reply_zone(call, &zone);
        more = zone_after(call->change, &zone) && skip_hidden(call, &zone);
    }

    reply_end_page(call, more ? name_slice(&zone.prefix) : slice_of(""));
}

static void reply_source(struct call *call, const struct file *file, const struct policy *policy,
                         enum setting setting)
{
    bool own = settings_has(&file->settings, setting);
    if (!own && settings_has(&policy->settings, setting)) {
        reply_text_field(call, "source", slice_of("zone"));
        reply_text_field(call, "zone", slice_at(file->name.bytes, policy->prefix_sizes[setting]));
    } else {
        reply_text_field(call, "source", slice_of(own ? "queue" : "default"));
        reply_null_field(call, "zone");
    }
}

void run_zone_policy(struct call *call)
{
    struct file file;
    struct policy policy;
    struct settings settings;
    if (!file_load(call->change, call_text(call, ARG_NAME), &file)) {
        return;
    }
    zone_policy(call->change, name_slice(&file.name), &policy);
    file_settings(call->change, &file, &settings);

    reply_begin_map(call);
    for (enum setting setting = 0; setting < SETTING_COUNT; setting++) {
        reply_key(call, setting_name(setting));
        reply_begin_map(call);
        reply_setting_field(call, "value", &settings, setting);
        reply_source(call, &file, &policy, setting);
        reply_end(call);
    }
    reply_end(call);
}
