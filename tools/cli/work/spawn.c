#include "tools/cli/work/spawn.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/text.h"

/* What posix_spawnp searches when PATH is not set. */
#define DEFAULT_PATH "/bin:/usr/bin"

static bool is_executable(const char *path)
{
    struct stat file;
    if (stat(path, &file) != 0) {
        return false;
    }
    if (S_ISDIR(file.st_mode)) {
        errno = EISDIR;
        return false;
    }
    return access(path, X_OK) == 0;
}

static bool is_in_path(const char *program)
{
    const char *folders = getenv("PATH");
    const char *folder = folders == NULL ? DEFAULT_PATH : folders;
    while (true) {
        size_t length = strcspn(folder, ":");
        char path[PATH_MAX];
        int size = snprintf(path, sizeof path, "%.*s%s%s", (int)length, folder,
                            length == 0 ? "" : "/", program);
        if ((size_t)size < sizeof path && is_executable(path)) {
            return true;
        }
        if (folder[length] == '\0') {
            return false;
        }
        folder += length + 1;
    }
}

enum status spawn_check(const char *program, struct error *error)
{
    struct excerpt name = text_excerpt(slice_of(program));
    bool is_path = strchr(program, '/') != NULL;
    if (is_path ? is_executable(program) : is_in_path(program)) {
        return STATUS_OK;
    }

    const char *cause = is_path ? strerror(errno) : "there is no such program in PATH";
    bool is_shell_line = strpbrk(program, " |<>;") != NULL;
    return error_set(error, STATUS_NOTFOUND, "cannot run '%s': %s%s", name.text, cause,
                     is_shell_line ? "; for a line of shell, use: sh -c 'LINE'" : "");
}

static void close_all(const int fds[STREAM_COUNT])
{
    for (int stream = 0; stream < STREAM_COUNT; stream++) {
        if (fds[stream] >= 0) {
            close(fds[stream]);
        }
    }
}

/* Like the posix_spawn calls, the next three functions return 0 or an errno. */
static int open_pipes(int ours[STREAM_COUNT], int theirs[STREAM_COUNT])
{
    for (int stream = 0; stream < STREAM_COUNT; stream++) {
        int ends[2];
        if (pipe2(ends, O_CLOEXEC) != 0) {
            return errno;
        }

        bool we_write = stream == STDIN_FILENO;
        ours[stream] = ends[we_write ? 1 : 0];
        theirs[stream] = ends[we_write ? 0 : 1];
        if (fcntl(ours[stream], F_SETFL, O_NONBLOCK) != 0) {
            return errno;
        }
    }
    return 0;
}

/* The master blocks and ignores signals that a child must get as usual. */
static int prepare_attributes(posix_spawnattr_t *attributes)
{
    sigset_t none;
    sigset_t all;
    sigemptyset(&none);
    sigfillset(&all);

    int failure = posix_spawnattr_init(attributes);
    if (failure == 0) {
        posix_spawnattr_setsigmask(attributes, &none);
        posix_spawnattr_setsigdefault(attributes, &all);
        posix_spawnattr_setflags(attributes, POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK |
                                                 POSIX_SPAWN_SETSIGDEF);
    }
    return failure;
}

static int launch(char *const *arguments, char *const *environment, const int streams[STREAM_COUNT],
                  pid_t *pid)
{
    posix_spawnattr_t attributes;
    int failure = prepare_attributes(&attributes);
    if (failure != 0) {
        return failure;
    }

    posix_spawn_file_actions_t actions;
    failure = posix_spawn_file_actions_init(&actions);
    if (failure == 0) {
        for (int stream = 0; stream < STREAM_COUNT && failure == 0; stream++) {
            failure = posix_spawn_file_actions_adddup2(&actions, streams[stream], stream);
        }
        if (failure == 0) {
            failure =
                posix_spawnp(pid, arguments[0], &actions, &attributes, arguments, environment);
        }
        posix_spawn_file_actions_destroy(&actions);
    }
    posix_spawnattr_destroy(&attributes);
    return failure;
}

static const char *advice_for(int failure)
{
    switch (failure) {
    case ENOEXEC:
        return "; a script needs a #! line";
    case ENOENT:
        return "; if it is a script, check its #! line, and that its lines do not end in CRLF";
    case EAGAIN:
    case ENOMEM:
    case EMFILE:
    case ENFILE:
        return "; try fewer --jobs";
    default:
        return "";
    }
}

enum status spawn_process(char *const *arguments, char *const *environment, struct process *process,
                          struct error *error)
{
    *process = (struct process){.pipes = {-1, -1, -1}};
    int theirs[STREAM_COUNT] = {-1, -1, -1};
    int failure = open_pipes(process->pipes, theirs);
    if (failure == 0) {
        failure = launch(arguments, environment, theirs, &process->pid);
    }

    close_all(theirs);
    if (failure == 0) {
        return STATUS_OK;
    }

    close_all(process->pipes);
    return error_set(error, failure == E2BIG ? STATUS_TOOBIG : STATUS_ERR, "cannot run '%s': %s%s",
                     text_excerpt(slice_of(arguments[0])).text, strerror(failure),
                     advice_for(failure));
}
