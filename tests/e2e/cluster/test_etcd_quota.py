"""No write that is legal on a single broker takes etcd past its quota."""

import random

import pytest

from helpers.cluster.brokers import MAIN, push_with_retry
from helpers.harness import LONG, MIB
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


@pytest.mark.parametrize("ending", ["nack", "expiry"])
def test_a_dead_letter_that_etcd_has_no_room_for_is_parked(tight, ending):
    """With one replica of three, nothing is trimmed. A dead letter is a copy of what is left."""
    leader, = tight.add_shard(MAIN, "--etcd-quota", QUOTA, count=1)
    queues = Queues(leader)
    queues.call("QUEUE.SET", "jobs", "max-deliveries", 1)
    queues.push("small", "one")
    queues.push("jobs", "done", random.randbytes(LARGEST))
    token = queues.lease("jobs", "TTL", 600000)["token"]
    queues.call("QUEUE.ACK", "jobs", token, "RECORDS", 0)

    if ending == "nack":
        queues.call("QUEUE.NACK", "jobs", token, "DEAD")
    else:
        queues.call("QUEUE.EXTEND", "jobs", token, "TTL", 1)
    queues.wait_for_stats("jobs", parked=1)
    assert queues.ack_next("small") == 0
    queues.call("FILE.DELETE", "small")
