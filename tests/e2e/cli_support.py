"""Shorthands for the tests of the command line. They look at a queue without using blockq."""

import json

from wire import as_map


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
