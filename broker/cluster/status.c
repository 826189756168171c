#include "broker/cluster/status.h"

#include <inttypes.h>

#include "broker/cluster/office.h"
#include "broker/cluster/room.h"

/* One shard, as well as this broker knows it: its own from its survey, others from the directory.
 */
struct picture {
    const struct shard *shard;
    const struct roster *roster;
    struct member self;
    const char *leader;
    uint64_t newest_group;
    uint64_t log_bytes;
    size_t member_count;
};

/* NULL for a member of another shard. The broker's own record may be a moment old. */
static const struct member *member_at(const struct picture *picture, size_t index)
{
    const struct member *member = &picture->roster->members[index];
    if (strcmp(member->shard, picture->shard->name) != 0) {
        return NULL;
    }
    return strcmp(member->address.text, picture->self.address.text) == 0 ? &picture->self : member;
}

static struct picture picture_of(const struct cluster *cluster, size_t shard)
{
    bool is_own = shard == cluster->shard;
    struct picture picture = {
        .shard = &cluster->map->shards[shard],
        .roster = is_own ? &cluster->outlook.roster : &cluster->directory,
        .self = office_describe(cluster),
        .leader = "",
    };

    /* The member in office counts as the leader only once it serves. */
    const char *in_office = cluster->service->shard_state.leader.text;
    const struct member *leader = is_own ? roster_find(picture.roster, slice_of(in_office))
                                         : roster_leader(picture.roster, picture.shard->name);
    if (is_own && cluster->is_serving) {
        picture.leader = in_office;
    } else if (leader != NULL && leader->role == ROLE_LEADER) {
        picture.leader = leader->address.text;
        picture.log_bytes = leader->log_bytes;
    }
    if (is_own) {
        picture.newest_group = cluster->outlook.head.position.group;
        picture.log_bytes = room_log_bytes(cluster);
    }

    for (size_t i = 0; i < picture.roster->count; i++) {
        const struct member *member = member_at(&picture, i);
        picture.member_count += member != NULL;
        picture.newest_group = larger(picture.newest_group, member == NULL ? 0 : member->applied);
    }
    return picture;
}

static void reply_optional_field(struct group_reply *map, const char *key, const char *text)
{
    reply_key(map, key);
    reply_optional(map->call, slice_of(text));
}

/* The leader comes first. */
static void reply_brokers(struct group_reply *map, const struct picture *picture, bool with_joiners)
{
    reply_key(map, "brokers");
    struct group_reply brokers = reply_begin_array(map->call);
    if (picture->leader[0] != '\0') {
        resp_write_text(map->call->out, picture->leader);
        brokers.count++;
    }
    for (size_t i = 0; i < picture->roster->count; i++) {
        const struct member *member = member_at(picture, i);
        if (member != NULL && strcmp(member->address.text, picture->leader) != 0 &&
            (with_joiners || member->role != ROLE_JOINING)) {
            resp_write_text(map->call->out, member->address.text);
            brokers.count++;
        }
    }
    reply_end(&brokers);
}

void cluster_reply_holders(const struct cluster *cluster, struct group_reply *map)
{
    struct picture picture = picture_of(cluster, cluster->shard);
    reply_text_field(map, "shard", slice_of(picture.shard->name));
    reply_brokers(map, &picture, false);
}

void status_reply_map(const struct cluster *cluster, struct call *call)
{
    const struct map *map = cluster->map;
    struct group_reply reply = reply_begin_map(call);
    reply_text_field(&reply, "shard", slice_of(map->shards[cluster->shard].name));
    reply_text_field(&reply, "home", slice_of(map->shards[HOME_SHARD].name));

    reply_key(&reply, "zones");
    resp_write_array(call->out, map->assignment_count);
    for (size_t i = 0; i < map->assignment_count; i++) {
        struct group_reply zone = reply_begin_map(call);
        reply_text_field(&zone, "prefix", name_slice(&map->assignments[i].prefix));
        reply_text_field(&zone, "shard", slice_of(map->shards[map->assignments[i].shard].name));
        reply_end(&zone);
    }

    reply_key(&reply, "shards");
    resp_write_array(call->out, map->shard_count);
    for (size_t i = 0; i < map->shard_count; i++) {
        struct picture picture = picture_of(cluster, i);
        struct group_reply shard = reply_begin_map(call);
        reply_text_field(&shard, "name", slice_of(picture.shard->name));
        reply_optional_field(&shard, "leader", picture.leader);
        reply_brokers(&shard, &picture, true);
        reply_end(&shard);
    }
    reply_end(&reply);
}

static struct etcd_text url_of(const struct member *member)
{
    struct address address;
    struct error ignored;
    if (member->http_port == 0 ||
        address_parse(member->address.text, &address, &ignored) != STATUS_OK) {
        return (struct etcd_text){""};
    }
    address.port = member->http_port;
    return etcd_text_of("https://%s", address_format(&address).text);
}

