#include "broker/cluster/office.h"

#include <inttypes.h>
#include <stdio.h>

#include "broker/cluster/admission.h"
#include "broker/cluster/placement.h"
#include "broker/cluster/room.h"
#include "broker/search/searcher.h"
#include "common/clock.h"
#include "store/stats.h"

#define SURVEY_PAUSE_MS  20
#define SURVEY_PERIOD_MS 250

/* A leader that has no writes to find that out by gives up after this long without etcd. */
#define CUT_OFF_MS 5000

/* The others keep out of the election for this long after a handover. */
#define HANDOVER_MS 3000

/* Followers set their steady clocks by the leader's groups, so even an idle one writes some. */
#define TICK_MS 10000

void office_fail(struct cluster *cluster, const struct error *error)
{
    if (cluster->failure.status == STATUS_OK) {
        cluster->failure = *error;
        error_wrap(&cluster->failure, "stopping at group %" PRIu64,
                   replica_position(cluster->store).group);
    }
}

void office_note_contact(struct cluster *cluster, struct contact *contact,
                         const struct error *outcome)
{
    const struct log *log = cluster->service->log;
    bool was_troubled = contact->trouble.status != STATUS_OK;
    if (outcome->status == STATUS_CORRUPT || outcome->status == STATUS_TOOBIG ||
        outcome->status == STATUS_CONFLICT) {
        office_fail(cluster, outcome);
    } else if (outcome->status != STATUS_OK && !was_troubled) {
        contact->since_ms = clock_uptime_ms();
        log_limited(log, &contact->warnings, "%s; this broker keeps trying", outcome->message);
    } else if (outcome->status == STATUS_OK && was_troubled) {
        log_info(log, "etcd answers again");
    }
    contact->trouble = *outcome;
}

static enum role find_role(const struct cluster *cluster)
{
    if (cluster->is_serving) {
        return ROLE_LEADER;
    }
    if (!cluster->is_admitted && cluster->setup->config.cluster.seed &&
        replica_position(cluster->store).group != 0) {
        return ROLE_SEEDING;
    }
    if (!cluster->is_admitted || cluster->follower.copy.is_needed ||
        replica_position(cluster->store).group < cluster->outlook.base.group) {
        return ROLE_JOINING;
    }
    return cluster->term != 0 && cluster->outlook.base.seeding ? ROLE_SEEDING : ROLE_FOLLOWER;
}

static struct address_text find_leader(const struct cluster *cluster)
{
    const struct outlook *outlook = &cluster->outlook;
    if (cluster->is_serving) {
        return cluster->address;
    }
    if (outlook->term == 0 || outlook->is_ours) {
        return cluster->successor;
    }

    /* The leader's key may still name this address, from before a restart. */
    bool is_doubtful = cluster->log_contact.trouble.status != STATUS_OK ||
                       strcmp(outlook->leader.text, cluster->address.text) == 0;
    return is_doubtful ? (struct address_text){""} : outlook->leader;
}

void office_announce(struct cluster *cluster)
{
    struct shard_state *shard_state = &cluster->service->shard_state;
    enum role role = find_role(cluster);
    struct address_text leader = find_leader(cluster);

    if (role != shard_state->role) {
        errand_hurry(&cluster->survey_errand);
        errand_hurry(&cluster->sharing.errand);
    }
    if (role != ROLE_LEADER && leader.text[0] != '\0' &&
        strcmp(leader.text, shard_state->leader.text) != 0) {
        log_info(cluster->service->log, "%s leads the shard '%s'", leader.text, shard_state->shard);
    }
    shard_state->role = role;
    shard_state->leader = leader;
}

struct member office_describe(const struct cluster *cluster)
{
    const struct copy *copy = &cluster->follower.copy;
    struct member self = {
        .address = cluster->address,
        .http_port = cluster->service->http_port,
        .version = PROJECT_VERSION,
        .map_format = MAP_FORMAT,
        .id = store_id(cluster->store),
        .role = cluster->service->shard_state.role,
        .term = cluster->term,
        .applied = copy->under_way ? copy->position.group : replica_position(cluster->store).group,
        .checkpoint = replica_checkpoint_group(cluster->store),
        .log_bytes = cluster->is_serving ? room_log_bytes(cluster) : 0,
        .is_full = store_disk_is_full(cluster->store),
        .disk_left = room_disk_left(cluster),
    };
    snprintf(self.shard, sizeof self.shard, "%s", cluster->service->shard_state.shard);

