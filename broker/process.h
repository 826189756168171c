/* The broker as a process: its standard streams and limits, its signals, and systemd. */
#ifndef BROKER_PROCESS_H
#define BROKER_PROCESS_H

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
void process_log_crashes(const struct config *config);

/* Sets the umask, the limit on open files and what signals do, and starts the log. */
enum status process_prepare(const struct log *log, struct error *error);

/* SIGHUP asks for a reload. Outside the event loop it is blocked, or it would end the broker. */
void process_block_sighup(bool blocked);

/* `timeout` sends two stop signals, and the second would end the broker as it closes its store. */
void process_block_stop_signals(void);

/*
 * These tell systemd the broker's state, and do nothing without it. Ready means that the store is
 * recovered and the ports are open, or that a reload has ended. A replica does not wait for etcd
 * or a leader: its start would then hang on machines that may be started after it.
 */
void notify_ready(void);
void notify_reloading(void);
void notify_stopping(void);

#endif
