/* Ends that the broker cannot avoid, and the last words that it logs for them. */
#ifndef BROKER_CRASH_H
#define BROKER_CRASH_H

#include "broker/config/config.h"

/*
 * Call it before any use of OpenSSL or libevent, with a configuration that outlasts both.
 *
 * LMDB trusts its pages, so a damaged one can raise a signal, as can a full disk. The broker logs
 * what to check, and dies of that signal all the same, which leaves a core dump if it was a bug. A
 * sanitizer's handlers are left in place.
 *
 * If OpenSSL or libevent gets no memory, the broker logs that and exits with status 1, as neither
 * recovers: the one can fail every later handshake, and the other drops a timer or a socket.
 */
void crash_prepare(const struct config *config);

#endif
