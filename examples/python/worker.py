#!/usr/bin/python3
"""Counts the lines of each file that a record names, until it is stopped: worker.py QUEUE"""

import sys
import threading
from contextlib import suppress
from typing import Any

from broker import Broker, Stale, as_map

# Some clients take a longer silence for a lost connection.
WAIT_MS = 2000

# Only what will be started soon. The rest of a block stays ready for other workers.
MAX_RECORDS = 10


def count_lines(path: bytes) -> int:
    with open(path, "rb") as file:
        return sum(line.endswith(b"\n") for line in file)


def work_lease(broker: Broker, queue: str, lease: dict[str, Any]) -> None:
    token = lease["token"]
    for index, path in zip(lease["indexes"], lease["records"]):
        try:
            lines = count_lines(path)
        except FileNotFoundError as error:
            # Hopeless, so this record goes to the dead letters now.
            broker.call("QUEUE.NACK", queue, token, "REASON", str(error), "DEAD", "RECORDS", index)
        except Exception as error:
            # This record alone returns after the queue's back-off.
            broker.call("QUEUE.NACK", queue, token, "REASON", str(error), "RECORDS", index)
            if lease["ordered"]:
                return  # the later ones went back with it, and must wait for it
        else:
            # The result first, and then the ack: a crash between the two repeats work, but loses
            # none.
            sys.stdout.buffer.write(b"%d %s\n" % (lines, path))
            sys.stdout.buffer.flush()
            broker.call("QUEUE.ACK", queue, token, "RECORDS", index)


def keep_lease(broker: Broker, queue: str, token: bytes, ttl_s: float,
               done: threading.Event) -> None:
    """Extends the lease well before it runs out. If it is over, the next ack learns that too."""
    with suppress(Stale):
        while not done.wait(ttl_s / 3):
            broker.call("QUEUE.EXTEND", queue, token)


def main(queue: str) -> None:
    broker = Broker()
    while True:
        # Without COUNT 1, the records could come as several leases, all to be extended.
        leases = broker.call("QUEUE.LEASE", queue, "MAX", MAX_RECORDS, "COUNT", 1, "WAIT", WAIT_MS)
        for lease in map(as_map, leases):
            done = threading.Event()
            arguments = (broker, queue, lease["token"], lease["ttl"] / 1000, done)
            threading.Thread(target=keep_lease, args=arguments, daemon=True).start()
            try:
                work_lease(broker, queue, lease)
            except Stale:
                print("The lease is over, or its record was cancelled", file=sys.stderr)
                with suppress(Stale):  # any others, and their group, need not wait for the TTL
                    broker.call("QUEUE.RELEASE", queue, lease["token"])
            finally:
                done.set()


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("Usage: worker.py QUEUE")
    main(sys.argv[1])
