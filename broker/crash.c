#include "broker/crash.h"

#include <event2/event.h>
#include <openssl/crypto.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "broker/config/log.h"
#include "common/disk.h"

static const struct {
    int number;
    const char *name;
} SIGNALS[] = {
    {.number = SIGSEGV, .name = "SIGSEGV"},
    {.number = SIGBUS, .name = "SIGBUS"},
    {.number = SIGFPE, .name = "SIGFPE"},
    {.number = SIGABRT, .name = "SIGABRT"},
};

/* NOLINTNEXTLINE: signal handlers and allocators take no context. */
static const struct config *crashing_config;

/* The log allocates nothing, so it works with a heap that is damaged or locked. */
static void on_signal(int number)
{
    bool is_full = number == SIGBUS && disk_lack_of_space(crashing_config->data.text) != 0;
    if (is_full) {
        log_error(&crashing_config->log,
                  "ended by SIGBUS: the disk is full, and a mapped file in %s needed a page; free "
                  "some space",
                  crashing_config->data.text);
    }
    for (size_t i = 0; i < COUNT_OF(SIGNALS) && !is_full; i++) {
        if (SIGNALS[i].number == number) {
            log_error(&crashing_config->log,
                      "ended by %s; a page of the store may be damaged: run 'blockq verify --data "
                      "%s', and report a bug if it finds nothing",
                      SIGNALS[i].name, crashing_config->data.text);
        }
    }
    log_flush();
    raise(number);
}

static void *insist(void *memory, size_t size)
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
    return insist(malloc(size), size);
}

static void *reallocate(void *memory, size_t size)
{
    return insist(realloc(memory, size), size);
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

void crash_prepare(const struct config *config)
{
    crashing_config = config;
    CRYPTO_set_mem_functions(tls_allocate, tls_reallocate, NULL);
    event_set_mem_functions(allocate, reallocate, free);

    struct sigaction action = {.sa_handler = on_signal, .sa_flags = (int)SA_RESETHAND};
    for (size_t i = 0; i < COUNT_OF(SIGNALS); i++) {
        struct sigaction before;
        if (sigaction(SIGNALS[i].number, NULL, &before) == 0 && before.sa_handler == SIG_DFL) {
            sigaction(SIGNALS[i].number, &action, NULL);
        }
    }
}
