"""Replies wait for their sync, and a sync that fails is the last."""

import select

import pytest

from harness import wait_until
from shim import SYNC_FAIL_ONCE, SYNC_HOLD, SYNC_NORMAL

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


def test_a_failed_sync_answers_none_of_its_group_and_none_who_came_meanwhile(shimmed):
    shim, broker = shimmed.shim, shimmed.broker
    waiter = shimmed.waiter("q")
    producer, reader, latecomer = (broker.connect(protocol=3) for _ in range(3))

    shim.set_syncs(SYNC_HOLD)
    syncs = shim.syncs_begun
    producer.send("QUEUE.PUSH", "q", "RECORDS", "x")
    wait_until(lambda: shim.syncs_begun > syncs, "the sync to begin")
    reader.send("QUEUE.PEEK", "q")
    latecomer.send("QUEUE.PUSH", "q", "RECORDS", "y")
    shim.set_syncs(SYNC_FAIL_ONCE)

    assert [each.read_to_end() for each in (waiter, producer, reader, latecomer)] == [b""] * 4
    assert broker.wait() == 1
    assert shim.syncs_begun == syncs + 1
