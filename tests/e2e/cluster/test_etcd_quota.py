"""No write that is legal on a single broker takes etcd past its quota."""

import random

import pytest

from helpers.cluster.brokers import MAIN, push_with_retry, succeeds
from helpers.harness import LONG, MIB, wait_until
from helpers.queues import Queues

QUOTA = (64 if LONG else 16) * MIB
LARGEST = QUOTA // 2 - QUOTA // 64


@pytest.fixture
def tight(bare_cluster):
    bare_cluster.start_etcd(flags=("--quota-backend-bytes", QUOTA))
    yield bare_cluster
    assert "alarms" not in bare_cluster.etcd.call("maintenance/alarm")


def test_a_write_that_etcd_cannot_hold_is_refused_and_the_shard_serves_on(tight):
    leader, = tight.add_shard(MAIN, "--etcd-quota", QUOTA, "--replicas", 1, count=1)
    queues = Queues(leader)
    whole = random.randbytes(QUOTA)
    for request in (["QUEUE.PUSH", "jobs", "RECORDS", whole],
                    ["BLOCK.WRITE", "file", 0, "DATA", whole]):
        refusal = queues.error(*request)
        assert refusal.startswith("TOOBIG") and "raise etcd's quota-backend-bytes" in refusal

    pushes = [["QUEUE.PUSH", "jobs", "RECORDS", whole[:QUOTA // 8]]] * 8
    assert "EXECABORT" in str(queues.pipeline(["MULTI"], *pushes, ["EXEC"])[-1])
    assert queues.call("FILE.LIST")["files"] == []

    records = push_with_retry(queues, "jobs", 3 if LONG else 2, LARGEST)
    for record in records:
        assert queues.contents("jobs")[0] == [record]
        assert queues.ack_next("jobs") == 0


def test_a_block_that_is_written_again_waits_for_room_while_acks_go_on(tight):
    """With one replica of three, nothing is trimmed. A dead letter is a copy of what is left."""
    flags = ("--etcd-quota", QUOTA)
    leader, = tight.add_shard(MAIN, *flags, count=1)
    queues = Queues(leader)
    queues.push("small", "one")
    queues.push("jobs", "done", random.randbytes(LARGEST))
    token = queues.lease("jobs", "TTL", 600000)["token"]
    queues.call("QUEUE.ACK", "jobs", token, "RECORDS", 0)

    nack = ("QUEUE.NACK", "jobs", token, "DEAD")
    assert queues.error(*nack).startswith("FULL etcd has no room")
    assert queues.ack_next("small") == 0
    queues.call("FILE.DELETE", "small")
    tight.add(MAIN, *flags)
    wait_until(lambda: succeeds(leader, *nack), "room", pause=0.2)
