#include "broker/process.h"

#include <errno.h>
#include <event2/event.h>
#include <fcntl.h>
#include <openssl/crypto.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "common/disk.h"

/* A shell reports a death by a signal as this plus its number. */
#define EXIT_SIGNAL_BASE 128

static const char *const FATAL_SIGNALS[] = {
    [SIGSEGV] = "SIGSEGV", [SIGBUS] = "SIGBUS", [SIGFPE] = "SIGFPE", [SIGABRT] = "SIGABRT"};

/* NOLINTNEXTLINE: signal handlers and allocators take no context. */
static const struct config *crashing_config;

/* The log allocates nothing, so it works with a heap that is damaged or locked. */
static void on_fatal_signal(int number)
{
    if (number == SIGBUS && disk_lack_of_space(crashing_config->data.text) != 0) {
        log_error(&crashing_config->log,
                  "ended by SIGBUS: the disk is full, and a mapped file in %s needed a page; free "
                  "some space",
                  crashing_config->data.text);
    } else {
        log_error(&crashing_config->log,
                  "ended by %s; a page of the store may be damaged: run 'blockq verify --data "
                  "%s', and report a bug if it finds nothing",
                  FATAL_SIGNALS[number], crashing_config->data.text);
    }
    log_flush();
    raise(number);
}

static void *exit_if_null(void *memory, size_t size)
{
    if (memory == NULL && size > 0) {
        log_error(&crashing_config->log, "stopping: out of memory for TLS or the event loop");
        log_flush();
        _exit(EXIT_FAILURE);
    }
    return memory;
}

static void *allocate(size_t size)
{
    return exit_if_null(malloc(size), size);
}

static void *reallocate(void *memory, size_t size)
{
    return exit_if_null(realloc(memory, size), size);
}

static void *tls_allocate(size_t size, const char *file, int line)
{
    (void)file;
    (void)line;
    return allocate(size);
}

static void *tls_reallocate(void *memory, size_t size, const char *file, int line)
{
    (void)file;
    (void)line;
    return reallocate(memory, size);
}

void process_log_crashes(const struct config *config)
{
    crashing_config = config;
    CRYPTO_set_mem_functions(tls_allocate, tls_reallocate, NULL);
    event_set_mem_functions(allocate, reallocate, free);

    struct sigaction action = {.sa_handler = on_fatal_signal, .sa_flags = (int)SA_RESETHAND};
    for (int number = 0; number < (int)COUNT_OF(FATAL_SIGNALS); number++) {
        struct sigaction before;
        if (FATAL_SIGNALS[number] != NULL && sigaction(number, NULL, &before) == 0 &&
            before.sa_handler == SIG_DFL) {
            sigaction(number, &action, NULL);
        }
    }
}

/* If one were closed, a store file would take its number, and the log would be written into it. */
static enum status fill_standard_streams(struct error *error)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        if (fcntl(fd, F_GETFD) < 0 && errno == EBADF && open("/dev/null", O_RDWR) != fd) {
            return error_system(error, "cannot open /dev/null");
        }
    }
    return STATUS_OK;
}

/* The usual soft limit of 1,024 is there for select(), which the broker does not use. */
static void raise_descriptor_limit(const struct log *log)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0 || limit.rlim_cur == limit.rlim_max) {
        return;
    }
    limit.rlim_cur = limit.rlim_max;
    if (setrlimit(RLIMIT_NOFILE, &limit) != 0) {
        log_warn(log, "cannot raise the limit on open files: %s", strerror(errno));
    }
}

static void exit_as_if_killed(int number)
{
    _exit(EXIT_SIGNAL_BASE + number);
}

/*
 * Until the server takes them over, the stop signals end the broker at once. But the kernel drops
 * an unhandled signal to process 1, as the broker is in a container, and it would then run on.
 */
static void handle_stop_signals_as_process_one(void)
{
    if (getpid() == 1) {
        signal(SIGTERM, exit_as_if_killed);
        signal(SIGINT, exit_as_if_killed);
    }
}

enum status process_prepare(const struct log *log, struct error *error)
{
    /* A peer that has left, or a file-size limit, should fail a write, not end the broker. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    handle_stop_signals_as_process_one();
    umask(S_IRWXG | S_IRWXO);
    if (fill_standard_streams(error) != STATUS_OK || log_start(error) != STATUS_OK) {
        return error->status;
    }
    raise_descriptor_limit(log);
    return STATUS_OK;
}

void process_block_sighup(bool blocked)
{
    sigset_t hangup;
    sigemptyset(&hangup);
    sigaddset(&hangup, SIGHUP);
    pthread_sigmask(blocked ? SIG_BLOCK : SIG_UNBLOCK, &hangup, NULL);
}

void process_block_stop_signals(void)
{
    sigset_t stops;
    sigemptyset(&stops);
    sigaddset(&stops, SIGTERM);
    sigaddset(&stops, SIGINT);
    pthread_sigmask(SIG_BLOCK, &stops, NULL);
}

/* A message that cannot be sent is no reason to stop serving; systemd has its own deadlines. */
void notify_ready(void)
{
    sd_notify(0, "READY=1");
}

void notify_reloading(void)
{
    sd_notify(0, "RELOADING=1");
}

void notify_stopping(void)
{
    sd_notify(0, "STOPPING=1");
}
