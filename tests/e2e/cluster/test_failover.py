"""Leaders that die, fall silent, are missing or are remote, and replies that etcd loses."""

import random
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from helpers.cli import column, result_of
from helpers.faults.checker import Checker
from helpers.harness import SEED, wait_until
from helpers.proxy import Proxy
from helpers.queues import Queues

LARGE_BYTES = 100_000


def last_commands(broker):
    return {client["command"] for client in broker.call("ADMIN.CLIENTS")["clients"]}


@pytest.mark.parametrize("fault", ["kill", "pause"])
def test_running_commands_that_know_one_address_outlive_their_leader(cluster, fault):
    leader, *_ = cluster.add_shard()
    only = ("--address", leader.address)
    halves = ["".join(f"{half}{number}\n" for number in range(20)) for half in "ab"]
    pusher = cluster.spawn("push", "jobs", *only, stdin=subprocess.PIPE)
    putter = cluster.spawn("put", "file", "--block-size", 10, *only, stdin=subprocess.PIPE)
    worker = cluster.spawn("work", "jobs", *only, "--", "cat")
    waiter = cluster.spawn("lease", "idle", "--wait", "10m", *only)

    for process in (pusher, putter):
        process.feed(halves[0].encode())
    wait_until(lambda: leader.call("QUEUE.STATS", "jobs")["acked"] == 20
               and leader.call("QUEUE.STATS", "idle")["waiters"] == 1
               and b"BLOCK.WRITE" in last_commands(leader), "all to be under way")

    getattr(leader, fault)()
    # The client's own timeout is 30 s, and so beyond these deadlines.
    cluster.cli("push", "idle", input="wake\n", timeout=15)
    assert "wake" in waiter.finish(15).stdout
    for process in (pusher, putter):
        assert process.finish(15, halves[1].encode()).returncode == 0
    wait_until(lambda: worker.output().count("\n") == 40, "the pool to go on", 15)
    assert sorted(worker.output().split()) == sorted("".join(halves).split())
    assert cluster.cli("cat", "file").stdout == "".join(halves)


def test_the_next_leader_has_the_groups_limits_subscriptions_and_deaths_of_the_last(cluster):
    """Its clients are in the middle of their steps when the leader dies."""
    leader, _ = cluster.add_shard(count=2)
    checker = Checker(SEED, clients=4)
    with ThreadPoolExecutor(1) as pool:
        work = pool.submit(checker.work, leader, 10**6)
        try:
            wait_until(lambda: work.done() or all(len(c.entries) > 80 for c in checker.clients),
                       "the clients to get on")
        finally:
            leader.kill()
    assert not work.result()

    successor = cluster.leader()
    checker.check(successor)
    assert checker.work(successor, 10)


def test_a_shard_without_a_leader(cluster):
    leader, follower = cluster.add_shard(count=2)
    far, = cluster.add_shard("far", "--replicas", 1, count=1)
    cluster.cli("cluster", "assign", "far/", "far")
    for queue in ("near", "far/q"):
        cluster.cli("push", queue, input="x\n")
    cluster.wait_identical()
    no_retry = ("--retry-for", "0s")

    far.stop()
    wait_until(lambda: cluster.cli("cluster", "status", status=None).returncode == 5)
    assert "shard far: NO LEADER" in cluster.cli("cluster", "status", status=5).stdout
    incomplete = cluster.cli("ls", *no_retry, status=5)
    assert "shard 'far'" in incomplete.stderr and incomplete.stdout == ""
    assert column(cluster, "name", "ls", "near") == ["near"]
    assert "shard main: checked" in cluster.cli("verify", *no_retry, status=5).stdout

    leader.kill()
    cluster.etcd.kill()
    at_follower = ("--address", follower.address, *no_retry)
    assert result_of(cluster, "stats", "near", "--stale", *at_follower)["records"] == 1
    assert column(cluster, "name", "ls", "near", "--stale", *at_follower) == ["near"]
    assert "does not lead" in cluster.cli("health", *at_follower).stdout


def test_each_broker_is_verified_for_its_own_host(cluster):
    near, = cluster.add_shard(count=1)
    far = cluster.new("far")
    far.host = "127.0.0.2"
    far.start()
    at_near = ("--address", near.address, "--shard", "far")
    wait_until(lambda: cluster.cli("ls", *at_near, status=None).returncode == 0)

    refused = cluster.cli("ls", *at_near, "--server-name", near.host, status=6)
    assert f"cannot verify the certificate of {far.address}" in refused.stderr


def test_an_append_whose_answer_was_lost_is_settled_by_reading_the_log(cluster):
    with Proxy(cluster.etcd.members[0].port) as proxy:
        leader, = cluster.add_shard("main", "--etcd", f"https://{proxy.address}", count=1)
        queues = Queues(leader)
        record = random.randbytes(LARGE_BYTES)
        proxy.mute_after_bytes(LARGE_BYTES)
        queues.push("jobs", record)
        assert proxy.dropped

        queues.push("jobs", "next")
        assert queues.contents("jobs") == [[record], [b"next"]]
        assert "no longer leads" not in leader.log()
        cluster.add()
        cluster.wait_identical()
        leader.stop()
