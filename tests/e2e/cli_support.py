"""Shorthands for the tests of the command line. They look at a queue without using blockq."""

import json
import os
import select

from wire import DEADLINE_S, as_map


def push(connection, queue, *records, options=()):
    connection.call("QUEUE.PUSH", queue, *options, "RECORDS", *records)


def stats(connection, queue):
    return as_map(connection.call("QUEUE.STATS", queue))


def lease(connection, queue):
    """The token of a new lease."""
    return as_map(connection.call("QUEUE.LEASE", queue)[0])["token"]


def blocks(connection, queue):
    """The unfinished records of each block."""
    found = []
    start = 0
    while page := connection.call("QUEUE.PEEK", queue, "FROM", start, "COUNT", 1000):
        for block in map(as_map, page):
            found.append([record for record in block["records"] if record is not None])
            start = int(block["block"]) + 1
    return found


def records(connection, queue):
    return [record for block in blocks(connection, queue) for record in block]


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
    while words not in seen:
        assert select.select([fd], [], [], DEADLINE_S)[0], f"no {words} in {seen}"
        seen += os.read(fd, 4096)
    return seen
