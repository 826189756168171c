/* A row of the command table, and what its handler gets. */
#ifndef BROKER_CALL_COMMAND_H
#define BROKER_CALL_COMMAND_H

#include "broker/call/encoder.h"
#include "broker/call/parameter.h"
#include "broker/call/session.h"
#include "broker/service/waiters.h"
#include "common/bounds.h"

#define REQUIRED_MAX 4
#define OPTIONAL_MAX 16
#define NEEDS_MAX    3

/* A reply of this size never waits for memory. */
#define SMALL_REPLY_BYTES (64 * KIB)

struct call;
struct limited_right;
struct listing_kind;

enum command_kind {
    COMMAND_ATOMIC,  /* one change, alone or in a transaction */
    COMMAND_BULK,    /* a change for each step, so never in a transaction */
    COMMAND_SESSION, /* affects sessions, which a transaction could not undo */
    COMMAND_CONTROL, /* acts at once, even in a transaction */
};

/* Who may run it. */
enum access {
    ACCESS_BY_RIGHTS, /* those who have the rights that it needs */
    ACCESS_LOGGED_IN, /* all who are logged in; a listing hides what they have no right on */
    ACCESS_PUBLIC,
};

/* In a cluster: which broker runs it. A follower runs the first three as stale reads. */
enum runs_on {
    RUNS_ON_OWNER,  /* the leader of its names' shard, or of this shard if it names nothing */
    RUNS_ON_RANGE,  /* the same, for the names that PREFIX, FROM and TO select */
    RUNS_ON_HOME,   /* the leader of the home shard */
    RUNS_ON_LEADER, /* this shard's leader, even for a stale read */
    RUNS_ON_ANY,
};

/* The names on which a right is needed. */
enum need_scope {
    NEED_ON_ARGUMENT,    /* the name or prefix in an argument; with none, all names */
    NEED_ON_OTHERS,      /* each name that follows an OR */
    NEED_ON_RANGE,       /* all that PREFIX, FROM and TO select */
    NEED_ON_DEAD_LETTER, /* the dead-letter queue among the settings */
};

/* Whether a success is logged, with all arguments but ARG_SECRET. So none may be a record. */
enum audit {
    AUDIT_NEVER,
    AUDIT_ALWAYS,
    AUDIT_IF_BULK, /* with one of its `bulk_with` arguments */
};

struct need {
    unsigned any_of; /* enum right */
    enum parameter_id on;
    enum need_scope scope;
    enum parameter_id only_with;
    const struct limited_right *or_limited; /* with NEED_ON_ARGUMENT; see limited_rights.h */
};

struct command {
    const char *name;
    const char *summary;
    enum parameter_id required[REQUIRED_MAX]; /* those that go by position come first */
    enum parameter_id optional[OPTIONAL_MAX];
    enum command_kind kind;
    enum parameter_id bulk_with[2]; /* arguments that make it COMMAND_BULK */

    enum access access;
    struct need needs[NEEDS_MAX];
    bool reads_only;         /* a read-only broker runs it */
    enum write_class writes; /* how full a disk it still runs on */
    enum runs_on runs_on;
    enum audit audit;

    /* Runs inside a change. If that fails, its reply is dropped, and the client gets the error. */
    void (*run)(struct call *call);

    /* For a listing: what runs in its place if it spans several shards; see forward/listing.h. */
    void (*run_across)(struct call *call);
    const struct listing_kind *listing;
};

enum next {
    NEXT_REQUEST, /* the command is done */
    NEXT_STEP,    /* run it again soon */
    NEXT_WAIT,    /* run it again when its name is woken, or its time is up */
    NEXT_MEMORY,  /* it was undone; run it again when there is memory for a large reply */
    NEXT_PEER,    /* run it again when its link to another broker has news */
};

/* What follows one run of a request. */
struct outcome {
    enum next next;
    struct wait wait; /* for NEXT_WAIT */
};

enum wait_policy {
    MAY_WAIT,
    MUST_ANSWER, /* its wait is over, or it is in a transaction */
    CLIENT_GONE, /* it must answer, and hand out nothing, as nobody will read the reply */
};

struct argument {
    enum parameter_id id;
    struct slice text;
    uint64_t number;
    uint64_t second_number; /* of a TYPE_RANGE */
};

/* One run of a request. */
struct call {
    /* From the protocol. */
    struct session *session;
    const struct request *request;
    enum wait_policy wait_policy;
    struct reply *reply;
    const struct command *command; /* NULL for the one that the first word names */
    void *payload;                 /* what the protocol's own command takes beside its words */
    bool may_span_shards;          /* if it is a listing */

    /* From dispatch. */
    bool in_transaction;
    bool spans_shards;
    struct store *store;
    struct change *change; /* the open one, for the model's functions */
    uint64_t work_start;   /* what the change had cost before this command */
    struct argument arguments[REQUIRED_MAX + OPTIONAL_MAX];
    size_t argument_count;
    struct slice *list; /* the words of the argument that takes all the remaining ones */
    size_t list_count;
    struct other_names others;
    struct slice second_text; /* of the TYPE_PAIR */

    /* From the handler. */
    struct outcome outcome;
    uint64_t done; /* what its task has dealt with, if this step succeeds */
    size_t page_candidates;
    bool skips_audit; /* this run is not one for the audit log */
};

static inline struct slice call_grants(const struct call *call)
{
    return buffer_slice(&call->session->login.grants);
}

/* The state of a command that runs in steps; see task.h. NULL fails the change. */
static inline void *call_state(struct call *call, size_t size, task_destructor destroy)
{
    void *state = task_state(&call->session->task, size, destroy);
    if (state == NULL) {
        change_fail_no_memory(call->change);
    }
    return state;
}

#endif
