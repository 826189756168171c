/* blockq, the command line for producers, workers and operators. */

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#include "tools/cli/arguments/help.h"
#include "tools/cli/arguments/parse.h"
#include "tools/cli/calls/broker.h"
#include "tools/cli/terminal/report.h"
#include "tools/cli/terminal/stop.h"

/*
 * If a standard stream was closed, the next socket or file would take its number and its traffic.
 * The stand-in is opened the wrong way round, so that using the stream still fails.
 */
static void reopen_closed_streams(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        if (fcntl(fd, F_GETFD) < 0) {
            open("/dev/null", fd == STDIN_FILENO ? O_WRONLY : O_RDONLY);
        }
    }
}

static enum exit_code run(char **words)
{
    if (words[0] != NULL && strcmp(words[0], "--version") == 0) {
        report_line("blockq %s", PROJECT_VERSION);
        return EXIT_OK;
    }

    struct invocation call;
    struct error error;
    if (parse_command_line(words, &call, &error) != STATUS_OK) {
        report_note("%s", error.message);
        help_hint(stderr, call.command);
        return EXIT_USAGE;
    }

    bool wants_help = call.common[COMMON_HELP].given;
    if (call.command == NULL) {
        help_overview(wants_help ? stdout : stderr);
        return wants_help ? EXIT_OK : EXIT_USAGE;
    }
    if (wants_help || call.command->subcommands != NULL) {
        help_command(wants_help ? stdout : stderr, call.command);
        return wants_help ? EXIT_OK : EXIT_USAGE;
    }

    enum exit_code code = broker_prepare(&call);
    if (code == EXIT_OK) {
        code = call.command->run(&call);
    }
    if (code == EXIT_UNREACHABLE) {
        broker_mention_service(&call);
    }
    blockq_options_free(call.forwarded);
    blockq_client_free(call.client);
    return code;
}

static enum exit_code flush_results(void)
{
    if (fflush(stdout) == 0 && !ferror(stdout)) {
        return EXIT_OK;
    }
    if (errno == EPIPE) {
        /* The reader, such as `head`, has all that it wanted. */
        return EXIT_LOCAL_IO;
    }
    return report_failure(EXIT_LOCAL_IO, "cannot write to standard output: %s", strerror(errno));
}

int main(int argc, char **argv)
{
    reopen_closed_streams();
    stop_allow_signals();

    /* A failed write must come back as an error, so that leases can be given back. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);

    enum exit_code code = run(argc > 0 ? argv + 1 : argv);
    enum exit_code flushed = flush_results();
    return (int)(code != EXIT_OK ? code : flushed);
}
