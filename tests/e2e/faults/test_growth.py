"""A start's work does not grow with the backlog, nor the store's file with the traffic."""

import random
import re
import subprocess
from pathlib import Path
from typing import NamedTuple

import pytest

from helpers.harness import LONG, MIB, anonymous_memory, mapped_store_bytes

# A start may read one stale commit of the journal before it sees that it is stale.
COMMIT_BYTES_MAX = 4 * MIB

BATCH = 5000
BLOCKS = 1_000_000 if LONG else 60_000

# The file holds a burst of 16 MiB, the one before it, the reserve, and a step of growth.
BUDGET_BYTES = 128 * MIB


class Work(NamedTuple):
    read: int    # bytes, through system calls
    mapped: int  # bytes of the store's file
    memory: int  # bytes that belong to no file


def work_so_far(process):
    read = re.search(r"rchar: (\d+)", Path(f"/proc/{process.pid}/io").read_text())
    return Work(int(read[1]), mapped_store_bytes(process), anonymous_memory(process))


def push_blocks(queues, count):
    """The first half is delayed, so the first lease has that much to get past."""
    for start in range(0, count, BATCH):
        options = ("DELAY", 3_600_000) if start < count // 2 else ()
        push = ["QUEUE.PUSH", "q", *options, "RECORDS", bytes(300)]
        queues.pipeline(*[push] * min(BATCH, count - start))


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
        assert after.read < before.read + COMMIT_BYTES_MAX + MIB
        assert after.memory < before.memory + COMMIT_BYTES_MAX + MIB
        assert after.mapped < before.mapped + 4 * MIB


def file_size(queues):
    return (queues.broker.data / "store.mdb").stat().st_size


def burst_and_drain(queues, name):
    """16 MiB, which is enough to force a checkpoint, so that the blocks reach the file."""
    queues.push_each(name, [bytes(MIB)] * 16)
    acked = 0
    while acked < 16:
        lease = queues.lease(name)
        if lease["records"] == [bytes(MIB)]:
            acked += 1
            queues.call("QUEUE.ACK", name, lease["token"])
        else:
            queues.call("QUEUE.NACK", name, lease["token"], "DELAY", 1000, "REASON", "again")


@pytest.mark.parametrize("remove", ["ack", "delete"])
def test_space_is_used_again(queues, remove):
    queues.call("ZONE.SET", "", "keep-versions", 0)
    sizes = []
    for _ in range(12):
        for _ in range(8):
            queues.push("q", random.randbytes(2 * MIB))
        while remove == "ack" and (lease := queues.lease("q")):
            queues.call("QUEUE.ACK", "q", lease["token"])
        queues.call("FILE.DELETE", "q")
        sizes.append(file_size(queues))
    assert sizes[-1] < BUDGET_BYTES, sizes


def test_a_parked_block_and_one_that_is_retried_hold_on_to_no_space(shimmed):
    bursts = 160 if LONG else 16
    shimmed.call("QUEUE.SET", "q", "max-deliveries", 0)
    shimmed.call("QUEUE.SET", "q.dead", "max-bytes", 1)
    shimmed.push_dead_letter("q", "parked")
    shimmed.push("q", "retried")

    for _ in range(bursts):
        burst_and_drain(shimmed, "q")
        shimmed.shim.advance(1000)
    assert file_size(shimmed) < BUDGET_BYTES
    parked, retried = shimmed.peek("q")
    assert (parked["state"], parked["records"]) == (b"parked", [b"parked"])
    assert (retried["deliveries"], retried["records"]) == (bursts, [b"retried"])


def test_a_stalled_download_holds_on_to_no_more_than_it_has_to_read(shimmed):
    """Its pin is on the very queue that the bursts go through. The clocks never let it run out."""
    first = [b"%d" % number * MIB for number in range(8)]
    for record in first:
        shimmed.push("q", record)
    download = shimmed.broker.spawn("cat", "q", stdout=subprocess.PIPE, bufsize=0)
    assert download.stdout.read(1) == b"0"
    shimmed.call("BLOCK.DELETE", "q", 0, "COUNT", len(first))

    for _ in range(10):
        burst_and_drain(shimmed, "q")
    assert file_size(shimmed) < BUDGET_BYTES
    result = download.finish(text=False)
    assert result.returncode == 0 and b"0" + result.stdout == b"".join(first)
