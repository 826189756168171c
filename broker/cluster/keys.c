#include "broker/cluster/keys.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "common/text.h"

#define SHARD  "blockq/shards/%s/"
#define SORTED "%020" PRIu64

struct etcd_text etcd_text_of(const char *format, ...)
{
    struct etcd_text result;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(result.text, sizeof result.text, format, arguments);
    va_end(arguments);
    return result;
}

/* A zero follows the slash in ASCII, and so ends the range of a prefix. */
void shard_keys_init(struct shard_keys *keys, const char *shard)
{
    *keys = (struct shard_keys){
        .leader = etcd_text_of(SHARD "leader", shard),
        .members = etcd_text_of(SHARD "members/", shard),
        .members_end = etcd_text_of(SHARD "members0", shard),
        .head = etcd_text_of(SHARD "head", shard),
        .base = etcd_text_of(SHARD "base", shard),
        .log = etcd_text_of(SHARD "log/", shard),
        .log_end = etcd_text_of(SHARD "log0", shard),
        .claim = etcd_text_of("blockq/claims/%s", shard),
    };
}

struct etcd_text commit_key(const struct shard_keys *keys, uint64_t commit)
{
    return etcd_text_of("%s" SORTED, keys->log.text, commit);
}

struct etcd_text piece_key(const struct shard_keys *keys, struct piece piece)
{
    struct etcd_text key =
        etcd_text_of("%s" SORTED "/" SORTED, keys->log.text, piece.commit, piece.offset);
    return piece.is_last ? etcd_text_of("%s/" SORTED, key.text, piece.link) : key;
}

enum status fail_unreadable(struct slice key, struct error *error)
{
    return error_set(error, STATUS_CORRUPT,
                     "cannot read the key '%s' in etcd; was it edited, or written by a newer "
                     "release?",
                     text_excerpt(key).text);
}

static bool take_number(struct slice *text, char separator, uint64_t *number)
{
    return text_to_number(text_take_until(text, separator), number);
}

enum status piece_parse(const struct shard_keys *keys, struct slice key, struct piece *piece,
                        struct error *error)
{
    struct slice rest = slice_after(key, smaller(strlen(keys->log.text), key.size));
    bool valid = take_number(&rest, '/', &piece->commit) && take_number(&rest, '/', &piece->offset);
    piece->is_last = rest.size > 0;
    valid = valid && (!piece->is_last || text_to_number(rest, &piece->link));
    return valid ? STATUS_OK : fail_unreadable(key, error);
}

struct etcd_text head_format(const struct head *head)
{
    const struct position *position = &head->position;
    return etcd_text_of("%" PRIu64 " %" PRIu64 " %" PRIu64 " %" PRIu64, position->commit,
                        head->offset, position->origin, position->link);
}

struct etcd_text base_format(const struct base *base)
{
    return etcd_text_of("%" PRIu64 " %" PRIu64 " %d", base->commit, base->offset, base->seeding);
}

/* Both parsers ignore further fields, which a later release may add. */
enum status head_parse(struct etcd_entry entry, struct head *head, struct error *error)
{
    struct slice *rest = &entry.value;
    *head = (struct head){.revision = entry.changed_at};
    bool valid = head->revision == 0 || (take_number(rest, ' ', &head->position.commit) &&
                                         take_number(rest, ' ', &head->offset) &&
                                         take_number(rest, ' ', &head->position.origin) &&
                                         take_number(rest, ' ', &head->position.link));
    return valid ? STATUS_OK : fail_unreadable(entry.key, error);
}

enum status base_parse(struct etcd_entry entry, struct base *base, struct error *error)
{
    struct slice *rest = &entry.value;
    uint64_t seeding = 0;
    *base = (struct base){.revision = entry.changed_at};
    bool valid = base->revision == 0 ||
                 (take_number(rest, ' ', &base->commit) && take_number(rest, ' ', &base->offset) &&
                  take_number(rest, ' ', &seeding));
    base->seeding = seeding != 0;
    return valid ? STATUS_OK : fail_unreadable(entry.key, error);
}
