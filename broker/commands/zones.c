/* The commands on zones. */
#include "broker/access/gate.h"
#include "broker/call/arguments.h"
#include "broker/call/reply.h"
#include "broker/commands/handlers.h"
#include "broker/commands/transaction.h"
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
        call->sequel.next = NEXT_STEP;
    }
}

void run_zone_delete(struct call *call)
{
    resp_write_integer(call->out, zone_delete(call->change, call_text(call, ARG_ZONE)));
}

static void reply_zone(struct call *call, const struct zone *zone)
{
    struct group_reply map = reply_begin_map(call);
    reply_text_field(&map, "prefix", name_slice(&zone->prefix));
    reply_maybe_field(&map, "used", zone_has_quota(zone, QUOTA_RECORDS),
                      zone_used(zone, QUOTA_RECORDS));
    if (zone_has_quota(zone, QUOTA_DISK)) {
        reply_number_field(&map, "disk-used", zone_used(zone, QUOTA_DISK));
    }

    reply_key(&map, "settings");
    struct group_reply settings = reply_begin_map(call);
    for (enum setting setting = 0; setting < SETTING_COUNT; setting++) {
        if (settings_has(&zone->settings, setting)) {
            reply_setting_field(&settings, setting_name(setting), &zone->settings, setting);
        }
    }
    reply_end(&settings);
    reply_end(&map);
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

/* Goes on to the first zone that the client administers. */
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
    struct page_reply page = reply_begin_page(call, "zones");
    struct zone zone;

    bool more =
        zone_seek(call->change, call_text(call, ARG_FROM_NAME), &zone) && skip_hidden(call, &zone);
    for (; more && reply_page_goes_on(&page); page.items.count++) {
        reply_zone(call, &zone);
        more = zone_after(call->change, &zone) && skip_hidden(call, &zone);
    }

    reply_end_page(&page);
    reply_optional(call, more ? name_slice(&zone.prefix) : slice_of(""));
}

static void reply_source(struct group_reply *map, const struct file *file,
                         const struct policy *policy, enum setting setting)
{
    bool own = settings_has(&file->settings, setting);
    if (!own && settings_has(&policy->settings, setting)) {
        reply_text_field(map, "source", slice_of("zone"));
        reply_text_field(map, "zone", slice_at(file->name.bytes, policy->prefix_sizes[setting]));
    } else {
        reply_text_field(map, "source", slice_of(own ? "queue" : "default"));
        reply_null_field(map, "zone");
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

    struct group_reply map = reply_begin_map(call);
    for (enum setting setting = 0; setting < SETTING_COUNT; setting++) {
        reply_key(&map, setting_name(setting));
        struct group_reply entry = reply_begin_map(call);
        reply_setting_field(&entry, "value", &settings, setting);
        reply_source(&entry, &file, &policy, setting);
        reply_end(&entry);
    }
    reply_end(&map);
}
