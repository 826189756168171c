#include "client/cluster/course.h"

#include "common/clock.h"
#include "common/text.h"

/* Enough for another shard, then its follower, then its leader. More is a circle. */
#define HOPS_MAX 3

/* Brokers join and leave unannounced, and their addresses are needed once the leader is gone. */
#define MAP_LIFE_MS 30000

void course_restart(struct course *course, bool has_tried)
{
    course->turn = has_tried ? 1 : 0;
    course->hops = 0;
    course->referral.host[0] = '\0';
    course->failed.host[0] = '\0';
}

static struct address choose(struct course *course, const struct candidates *candidates)
{
    course->choices = candidates->count;
    course->is_referred = course->referral.host[0] != '\0';
    if (course->is_referred) {
        struct address referral = course->referral;
        course->referral.host[0] = '\0';
        return referral;
    }
    if (candidates->count > 1 &&
        endpoint_is_same(&candidates->addresses[course->turn % candidates->count],
                         &course->failed)) {
        course->turn++;
    }
    return candidates->addresses[course->turn++ % candidates->count];
}

static blockq_status dial(struct course *course, struct connection *connection,
                          struct bearings *bearings, const struct endpoint *endpoint,
                          struct route route, struct failure *failure)
{
    struct atlas *atlas = &bearings->atlas;
    if (!endpoint_is_same(&atlas->origin, &endpoint->addresses[0])) {
        atlas_forget(atlas);
        atlas->origin = endpoint->addresses[0];
    }
    struct goal goal = atlas_resolve(atlas, &bearings->settings, route);
    struct candidates candidates;
    atlas_list_candidates(atlas, endpoint, &goal, &candidates);

    struct address address = choose(course, &candidates);
    course->has_login_file = endpoint->has_login_file;
    course->is_named = endpoint_names(endpoint, &address);
    course->is_stale = false;
    course->has_arrived = false;
    course->mapped_ms = 0;
    return connection_open(connection, endpoint, &address, failure);
}

static blockq_status set_out(struct course *course, struct connection *connection,
                             struct bearings *bearings, struct route route, struct failure *failure)
{
    struct endpoint endpoint;
    course->choices = 0;
    blockq_status status = endpoint_find(&endpoint, &bearings->settings, failure);
    if (status == BLOCKQ_OK) {
        status = dial(course, connection, bearings, &endpoint, route, failure);
    }
    explicit_bzero(endpoint.token, sizeof endpoint.token);
    return status;
}

static bool fits(const struct course *course, const struct connection *connection,
                 const struct goal *goal)
{
    const struct greeting *greeting = &connection->greeting;
    if (greeting->shard.text[0] == '\0' || goal->role == ROLE_NAMED) {
        return course->is_named;
    }
    return strcmp(greeting->shard.text, goal->shard.text) == 0 &&
           (goal->role == ROLE_MEMBER || (greeting->leads && !course->is_stale));
}

bool course_serves(const struct course *course, const struct connection *connection,
                   const struct goal *goal)
{
    return connection->phase == PHASE_READY && fits(course, connection, goal) &&
           (goal->role != ROLE_MEMBER || course->is_stale ||
            connection->greeting.shard.text[0] == '\0');
}

static blockq_status read_map(struct course *course, struct connection *connection,
                              struct atlas *atlas, struct failure *failure)
{
    bool is_fresh = course->mapped_ms != 0 && clock_uptime_ms() < course->mapped_ms + MAP_LIFE_MS;
    if (is_fresh && atlas->map != NULL) {
        return BLOCKQ_OK;
    }
    blockq_reply *map = NULL;
    course->mapped_ms = 0;
    blockq_status status = connection_inquire(connection, "CLUSTER.MAP", NULL, &map, failure);
    if (status != BLOCKQ_OK) {
        return status;
    }
    course->mapped_ms = clock_uptime_ms();
    return atlas_adopt(atlas, map, failure);
}

static blockq_status allow_stale(struct course *course, struct connection *connection,
                                 struct failure *failure)
{
    blockq_reply *reply = NULL;
    blockq_status status = connection_inquire(connection, "CLUSTER.STALE", "1", &reply, failure);
    blockq_reply_free(reply);
    course->is_stale = status == BLOCKQ_OK;

    /* The map must not come due between this question and its answer. */
    course->mapped_ms = clock_uptime_ms();
    return status;
}

