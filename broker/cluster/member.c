#include "broker/cluster/member.h"

#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>

#define REQUIRED_FIELDS "s:s, s:s, s:i, s:s, s:I, s:s, s:I, s:s, s:I, s:I, s:I, s:b"

#define REVOKE_TIMEOUT_MS 300

/* NULL if memory ran out. */
static char *format_record(const struct member *member)
{
    json_t *record = json_pack(
        "{" REQUIRED_FIELDS ", s:I, s:I, s:I}", "shard", member->shard, "address",
        member->address.text, "http-port", (int)member->http_port, "version", member->version, "id",
        (json_int_t)member->id, "role", role_name(member->role), "term", (json_int_t)member->term,
        "successor", member->successor.text, "applied", (json_int_t)member->applied, "checkpoint",
        (json_int_t)member->checkpoint, "log-bytes", (json_int_t)member->log_bytes, "full",
        (int)member->is_full, "disk-left", (json_int_t)member->disk_left, "map-format",
        (json_int_t)member->map_format, "refused-term", (json_int_t)member->refused_term);
    char *text = json_dumps(record, JSON_COMPACT);
    json_decref(record);
    return text;
}

/* An unknown role, from a later release, reads as joining. */
static enum role role_named(const char *name)
{
    enum role role = ROLE_LEADER;
    while (role > ROLE_JOINING && strcmp(name, role_name(role)) != 0) {
        role--;
    }
    return role;
}

/* For a field that release 1.0 does not write. */
static uint64_t number_or(const json_t *record, const char *key, uint64_t missing)
{
    const json_t *number = json_object_get(record, key);
    return json_is_integer(number) ? (uint64_t)json_integer_value(number) : missing;
}

static bool take_record(json_t *record, struct member *member)
{
    struct {
        const char *shard, *address, *version, *role, *successor;
        json_int_t id, term, applied, checkpoint, log_bytes;
        int http_port, is_full;
    } read;
    struct address address;
    struct error ignored;
    if (json_unpack(record, "{" REQUIRED_FIELDS "}", "shard", &read.shard, "address", &read.address,
                    "http-port", &read.http_port, "version", &read.version, "id", &read.id, "role",
                    &read.role, "term", &read.term, "successor", &read.successor, "applied",
                    &read.applied, "checkpoint", &read.checkpoint, "log-bytes", &read.log_bytes,
                    "full", &read.is_full) != 0 ||
        address_parse(read.address, &address, &ignored) != STATUS_OK) {
        return false;
    }

    *member = (struct member){
        .address = address_format(&address),
        .http_port = (uint16_t)read.http_port,
        .id = (uint64_t)read.id,
        .role = role_named(read.role),
        .term = read.term,
        .refused_term = (int64_t)number_or(record, "refused-term", 0),
        .applied = (uint64_t)read.applied,
        .checkpoint = (uint64_t)read.checkpoint,
        .log_bytes = (uint64_t)read.log_bytes,
        .is_full = read.is_full != 0,
        .disk_left = number_or(record, "disk-left", UINT64_MAX),
        .map_format = number_or(record, "map-format", 1),
    };
    snprintf(member->shard, sizeof member->shard, "%s", read.shard);
    snprintf(member->version, sizeof member->version, "%s", read.version);
    snprintf(member->successor.text, sizeof member->successor.text, "%s", read.successor);
    return true;
}

static enum status put_record(struct registration *registration, struct etcd *etcd,
                              const struct member *member, struct slice record, struct error *error)
{
    if (registration->lease == 0 &&
        etcd_grant(etcd, registration->lease_seconds, &registration->lease, error) != STATUS_OK) {
        return error->status;
    }

    struct etcd_transaction put = {
        .then = {{.verb = ETCD_PUT,
                  .key = registration->key.text,
                  .value = record,
                  .lease = registration->lease}},
    };
    int64_t led_term = member->role == ROLE_LEADER ? member->term : 0;
    if (led_term != 0 && led_term != registration->announced_term) {
        put.then[1] = (struct etcd_operation){
            .verb = ETCD_PUT, .key = registration->announcement.text, .lease = registration->lease};
    }
    enum status status = etcd_run(etcd, &put, error);
    registration->announced_term = status == STATUS_OK ? led_term : 0;
    registration->lease = status == STATUS_NOTFOUND ? 0 : registration->lease;
    return status;
}

enum status registration_publish(struct registration *registration, struct etcd *etcd,
                                 const struct member *member, struct error *error)
{
    char *record = format_record(member);
    enum status status = record == NULL ? error_no_memory(error) : STATUS_OK;
    if (record != NULL && !slice_equal(slice_of(record), buffer_slice(&registration->seen))) {
        status = put_record(registration, etcd, member, slice_of(record), error);
    }
    if (status == STATUS_NOTFOUND) {
        status = put_record(registration, etcd, member, slice_of(record), error);
    }
    free(record);
    return status;
}

void registration_end(struct registration *registration, struct etcd *etcd)
{
    struct error ignored;
    if (registration->lease != 0) {
        etcd_set_timeout(etcd, REVOKE_TIMEOUT_MS);
        etcd_revoke(etcd, registration->lease, &ignored);
    }
    buffer_free(&registration->seen);
}

enum status roster_read(struct roster *roster, struct registration *registration,
                        const struct etcd *etcd, size_t operation, struct error *error)
{
    size_t count = etcd_count(etcd, operation);
    roster_free(roster);
    roster->members = calloc(count + 1, sizeof *roster->members);
    if (roster->members == NULL) {
        return error_no_memory(error);
    }

    buffer_truncate(&registration->seen, 0);
    for (size_t i = 0; i < count; i++) {
        struct etcd_entry entry = etcd_entry(etcd, operation, i);
        json_t *record = json_loadb(entry.value.data, entry.value.size, 0, NULL);
        roster->count += record != NULL && take_record(record, &roster->members[roster->count]);
        json_decref(record);

        if (entry.lease == registration->lease &&
            slice_equal(entry.key, slice_of(registration->key.text))) {
            buffer_append(&registration->seen, entry.value.data, entry.value.size);
        }
    }
    return STATUS_OK;
}

const struct member *roster_find(const struct roster *roster, struct slice address)
{
    for (size_t i = 0; i < roster->count; i++) {
        if (slice_equal(address, slice_of(roster->members[i].address.text))) {
            return &roster->members[i];
        }
    }
    return NULL;
}

const struct member *roster_leader(const struct roster *roster, const char *shard)
{
    const struct member *leader = NULL;
    for (size_t i = 0; i < roster->count; i++) {
        const struct member *each = &roster->members[i];
        if (each->role == ROLE_LEADER && strcmp(each->shard, shard) == 0 &&
            (leader == NULL || each->term > leader->term)) {
            leader = each;
        }
    }
    return leader;
}

void roster_free(struct roster *roster)
{
    free(roster->members);
    *roster = (struct roster){0};
}
