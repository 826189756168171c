/*
 * What the library knows about each command, from one table: whether it may be resent, how long it
 * may take, and which broker of a cluster it is for.
 */
#ifndef CLIENT_WIRE_TRAITS_H
#define CLIENT_WIRE_TRAITS_H

#include "common/merge.h"

/* From the least safe to resend to the safest. */
enum effect {
    EFFECT_REPEATED,   /* twice does it twice; so does any command that the library does not know */
    EFFECT_FENCED,     /* the second time fails, and aborts its transaction */
    EFFECT_IDEMPOTENT, /* twice is the same as once */
    EFFECT_NONE,       /* a read, or a lease, which expires by itself */
};

/* Where a request goes in a cluster. */
enum scope {
    SCOPE_NAME,   /* the shard that owns the name */
    SCOPE_PREFIX, /* the shard that owns the prefix, in which ".dead" is not special */
    SCOPE_HOME,   /* the shard that keeps the tokens */
    SCOPE_SHARD,  /* the shard of that name, or without one, the client's */
    SCOPE_ALL,    /* each shard that can have names with the prefix */
    SCOPE_BROKER, /* the broker that the settings name, whatever its role */
};

struct route {
    enum scope scope;
    struct slice name; /* it points into the request */
    bool is_read;      /* a follower can answer it */
};

struct traits {
    const char *command; /* NULL for a transaction, or one that the library does not know */
    enum effect effect;
    uint64_t resend_within_ms; /* of the first attempt */
    uint64_t wait_ms;          /* how long the broker may take before its silence counts */
    bool is_bulk;              /* it runs in steps, so it can be partly done */
    bool is_routine;           /* producers, workers and following readers send it all the time */
    bool is_guarded;           /* the first attempt can make a resend CONFLICT or NOTFOUND */
    bool alters_session;
    struct route route;
    const struct listing_kind *listing; /* NULL unless it is one */
};

/* `words` are a command's name and arguments, as RESP bulks. */
struct traits traits_of(struct slice words, uint64_t dedup_window_ms);

/* Of a transaction with no commands. */
struct traits traits_of_empty_transaction(void);

/* Updates a transaction's traits, all but its route, for one more command. */
void traits_add(struct traits *transaction, const struct traits *command);

/* Takes the first word off. Empty at the end. */
struct slice words_take(struct slice *words);

struct word_pair {
    struct slice keyword;
    struct slice value; /* empty for a flag */
    struct slice bulks; /* both, as they go on the wire */
};

/* These are for the options of a listing or a range. The value of a missing one has NULL data. */
struct word_pair words_take_option(struct slice *options);
struct slice words_find_option(struct slice options, const char *keyword);

#endif
