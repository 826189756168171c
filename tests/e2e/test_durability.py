"""Syncs, clocks, damage and disk space, on a real broker."""

import os
import resource
import select

import pytest

from folders import flip
from harness import ReplyError, wait_until
from queues import Queues
from shim import DAY_MS, SYNC_FAIL_ONCE, SYNC_HOLD, SYNC_NORMAL

MIB = 1024 * 1024


def test_nothing_is_confirmed_or_revealed_before_its_sync(shimmed):
    shim, broker = shimmed.shim, shimmed.broker
    waiter = shimmed.waiter("q")
    producer, reader = broker.connect(protocol=3), broker.connect(protocol=3)

    shim.set_syncs(SYNC_HOLD)
    syncs = shim.syncs_begun
    producer.send("QUEUE.PUSH", "q", "RECORDS", "x")
    wait_until(lambda: shim.syncs_begun > syncs, "the sync to begin")
    reader.send("QUEUE.PEEK", "q")
    assert select.select([waiter.socket, producer.socket, reader.socket], [], [], 0.3)[0] == []

    shim.set_syncs(SYNC_NORMAL)
    assert producer.read()["block"] == b"0"
    assert waiter.read()[0]["records"] == reader.read()[0]["records"] == [b"x"]


def test_a_pipeline_shares_its_syncs(shimmed):
    syncs = shimmed.shim.syncs_begun
    shimmed.connection.pipeline(*[["QUEUE.PUSH", "q", "RECORDS", "x"]] * 300)
    assert 1 <= shimmed.shim.syncs_begun - syncs < 30


@pytest.mark.parametrize("size", [1, 5 * MIB], ids=["journal", "checkpoint"])
def test_a_failed_sync_confirms_nothing_and_stops_the_broker(shimmed, size):
    shimmed.push("q", "confirmed")
    shimmed.restart()
    shimmed.shim.set_syncs(SYNC_FAIL_ONCE)
    shimmed.connection.send("QUEUE.PUSH", "q", "RECORDS", bytes(size))

    assert shimmed.connection.read_to_end() == b""
    assert shimmed.broker.wait() == 1
    assert "Input/output error" in shimmed.broker.log()
    shimmed.broker.start()
    shimmed.reconnect()
    assert shimmed.contents("q")[0] == [b"confirmed"]


def test_ids_keep_rising_and_an_old_ack_removes_nothing(queues):
    queues.push("q", "first")
    token = queues.lease("q")["token"]
    queues.call("QUEUE.ACK", "q", token)
    queues.restart(kill=True)

    assert queues.push("q", "second")["block"] == b"1"
    queues.lease("q")
    assert queues.error("QUEUE.ACK", "q", token).startswith("STALE")
    assert queues.contents("q") == [[b"second"]]


@pytest.mark.parametrize("wall_step, left", [(0, 50000), (-DAY_MS, 60000), (DAY_MS, 0)])
def test_across_a_reboot_the_wall_clock_gives_the_downtime(shimmed, wall_step, left):
    shimmed.push("q", "x", options=("DELAY", 60000))
    before = shimmed.stats("q", "time")
    shimmed.broker.kill()
    shimmed.shim.advance(10000)
    shimmed.shim.step_wall(wall_step)
    shimmed.shim.reboot()
    shimmed.broker.start()
    shimmed.reconnect()

    shimmed.push("q", "later")
    first, second = shimmed.peek("q")
    assert first["due"] == left
    assert second["time"] > before


def test_a_damaged_block_is_parked_and_the_rest_flow(queues):
    for record in ("before", b"." * 9000 + b"to be damaged", "after"):
        queues.push("q", record)
    queues.broker.stop()
    flip(queues.broker.data / "store.mdb", b"to be damaged")
    queues.broker.start()
    queues.reconnect()

    leases = queues.call("QUEUE.LEASE", "q", "COUNT", 10)
    assert [lease["records"] for lease in leases] == [[b"before"], [b"after"]]
    parked = queues.peek("q")[1]
    assert (parked["state"], parked["records"]) == (b"parked", None)
    assert "parked block 1 of 'q' version 0: its stored bytes are damaged" in queues.broker.log()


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
        sizes.append((queues.broker.data / "store.mdb").stat().st_size)
    assert sizes[-1] < 128 * MIB, sizes


def test_a_store_that_cannot_grow_refuses_pushes_and_can_still_be_drained(new_broker):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (40 * MIB, 40 * MIB))

    queues = Queues(new_broker().start(preexec_fn=limit_files))
    replies = []
    while not replies or not isinstance(replies[-1], ReplyError):
        replies = queues.connection.pipeline(*[["QUEUE.PUSH", "q", "RECORDS", bytes(400)]] * 1000)
    assert replies[-1].word == "FULL"
    backlog = queues.stats("q", "records")
    queues.restart(kill=True, preexec_fn=limit_files)

    for settle in (["QUEUE.NACK", "DELAY", 600000, "REASON", "x" * 1000], ["QUEUE.ACK"]):
        while leases := queues.call("QUEUE.LEASE", "q", "COUNT", 1000):
            queues.connection.pipeline(*([settle[0], "q", lease["token"], *settle[1:]]
                                         for lease in leases))
        queues.call("QUEUE.MOVE", "q", "q")
    assert queues.stats("q", "nacked", "acked", "records") == (backlog, backlog, 0)

    push = ["QUEUE.PUSH", "q", "RECORDS", bytes(MIB)]
    wait_until(lambda: isinstance(queues.connection.pipeline(push)[0], dict), "pushes to resume")
