/* How blockq ends. Scripts rely on these numbers: add to them, and never change one. */
#ifndef TOOLS_CLI_TERMINAL_EXIT_CODE_H
#define TOOLS_CLI_TERMINAL_EXIT_CODE_H

enum exit_code {
    EXIT_OK = 0,
    EXIT_FAILED = 1,          /* a failure with no code of its own */
    EXIT_USAGE = 2,           /* a bad argument or setting */
    EXIT_BAD_RECORD = 3,      /* a record that cannot be read or written in the format asked for */
    EXIT_LOCAL_IO = 4,        /* a file or pipe on this machine failed */
    EXIT_UNREACHABLE = 5,     /* no broker answered */
    EXIT_DENIED = 6,          /* the broker refused the token, or its certificate is not trusted */
    EXIT_NOT_FOUND = 7,       /* no such queue or version */
    EXIT_STALE = 8,           /* the lease is over */
    EXIT_CONFLICT = 9,        /* a key or a guard did not match, or the output exists */
    EXIT_FULL = 10,           /* the queue or the broker's disk is full */
    EXIT_STORAGE = 11,        /* the broker's storage failed or is damaged */
    EXIT_EMPTY = 12,          /* nothing to lease */
    EXIT_RECORDS_FAILED = 13, /* the run ended, but some records were not done */
    EXIT_DECLINED = 14,       /* a question was not answered with yes */
    EXIT_IN_DOUBT = 15,       /* the broker's answer was lost, so the change may have been made */
    EXIT_SIGNAL_BASE = 128,   /* plus the number of the signal that cut the job short */
};

#endif
