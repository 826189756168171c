#include "broker/cluster/permissions.h"

/* etcd's answer to a certificate without a common name. */
#define NO_USER_MESSAGE "user name is empty"

enum status permissions_explain(struct error *error, const char *action)
{
    if (error->status != STATUS_NOPERM &&
        (error->status != STATUS_INVALID || strstr(error->message, NO_USER_MESSAGE) == NULL)) {
        return error->status;
    }
    struct error denial = *error;
    return error_set(error, STATUS_CONFLICT,
                     "this broker may not %s (%s); the common name of its etcd-cert must be a user "
                     "with the root role ('etcdctl user grant-role NAME root'), or else run "
                     "'etcdctl auth disable'",
                     action, denial.message);
}

/* etcd checks the rights for both branches, and with no checks it never runs the second. */
static enum status check_keys(struct etcd *etcd, const char *key, const char *end,
                              struct error *error)
{
    struct etcd_transaction trial = {
        .otherwise = {{.verb = ETCD_GET, .key = key, .end = end},
                      {.verb = ETCD_DELETE, .key = key, .end = end}},
    };
    return etcd_run(etcd, &trial, error) == STATUS_OK
               ? STATUS_OK
               : permissions_explain(error, etcd_text_of("read and write '%s'", key).text);
}

/* etcd checks the right first, and then ignores a revision that it has not reached. */
static enum status check_compaction(struct etcd *etcd, struct error *error)
{
    return etcd_compact(etcd, INT64_MAX, error) == STATUS_OK
               ? STATUS_OK
               : permissions_explain(error, "compact etcd's history");
}

enum status permissions_check_map(struct etcd *etcd, const struct shard_keys *keys,
                                  const char *record, struct error *error)
{
    if (check_keys(etcd, KEYS_SHARED, KEYS_SHARED_END, error) != STATUS_OK ||
        check_keys(etcd, record, NULL, error) != STATUS_OK ||
        check_keys(etcd, keys->claim.text, NULL, error) != STATUS_OK) {
        return error->status;
    }
    return check_compaction(etcd, error);
}

enum status permissions_check_log(struct etcd *etcd, const struct shard_keys *keys,
                                  struct error *error)
{
    uint64_t bytes = 0;
    if (check_keys(etcd, keys->all.text, keys->all_end.text, error) != STATUS_OK) {
        return error->status;
    }
    if (etcd_bytes_in_use(etcd, &bytes, error) != STATUS_OK) {
        return permissions_explain(error, "ask for etcd's size");
    }
    return check_compaction(etcd, error);
}
