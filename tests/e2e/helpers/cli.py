"""The command line's exit codes, and reading what it prints."""

import json
import os
import select
import time

from helpers.wire import DEADLINE_S

EXIT_FAILED = 1
EXIT_USAGE = 2
EXIT_LOCAL_IO = 4
EXIT_UNREACHABLE = 5
EXIT_CONFLICT = 9
EXIT_FULL = 10
EXIT_STORAGE = 11
EXIT_RECORDS_FAILED = 13
EXIT_SIGNAL_BASE = 128


def objects(result):
    """What a run with --json printed."""
    return [json.loads(line) for line in result.stdout.split("\n")[:-1]]


def result_of(broker, *arguments, **options):
    """The one object that a command prints with --json."""
    found, = objects(broker.cli(*arguments, "--json", **options))
    return found


def column(broker, key, *arguments):
    """One key of each object that a command prints with --json."""
    return [row[key] for row in objects(broker.cli(*arguments, "--json"))]


def read_until(fd, words):
    """What a terminal shows, up to the words."""
    seen = b""
    deadline = time.monotonic() + DEADLINE_S
    while words not in seen:
        left = deadline - time.monotonic()
        assert left > 0 and select.select([fd], [], [], left)[0], f"no {words} in {seen}"
        seen += os.read(fd, 4096)
    return seen