static blockq_status refer(struct connection *connection, const struct atlas *atlas,
                           const struct goal *goal, struct failure *failure)
{
    const char *shard = goal->shard.text;
    if (!atlas_has_shard(atlas, shard)) {
        return failure_set(failure, BLOCKQ_NOTFOUND, "the cluster has no shard '%s'",
                           text_excerpt(slice_of(shard)).text);
    }
    if (!atlas_find_leader(atlas, shard, &connection->referral)) {
        return failure_set(failure, BLOCKQ_NOTLEADER, "%s knows of no leader",
                           connection->socket.peer.text);
    }
    return failure_set(failure, BLOCKQ_NOTLEADER, "%s names %s, which does not serve yet",
                       connection->socket.peer.text, address_format(&connection->referral).text);
}

/* A broker knows better than the map where a name belongs, and checks the request in any case. */
static bool is_vouched_for(const struct course *course, const struct connection *connection,
                           struct route route)
{
    return course->is_referred && !course->has_arrived && connection->greeting.leads &&
           (route.reach == REACH_NAME || route.reach == REACH_PREFIX);
}

static blockq_status enter_shard(struct course *course, struct connection *connection,
                                 struct bearings *bearings, struct route route,
                                 struct failure *failure)
{
    blockq_status status = read_map(course, connection, &bearings->atlas, failure);
    if (status == BLOCKQ_OK && connection->phase == PHASE_INQUIRY) {
        status = allow_stale(course, connection, failure);
    }
    if (status != BLOCKQ_OK) {
        return status;
    }
    struct goal goal = atlas_resolve(&bearings->atlas, &bearings->settings, route);
    if (!fits(course, connection, &goal)) {
        return is_vouched_for(course, connection, route)
                   ? BLOCKQ_OK
                   : refer(connection, &bearings->atlas, &goal, failure);
    }
    return goal.role == ROLE_MEMBER && !course->is_stale ? allow_stale(course, connection, failure)
                                                         : BLOCKQ_OK;
}

static blockq_status enter(struct course *course, struct connection *connection,
                           struct bearings *bearings, struct route route, struct failure *failure)
{
    const char *peer = connection->socket.peer.text;
    if (connection->greeting.shard.text[0] == '\0') {
        if (!course->is_named) {
            return failure_set(failure, BLOCKQ_UNREACHABLE, "%s is not part of the cluster", peer);
        }
        atlas_forget(&bearings->atlas);
        return BLOCKQ_OK;
    }

    bearings->atlas.is_cluster = true;
    if (route.reach != REACH_BROKER) {
        return enter_shard(course, connection, bearings, route, failure);
    }
    if (!course->is_named) {
        return failure_set(failure, BLOCKQ_NOTLEADER,
                           "the leader %s knows the token, but the broker that was named does not "
                           "yet",
                           peer);
    }
    return BLOCKQ_OK;
}

blockq_status course_follow(struct course *course, struct connection *connection,
                            struct bearings *bearings, struct route route, struct failure *failure)
{
    if (connection->phase == PHASE_READY && course->has_arrived) {
        struct goal goal = atlas_resolve(&bearings->atlas, &bearings->settings, route);
        if (goal.role != ROLE_NAMED && bearings->atlas.map == NULL) {
            course->has_arrived = false;
        } else if (!course_serves(course, connection, &goal)) {
            connection_close(connection);
            course_restart(course, false);
        }
    }

    blockq_status status = BLOCKQ_OK;
    if (connection->phase == PHASE_CLOSED) {
        status = set_out(course, connection, bearings, route, failure);
    }
    if (status == BLOCKQ_OK) {
        status = connection_establish(connection, failure);
    }
    if (status == BLOCKQ_OK) {
        status = enter(course, connection, bearings, route, failure);
    }
    bearings->atlas.is_cluster |= status == BLOCKQ_NOTLEADER;
    course->has_arrived |= status == BLOCKQ_OK;
    return status;
}

bool course_turn(struct course *course, const struct connection *connection, enum role role)
{
    if (connection->phase < PHASE_READY) {
        course->failed = connection->address;
    }

    /* Only a leader can tell that a token is wrong, so even a named broker's login is referred. */
    const struct address *referral = &connection->referral;
    if (referral->host[0] != '\0' && !endpoint_is_same(referral, &connection->address) &&
        course->hops < HOPS_MAX && (role != ROLE_NAMED || connection->phase == PHASE_LOGIN)) {
        course->referral = *referral;
        course->hops++;
        return true;
    }
    course->hops = 0;
    return course->turn < course->choices;
}
