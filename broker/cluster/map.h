/* The shard map: which shards there are, and which zones each one holds. */
#ifndef BROKER_CLUSTER_MAP_H
#define BROKER_CLUSTER_MAP_H

#include "broker/cluster/etcd/etcd.h"
#include "broker/config/config.h"
#include "common/buffer.h"
#include "store/engine/folder.h"
#include "store/model/rows/name.h"

/* The newest. A map's format is also the data format that every shard may write. */
#define MAP_FORMAT DATA_FORMAT

#define SHARDS_MAX      64
#define ASSIGNMENTS_MAX 1024

/* The first shard holds the tokens. */
#define HOME_SHARD 0
#define NO_SHARD   SIZE_MAX

struct shard {
    char name[SHARD_NAME_SIZE];
    uint64_t replicas;
    char etcd[ETCD_URLS_SIZE]; /* of its log; empty for the map's */
};

struct assignment {
    struct name prefix;
    size_t shard;
};

/* It is large, so it lives on the heap. Once it has a shard, it has the empty prefix too. */
struct map {
    int64_t revision; /* of its key */
    int format;
    size_t shard_count;
    struct shard shards[SHARDS_MAX];
    size_t assignment_count;
    struct assignment assignments[ASSIGNMENTS_MAX]; /* sorted by prefix */
};

/* Both return NULL on failure. A missing entry gives a map without shards. */
struct map *map_parse(struct etcd_entry entry, struct error *error);
struct map *map_copy(const struct map *map, struct error *error);

enum status map_format(const struct map *map, struct buffer *out, struct error *error);

size_t map_find_shard(const struct map *map, struct slice name);

/* The longest prefix that matches. */
const struct assignment *map_match(const struct map *map, struct slice text);

size_t map_shard_of_name(const struct map *map, struct slice name);

/* The first text after this one at which an assignment begins or ends. False if there is none. */
bool map_next_border(const struct map *map, struct slice after, struct name *border);

enum status map_add_shard(struct map *map, const struct shard *shard, struct error *error);

/* It must own no zone, and not be the home shard. The shards after it move down by one. */
void map_remove_shard(struct map *map, size_t shard);

enum status map_assign(struct map *map, struct slice prefix, size_t shard, struct error *error);

/* Each data folder keeps the last map that its broker saw, so that etcd's loss hides no data. */

/* As etcd had it. The text stays empty if there is none. */
enum status saved_map_read(const char *folder, struct buffer *text, struct error *error);

enum status saved_map_write(const char *folder, const struct map *map, struct error *error);

#endif
