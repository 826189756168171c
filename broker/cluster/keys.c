#include "broker/cluster/keys.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "common/text.h"
#include "store/engine/folder.h"

#define SHARD  "blockq/shards/%s/"
#define SORTED "%020" PRIu64

/* It begins a head from format 2 on. Release 1.0 cannot parse that, and so reads no such log. */
#define FORMAT_LABEL "format="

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
        .all = etcd_text_of(SHARD, shard),
        .all_end = etcd_text_of("blockq/shards/%s0", shard),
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

enum status check_data_format(uint64_t format, const char *what, struct error *error)
{
    if (format <= DATA_FORMAT) {
        return STATUS_OK;
    }
    return error_set(error, STATUS_CORRUPT,
                     "%s is in data format %" PRIu64
                     ", and this broker reads formats 1 to %d; use a newer release",
                     what, format, DATA_FORMAT);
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
    struct etcd_text label = etcd_text_of(FORMAT_LABEL "%" PRIu64 " ", head->format);
    return etcd_text_of("%s%" PRIu64 " %" PRIu64 " %" PRIu64 " %" PRIu64,
                        head->format > 1 ? label.text : "", position->commit, head->offset,
                        position->origin, position->link);
}

struct etcd_text base_format(const struct base *base)
{
    return etcd_text_of("%" PRIu64 " %" PRIu64 " %d", base->commit, base->offset, base->seeding);
}

static enum status take_format(struct etcd_entry *entry, uint64_t *format, struct error *error)
{
    *format = 1;
    if (!slice_starts_with(entry->value, slice_of(FORMAT_LABEL))) {
        return STATUS_OK;
    }
    entry->value = slice_after(entry->value, strlen(FORMAT_LABEL));
    return take_number(&entry->value, ' ', format)
               ? check_data_format(*format, "the shard's log", error)
               : fail_unreadable(entry->key, error);
}

/* Both parsers ignore further fields, which a later release may add. */
enum status head_parse(struct etcd_entry entry, struct head *head, struct error *error)
{
    struct slice *rest = &entry.value;
    *head = (struct head){.revision = entry.changed_at};
    if (take_format(&entry, &head->format, error) != STATUS_OK) {
        return error->status;
    }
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