    /* Groups of another history must not count toward a majority. */
    if (!cluster->is_admitted) {
        self.applied = 0;
        self.checkpoint = 0;
    }
    if (cluster->successor_until_ms != 0) {
        self.successor = cluster->successor;
    }
    return self;
}

static enum status append(void *context, const struct group *group, struct error *error)
{
    struct cluster *cluster = context;
    return appender_append(&cluster->appender, group, error);
}

static enum status admit(void *cluster, struct write_demand demand, struct error *refusal)
{
    return room_admit(cluster, demand, refusal);
}

void office_try_serving(struct cluster *cluster)
{
    struct service *service = cluster->service;
    if (cluster->term == 0 || cluster->is_serving || cluster->outlook.base.seeding ||
        cluster->sharing.claim == 0 || !placement_is_sound(cluster)) {
        return;
    }

    appender_begin_term(&cluster->appender, cluster->term, cluster->outlook.head,
                        replica_seed_position(cluster->store).origin);
    replica_lead(cluster->store, (struct group_log){cluster, append, admit});
    cluster->is_serving = true;
    cluster->terms_served++;
    cluster->tick_ms = clock_uptime_ms() + TICK_MS;
    cluster->successor = (struct address_text){""};
    cluster->successor_until_ms = 0;
    service->token_epoch++;
    searcher_start_over(service->searcher);
    sharing_step(cluster);

    log_info(service->log, "this broker now leads the shard '%s', from group %" PRIu64,
             service->shard_state.shard, cluster->outlook.head.position.group);
    office_announce(cluster);
}

void office_leave(struct cluster *cluster, const char *reason)
{
    struct service *service = cluster->service;
    struct error error;
    if (cluster->term == 0) {
        return;
    }

    if (cluster->is_serving) {
        log_info(service->log, "this broker no longer leads the shard '%s': %s",
                 service->shard_state.shard, reason);
        store_finish_sync(cluster->store, &error);
        connections_drop_unconfirmed(cluster->connections);
        if (replica_follow(cluster->store, &error) != STATUS_OK) {
            office_fail(cluster, &error);
        }
    }
    if (cluster->successor_until_ms == 0) {
        cluster->successor = (struct address_text){""};
    }
    cluster->abandoned_term = cluster->term;
    cluster->follower.level_ms = 0;
    cluster->term = 0;
    cluster->is_serving = false;
    sharing_leave_office(&cluster->sharing);
    service->token_epoch++;
    waiters_wake_all(&service->waiters);

    errand_hurry(&cluster->survey_errand);
    errand_hurry(&cluster->follower.errand);
    office_announce(cluster);
}

static void tick(struct cluster *cluster, uint64_t now_ms)
{
    uint64_t group = replica_position(cluster->store).group;
    if (group != cluster->tick_group) {
        cluster->tick_group = group;
        cluster->tick_ms = now_ms + TICK_MS;
    } else if (group != 0 && !room_is_exhausted(cluster) && now_ms >= cluster->tick_ms) {
        cluster->tick_ms = now_ms + TICK_MS;
        replica_tick(cluster->store);
    }
}

void office_step(struct cluster *cluster)
{
    uint64_t now_ms = clock_uptime_ms();
    if (cluster->is_serving && cluster->successor.text[0] != '\0') {
        /* All that was begun is finished first, so that no client is left in doubt. */
        struct error ignored;
        store_checkpoint(cluster->store, &ignored);
        cluster->successor_until_ms = clock_uptime_ms() + HANDOVER_MS;
        office_leave(cluster, "an operator has asked for a handover");
    } else if (cluster->is_serving) {
        tick(cluster, now_ms);
    } else if (cluster->successor_until_ms != 0 && now_ms >= cluster->successor_until_ms) {
        cluster->successor = (struct address_text){""};
        cluster->successor_until_ms = 0;
    }
}

