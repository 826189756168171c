#include "broker/cluster/removal.h"

#include "common/text.h"

static enum status check_stopped(struct etcd *etcd, const char *shard, struct error *error)
{
    struct etcd_text first = etcd_text_of(KEYS_DIRECTORY "%s/", shard);
    struct etcd_text end = etcd_text_of(KEYS_DIRECTORY "%s0", shard);
    struct etcd_transaction read = {
        .then = {{.verb = ETCD_GET, .key = first.text, .end = end.text, .limit = 1}},
    };
    enum status status = etcd_run(etcd, &read, error);
    if (status != STATUS_OK || etcd_count(etcd, 0) == 0) {
        return status;
    }
    struct slice address = slice_after(etcd_entry(etcd, 0, 0).key, strlen(first.text));
    return error_set(error, STATUS_CONFLICT,
                     "the shard '%s' still has the broker %s; stop its brokers first, and after a "
                     "crash wait 5 s",
                     shard, text_excerpt(address).text);
}

/*
 * Deletes the shard's keys in its own etcd if its head is as it was last read, or with `only_read`,
 * reads that.
 */
static void visit_log(struct removal *removal, bool only_read, int stop_fd)
{
    struct shard_keys keys;
    shard_keys_init(&keys, removal->shard.name);
    struct etcd_transaction read = {.then = {{.verb = ETCD_GET, .key = keys.head.text}}};
    struct etcd_transaction delete = {
        .checks = {{keys.head.text, ETCD_CHANGED_AT, removal->head_revision}},
        .then = {{.verb = ETCD_DELETE, .key = keys.all.text, .end = keys.all_end.text}},
    };

    struct error *outcome = &removal->outcome;
    struct etcd *etcd = NULL;
    if (etcd_open(&removal->log_access, stop_fd, &etcd, outcome) == STATUS_OK) {
        outcome->status = etcd_run(etcd, only_read ? &read : &delete, outcome);
    }
    if (outcome->status == STATUS_OK && only_read) {
        removal->head_revision = etcd_entry(etcd, 0, 0).changed_at;
    } else if (outcome->status == STATUS_OK && !etcd_checks_held(etcd)) {
        error_set(outcome, STATUS_CONFLICT, "a broker has written to its log meanwhile");
    }
    etcd_close(etcd);
}

enum status removal_edit_map(struct removal *removal, struct etcd *etcd,
                             struct etcd_transaction edit, int stop_fd, struct error *error)
{
    struct shard_keys keys;
    shard_keys_init(&keys, removal->shard.name);
    edit.then[1] = (struct etcd_operation){.verb = ETCD_DELETE, .key = keys.claim.text};
    if (removal->shard.etcd[0] == '\0') {
        edit.then[2] = (struct etcd_operation){
            .verb = ETCD_DELETE, .key = keys.all.text, .end = keys.all_end.text};
    } else {
        /* That etcd may be gone for good, which must not keep the shard in the map. */
        visit_log(removal, true, stop_fd);
    }

    if (check_stopped(etcd, removal->shard.name, error) == STATUS_OK &&
        etcd_run(etcd, &edit, error) == STATUS_OK) {
        return STATUS_OK;
    }
    removal->outcome = *error;
    return error->status == STATUS_IOERR ? STATUS_IOERR : STATUS_OK;
}

void removal_delete_log(struct removal *removal, int stop_fd)
{
    if (removal->shard.etcd[0] != '\0' && removal->outcome.status == STATUS_OK) {
        visit_log(removal, false, stop_fd);
    }
}
