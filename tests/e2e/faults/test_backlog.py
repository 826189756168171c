"""The work from a start to the first lease does not grow with the backlog."""

import re
from pathlib import Path
from typing import NamedTuple

from harness import LONG

KIB = 1024
MIB = 1024 * KIB

# A start may read one stale group of the journal before it sees that it is stale.
GROUP_BYTES_MAX = 4 * MIB

BATCH = 5000
BLOCKS = 1_000_000 if LONG else 60_000


class Work(NamedTuple):
    read: int    # bytes, through system calls
    mapped: int  # bytes of the store's file that were touched, with those that the kernel added
    memory: int  # bytes that belong to no file


def work_so_far(process):
    def read(name):
        return Path(f"/proc/{process.pid}/{name}").read_text()

    mapped = re.search(r"/store\.mdb\n(?:.*\n)*?Rss: +(\d+) kB", read("smaps"))
    return Work(read=int(re.search(r"rchar: (\d+)", read("io"))[1]), mapped=int(mapped[1]) * KIB,
                memory=int(re.search(r"RssAnon:\s+(\d+) kB", read("status"))[1]) * KIB)


def push_blocks(queues, count):
    """The first half is delayed, so the first lease has that much to get past."""
    for start in range(0, count, BATCH):
        options = ("DELAY", 3_600_000) if start < count // 2 else ()
        push = ["QUEUE.PUSH", "q", *options, "RECORDS", bytes(300)]
        queues.connection.pipeline(*[push] * min(BATCH, count - start))


def work_of_restarts(queues):
    """After a clean stop, and after a kill that leaves a journal to replay."""
    work = []
    for kill in (False, True):
        queues.push("q", "last")
        queues.restart(kill=kill)
        assert queues.lease("q", "TTL", 3_600_000) is not None
        work.append(work_so_far(queues.broker.process))
    return work


def test_a_restart_does_no_more_for_a_large_backlog_than_for_a_small_one(queues):
    push_blocks(queues, 10)
    small = work_of_restarts(queues)
    push_blocks(queues, BLOCKS)
    large = work_of_restarts(queues)
    print(f"10 blocks: {small}\n{BLOCKS} blocks: {large}")

    for before, after in zip(small, large):
        assert after.read < before.read + GROUP_BYTES_MAX + MIB
        assert after.memory < before.memory + GROUP_BYTES_MAX + MIB
        assert after.mapped < before.mapped + 4 * MIB
