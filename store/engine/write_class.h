/*
 * What a write is for. A filling disk refuses these classes one after the other, in this order, so
 * that each leaves room for those that undo it.
 */
#ifndef STORE_ENGINE_WRITE_CLASS_H
#define STORE_ENGINE_WRITE_CLASS_H

enum write_class {
    WRITE_DATA,    /* all that is not known to be anything else */
    WRITE_CONTROL, /* what operators need on a full disk: settings, tokens, moves and pins */
    WRITE_LEASE,
    WRITE_SETTLE,  /* nacks, and acks of some records */
    WRITE_DRAIN,   /* a drain's lease; extending or releasing any lease */
    WRITE_DELETE,  /* the ack of a whole block too */
    WRITE_CLEANUP, /* never refused: small steps that take no space, and restores */
};

#endif
