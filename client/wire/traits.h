/* What the library knows of each command: whether it may be resent, and how long it may take. */
#ifndef CLIENT_WIRE_TRAITS_H
#define CLIENT_WIRE_TRAITS_H

#include "common/slice.h"

/* From the safest to resend to the least. */
enum effect {
    EFFECT_NONE,       /* a read, or a lease, which runs out by itself */
    EFFECT_IDEMPOTENT, /* twice is the same as once */
    EFFECT_FENCED,     /* the second time fails, and aborts its transaction */
    EFFECT_REPEATED,   /* twice does it twice; so does any command that the library does not know */
};

struct traits {
    enum effect effect;
    uint64_t resend_within_ms; /* of the first attempt */
    uint64_t wait_ms;          /* that the broker may rightly stay silent for */
    bool is_bulk;              /* it works in steps, so a part of it can be done */
    bool is_routine;           /* producers, workers and followers send it all the time */
    bool is_guarded;           /* a resend can get CONFLICT or NOTFOUND from the first attempt */
    bool alters_session;
};

/* `words` are a command's name and arguments, as RESP bulks. */
struct traits traits_of(struct slice words, uint64_t dedup_window_ms);

/* Of a transaction with no commands. */
struct traits traits_of_nothing(void);

/* Of a transaction after one more command. */
struct traits traits_join(struct traits transaction, struct traits command);

#endif
