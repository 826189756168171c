/* A row of the command table, and what its handler gets. */
#ifndef BROKER_CALL_COMMAND_H
#define BROKER_CALL_COMMAND_H

#include "broker/call/parameter.h"
#include "broker/call/session.h"
#include "broker/service/waiters.h"
#include "common/bounds.h"

#define REQUIRED_MAX 4
#define OPTIONAL_MAX 8
#define NEEDS_MAX    3

/* A reply of this size never waits for memory. */
#define SMALL_REPLY_BYTES (64 * KIB)

struct call;

enum command_kind {
    COMMAND_ATOMIC,  /* one change, alone or in a transaction */
    COMMAND_BULK,    /* a change for each step, so never in a transaction */
    COMMAND_SESSION, /* affects sessions, which a transaction could not undo */
    COMMAND_CONTROL, /* acts at once, even in a transaction */
};

enum audience {
    AUDIENCE_ENTITLED, /* those who have the rights that it needs */
    AUDIENCE_MEMBERS,  /* all who are logged in; if it lists things, it hides what is not theirs */
    AUDIENCE_ANYONE,
};

/* In a cluster: which broker runs it. */
enum venue {
    VENUE_OWNER,  /* the leader of its names' shard, or of this one; a follower for a stale read */
    VENUE_RANGE,  /* the same, for the names that PREFIX, FROM and TO select */
    VENUE_HOME,   /* the same, in the home shard */
    VENUE_LEADER, /* this shard's leader, even for a stale read */
    VENUE_ANY,
};

enum reach {
    REACH_ARGUMENT,    /* the name or prefix in an argument; with none, all names */
    REACH_RANGE,       /* all that PREFIX, FROM and TO select */
    REACH_DEAD_LETTER, /* the dead-letter queue among the settings */
};

/* Whether a success is logged, with all its arguments. So none may be a secret or a record. */
enum audit {
    AUDIT_NEVER,
    AUDIT_ALWAYS,
    AUDIT_IF_BULK, /* with one of its `bulk_with` arguments */
};

struct need {
    unsigned any_of; /* enum right */
    enum parameter_id on;
    enum reach reach;
    enum parameter_id only_with;
};

struct command {
    const char *name;
    const char *summary;
    enum parameter_id required[REQUIRED_MAX]; /* those that go by position come first */
    enum parameter_id optional[OPTIONAL_MAX];
    enum command_kind kind;
    enum parameter_id bulk_with[2]; /* arguments that make it COMMAND_BULK */

    enum audience audience;
    struct need needs[NEEDS_MAX];
    bool reads_only;         /* a read-only broker runs it */
    enum write_class writes; /* how full a disk it still runs on */
    enum venue venue;
    enum audit audit;

    /* Runs inside a change. If that fails, what it wrote to the reply gives way to the error. */
    void (*run)(struct call *call);
};

enum next {
    NEXT_REQUEST, /* the command is done and has replied */
    NEXT_STEP,    /* run it again soon */
    NEXT_WAIT,    /* run it again when its name is woken, or its time is up */
    NEXT_ROOM,    /* it was undone; run it again when there is memory for a large reply */
};

/* What is to become of a request. */
struct sequel {
    enum next next;
    struct slice name; /* these three are for NEXT_WAIT */
    uint64_t wait_ms;
    struct interest interest;
};

enum patience {
    PATIENCE_FULL, /* the command may wait */
    PATIENCE_NONE, /* it must answer now */
    PATIENCE_GONE, /* the client has left, so hand it nothing */
};

struct argument {
    enum parameter_id id;
    struct slice text;
    uint64_t number;
    uint64_t second_number; /* of a TYPE_RANGE */
};

struct call {
    const struct request *request;
    const struct command *command;
    bool in_transaction;
    struct session *session;
    struct store *store;
    struct change *change; /* the open one, for the model's functions */
    enum patience patience;
    struct buffer *out;
    size_t reply_start; /* in `out`; in a transaction, that of EXEC's reply */

    uint64_t work_start; /* what the change had cost before this command */

    struct argument arguments[REQUIRED_MAX + OPTIONAL_MAX];
    size_t argument_count;
    struct slice *list; /* the words of the argument that takes all the remaining ones */
    size_t list_count;

    struct bulk_cursor progress; /* kept for the next step if this one succeeds */
    struct sequel sequel;
    bool is_routine; /* the handler found that this run is not one for the audit log */
};

#endif