static void reply_member(struct call *call, const struct picture *picture,
                         const struct member *member)
{
    struct etcd_text url = url_of(member);
    struct etcd_text id = etcd_text_of("%016" PRIx64, member->id);

    struct group_reply map = reply_begin_map(call);
    reply_text_field(&map, "address", slice_of(member->address.text));
    reply_optional_field(&map, "url", url.text);
    reply_text_field(&map, "id", slice_of(id.text));
    reply_text_field(&map, "version", slice_of(member->version));
    reply_text_field(&map, "role", slice_of(role_name(member->role)));
    reply_number_field(&map, "applied", member->applied);
    reply_number_field(&map, "checkpoint", member->checkpoint);
    reply_number_field(&map, "lag", picture->newest_group - member->applied);
    reply_number_field(&map, "full", member->is_full);
    reply_end(&map);
}

static void reply_shard(const struct cluster *cluster, struct call *call, size_t shard)
{
    struct picture picture = picture_of(cluster, shard);
    struct group_reply map = reply_begin_map(call);
    reply_text_field(&map, "name", slice_of(picture.shard->name));
    reply_number_field(&map, "replicas", picture.shard->replicas);
    reply_optional_field(&map, "etcd", picture.shard->etcd);

    reply_key(&map, "zones");
    struct group_reply zones = reply_begin_array(call);
    for (size_t i = 0; i < cluster->map->assignment_count; i++) {
        if (cluster->map->assignments[i].shard == shard) {
            resp_write_bulk(call->out, name_slice(&cluster->map->assignments[i].prefix));
            zones.count++;
        }
    }
    reply_end(&zones);

    reply_optional_field(&map, "leader", picture.leader);
    reply_number_field(&map, "group", picture.newest_group);
    reply_number_field(&map, "log-bytes", picture.log_bytes);
    reply_key(&map, "members");
    resp_write_array(call->out, picture.member_count);
    for (size_t i = 0; i < picture.roster->count; i++) {
        if (member_at(&picture, i) != NULL) {
            reply_member(call, &picture, member_at(&picture, i));
        }
    }
    reply_end(&map);
}

static const char *trouble_of(const struct cluster *cluster)
{
    const struct error *log = &cluster->log_contact.trouble;
    const struct error *map = &cluster->map_contact.trouble;
    if (log->status != STATUS_OK) {
        return log->message;
    }
    if (map->status != STATUS_OK) {
        return map->message;
    }
    return cluster->map == NULL ? "etcd has not answered yet" : "";
}

void status_reply_status(const struct cluster *cluster, struct call *call)
{
    const struct shard_state *shard_state = &cluster->service->shard_state;
    size_t shard_count = cluster->map == NULL ? 0 : cluster->map->shard_count;
    const char *home = cluster->map == NULL ? "" : cluster->map->shards[HOME_SHARD].name;

    struct group_reply map = reply_begin_map(call);
    reply_text_field(&map, "shard", slice_of(shard_state->shard));
    reply_text_field(&map, "address", slice_of(cluster->address.text));
    reply_text_field(&map, "role", slice_of(role_name(shard_state->role)));
    reply_optional_field(&map, "trouble", trouble_of(cluster));
    reply_optional_field(&map, "home", home);
    reply_key(&map, "shards");
    resp_write_array(call->out, shard_count);
    for (size_t i = 0; i < shard_count; i++) {
        reply_shard(cluster, call, i);
    }
    reply_end(&map);
}

size_t cluster_figures(const struct cluster *cluster, struct figure figures[CLUSTER_FIGURES_MAX])
{
    bool has_map = cluster->map != NULL;
    struct picture picture =
        has_map ? picture_of(cluster, cluster->shard) : (struct picture){.leader = ""};
    struct trim_rules rules = has_map ? room_rules(cluster) : (struct trim_rules){0};

    const struct figure all[] = {
        {"leader", "1 if this broker leads its shard.", cluster->is_serving},
        {"has_leader", "1 if it knows of a leader of its shard.", picture.leader[0] != '\0'},
        {"joining", "1 while it cannot lead, as while it copies a peer.",
         cluster->service->shard_state.role == ROLE_JOINING},
        {"etcd_up", "1 if etcd answers it.", trouble_of(cluster)[0] == '\0'},
        {"members", "Live brokers of its shard.", picture.member_count},
        {"replicas", "How many its shard should have.", rules.replicas},
        {"lag_groups", "Groups of the log that it has yet to apply.",
         picture.newest_group - smaller(picture.self.applied, picture.newest_group)},
        {"log_bytes", "Size of its shard's log in etcd.", picture.log_bytes},
        {"log_limit_bytes", "The size at which pushes are refused.", rules.limit_bytes},
        {"terms_total", "Times that it began to lead.", cluster->terms_served},
    };
    _Static_assert(COUNT_OF(all) <= CLUSTER_FIGURES_MAX, "the figures must fit");
    memcpy(figures, all, sizeof all);
    return COUNT_OF(all);
}