static bool prepare_survey(void *context)
{
    struct cluster *cluster = context;
    cluster->survey.orders = (struct survey_orders){
        .self = office_describe(cluster),
        .position = replica_position(cluster->store),
        .may_stand = cluster->service->shard_state.role == ROLE_FOLLOWER &&
                     cluster->map_contact.trouble.status == STATUS_OK,
        .held_term = cluster->term,
        .abandoned_term = cluster->abandoned_term,
        .seed = cluster->may_seed ? replica_seed_position(cluster->store) : (struct position){0},
        .rules = room_rules(cluster),
    };
    return true;
}

static void run_survey(void *context)
{
    struct cluster *cluster = context;
    survey_run(&cluster->survey, cluster->survey_errand.etcd);
}

/* A candidacy can succeed long after it was made, when the store is no longer at the log's end. */
static void take_office(struct cluster *cluster)
{
    if (find_role(cluster) == ROLE_FOLLOWER &&
        position_equal(replica_position(cluster->store), cluster->outlook.head.position)) {
        cluster->term = cluster->outlook.term;
        errand_hurry(&cluster->sharing.errand);
    } else {
        cluster->abandoned_term = cluster->outlook.term;
    }
    errand_hurry(&cluster->survey_errand);
}

static void take_outlook(struct cluster *cluster)
{
    struct outlook *outlook = &cluster->outlook;
    struct outlook earlier = *outlook;
    *outlook = cluster->survey.outlook;
    cluster->survey.outlook = earlier;

    admission_review(cluster);
    if (cluster->term != 0 && cluster->term != outlook->term) {
        office_leave(cluster, "its lease in etcd has run out");
    }
    if (cluster->term == 0 && outlook->is_ours && outlook->term != cluster->abandoned_term) {
        take_office(cluster);
    }
    if (outlook->term == 0 &&
        replica_position(cluster->store).group < outlook->head.position.group) {
        errand_hurry(&cluster->follower.errand);
    }
    office_try_serving(cluster);
    room_review(cluster);

    /* A handover waits to see the next leader. */
    waiters_wake(&cluster->service->waiters, slice_of(""));
}

static void finish_survey(void *context)
{
    struct cluster *cluster = context;
    struct contact *contact = &cluster->log_contact;
    office_note_contact(cluster, contact, &cluster->survey.outcome);

    if (cluster->survey.has_outlook) {
        take_outlook(cluster);
    } else if (clock_uptime_ms() >= contact->since_ms + CUT_OFF_MS) {
        office_leave(cluster, contact->trouble.message);
    }
    office_announce(cluster);
}

enum status office_open(struct cluster *cluster, const struct etcd_access *access,
                        struct error *error)
{
    struct errand *errand = &cluster->survey_errand;
    struct errand_plan plan = {
        cluster, prepare_survey, run_survey, finish_survey, SURVEY_PAUSE_MS, SURVEY_PERIOD_MS,
    };
    cluster->appender.keys = &cluster->keys;
    cluster->appender.heartbeat = &cluster->heartbeat;
    cluster->survey.keys = &cluster->keys;
    cluster->survey.heartbeat = &cluster->heartbeat;
    cluster->survey.presence = (struct presence){
        .key = etcd_text_of("%s%s", cluster->keys.members.text, cluster->address.text),
        .lease_seconds = LEASE_SECONDS,
    };

    /* Nothing stops the appender: a broker that is stopping still confirms its last group. */
    if (etcd_open(access, -1, &cluster->appender.etcd, error) != STATUS_OK ||
        heartbeat_open(&cluster->heartbeat, access, cluster->stop_fd, error) != STATUS_OK ||
        errand_open(errand, cluster->connections->events, plan, access, cluster->stop_fd, error) !=
            STATUS_OK) {
        return error->status;
    }
    etcd_watch(errand->etcd, cluster->keys.leader.text);
    return STATUS_OK;
}
