#include "broker/service/service.h"

#include <assert.h>
#include <search.h>
#include <stdlib.h>

const char *role_name(enum role role)
{
    static const char *const NAMES[ROLE_COUNT] = {
        [ROLE_ALONE] = "alone",     [ROLE_JOINING] = "joining", [ROLE_FOLLOWER] = "follower",
        [ROLE_SEEDING] = "seeding", [ROLE_LEADER] = "leader",
    };
    return NAMES[role];
}

enum status redirect_to(const char *shard, const char *leader, struct error *error)
{
    if (leader[0] != '\0') {
        return error_set(error, STATUS_NOTLEADER, "%s", leader);
    }
    return error_set(error, STATUS_NOTLEADER,
                     "this broker knows of no leader of the shard '%s' just now; try again", shard);
}

enum status shard_state_redirect(const struct shard_state *state, struct error *error)
{
    if (state->role == ROLE_SEEDING) {
        return error_set(error, STATUS_NOTLEADER,
                         "the shard '%s' serves once most of its replicas hold the seed's data",
                         state->shard);
    }
    return redirect_to(state->shard, state->leader.text, error);
}

void shard_state_redirect_login(const struct shard_state *state, struct error *error)
{
    if (!shard_state_leads(state) &&
        (error->status == STATUS_NOAUTH || error->status == STATUS_WRONGPASS)) {
        shard_state_redirect(state, error);
    }
}

struct recent_name {
    struct slice name;
    TAILQ_ENTRY(recent_name) link;
    char name_bytes[];
};

static int compare_names(const void *a, const void *b)
{
    return slice_compare(((const struct recent_name *)a)->name,
                         ((const struct recent_name *)b)->name);
}

static void add_recent(struct recent_names *recents, struct slice name)
{
    struct recent_name *recent = calloc(1, sizeof *recent + name.size);
    if (recent == NULL) {
        return;
    }
    recent->name = slice_at(memcpy(recent->name_bytes, name.data, name.size), name.size);
    if (tsearch(recent, &recents->tree, compare_names) == NULL) {
        free(recent);
        return;
    }
    if (recents->count++ == 0) {
        TAILQ_INIT(&recents->names);
    }
    TAILQ_INSERT_HEAD(&recents->names, recent, link);
}

void recent_names_note(struct recent_names *recents, struct slice name)
{
    struct recent_name *const *found =
        tfind(&(struct recent_name){.name = name}, &recents->tree, compare_names);
    if (found != NULL) {
        TAILQ_REMOVE(&recents->names, *found, link);
        TAILQ_INSERT_HEAD(&recents->names, *found, link);
        return;
    }

    assert(recents->count <= RECENT_NAMES_MAX);
    if (recents->count == RECENT_NAMES_MAX) {
        struct recent_name *oldest = TAILQ_LAST(&recents->names, recent_name_list);
        TAILQ_REMOVE(&recents->names, oldest, link);
        tdelete(oldest, &recents->tree, compare_names);
        free(oldest);
        recents->count--;
    }
    add_recent(recents, name);
}

void recent_names_list(const struct recent_names *recents, struct buffer *names)
{
    for (const struct recent_name *recent = TAILQ_FIRST(&recents->names); recent != NULL;
         recent = TAILQ_NEXT(recent, link)) {
        buffer_append(names, recent->name.data, recent->name.size);
        buffer_append(names, "", 1);
    }
}

void recent_names_free(struct recent_names *recents)
{
    tdestroy(recents->tree, free);
    *recents = (struct recent_names){0};
}
