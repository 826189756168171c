"""The store's file levels off, whatever stays behind while the traffic flows past."""

import os
import subprocess

import pytest

from harness import LONG

MIB = 1024 * 1024

# The file holds a burst of 16 MiB, the one before it, the reserve, and a step of growth.
BUDGET_BYTES = 128 * MIB


def file_size(queues):
    return (queues.broker.data / "store.mdb").stat().st_size


def burst_and_drain(queues, name):
    """16 MiB, which is enough to force a checkpoint, so that the blocks reach the file."""
    queues.connection.pipeline(*[["QUEUE.PUSH", name, "RECORDS", bytes(MIB)]] * 16)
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
            queues.push("q", os.urandom(2 * MIB))
        while remove == "ack" and (lease := queues.lease("q")):
            queues.call("QUEUE.ACK", "q", lease["token"])
        queues.call("FILE.DELETE", "q")
        sizes.append(file_size(queues))
    assert sizes[-1] < BUDGET_BYTES, sizes


def test_a_parked_block_and_one_that_is_retried_hold_on_to_no_space(shimmed):
    bursts = 160 if LONG else 16
    shimmed.call("QUEUE.SET", "q", "max-deliveries", 0)
    shimmed.call("QUEUE.SET", "q.dead", "max-bytes", 1)
    shimmed.push("q", "parked")
    shimmed.call("QUEUE.NACK", "q", shimmed.lease("q")["token"], "DEAD")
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
