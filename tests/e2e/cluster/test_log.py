"""The log in etcd stays short, a lagging broker copies a peer, and no client fills a disk."""

import random

import pytest

from helpers import disks
from helpers.certificates import reload
from helpers.cluster.brokers import (SMALL_QUOTA, exit_message, leading, push_with_retry,
                                     shard_status, stale_reader, succeeds, trimmed_leader,
                                     wait_trimmed)
from helpers.harness import LONG, MIB, in_background, slow_under_tsan, wait_until
from helpers.queues import Queues
from helpers.web import Web

LOG = "blockq/shards/main/log/"

SMALL, LARGE = 80 * MIB, 400 * MIB
DISKS = {"followers": (LARGE, SMALL, SMALL), "all": (SMALL, SMALL, SMALL)}


def test_many_times_etcds_quota_flows_through_it(bare_cluster):
    cluster = bare_cluster
    cluster.start_etcd(flags=("--quota-backend-bytes", 32 * MIB))
    leader, _ = cluster.add_shard("main", "--etcd-quota", "32MiB", "--replicas", 2, count=2)
    queues = Queues(leader)
    records = push_with_retry(queues, "jobs", 140, MIB // 2)

    wait_trimmed(leader)
    assert cluster.etcd.size() < 32 * MIB
    assert len(cluster.etcd.keys(LOG)) <= 1
    assert queues.stats("jobs", "bytes") == sum(map(len, records))


def test_without_a_majority_pushes_get_full_while_acks_work(cluster):
    leader, = cluster.add_shard("main", *SMALL_QUOTA, count=1)
    queues = Queues(leader)
    for _ in range(4):
        queues.push("jobs", random.randbytes(MIB))
    assert "2 of its 3 replicas" in queues.error("QUEUE.PUSH", "jobs", "RECORDS", "more")
    assert queues.call("ADMIN.HEALTH")["status"] == b"full"
    assert "log has reached 4 MiB" in Web(leader).get("/readyz", status=503, write=1).json["detail"]
    assert queues.ack_next("jobs") == 0
    queues.nack_next("jobs", "REASON", "bad", "DEAD")
    assert [block["reason"] for block in queues.peek("jobs.dead")] == [b"bad"]

    # The leader's own checkpoint is not enough to trim by.
    wait_until(lambda: (status := shard_status(leader))["members"][0]["checkpoint"]
               == status["group"], "the leader's checkpoint")
    assert shard_status(leader)["log-bytes"] > 4 * MIB
    cluster.add("main", *SMALL_QUOTA)
    wait_until(lambda: succeeds(leader, "QUEUE.PUSH", "jobs", "RECORDS", "more"), "room")


def test_leases_alone_never_fill_etcd(bare_cluster):
    cluster = bare_cluster
    cluster.start_etcd(flags=("--quota-backend-bytes", 32 * MIB))
    leader, = cluster.add_shard("main", *SMALL_QUOTA, count=1)
    queues = Queues(leader)
    queues.push("jobs", "one")
    token = queues.lease("jobs", "TTL", 600000)["token"]
    extensions = [["QUEUE.EXTEND", "jobs", token, "TTL", 600000 + i] for i in range(1000)]

    wait_until(lambda: "etcd is nearly full" in str(queues.pipeline(*extensions)[-1]),
               "the refusal of all changes")
    assert queues.stats("jobs", "leased") == 1
    cluster.add("main", *SMALL_QUOTA)
    wait_until(lambda: succeeds(leader, "QUEUE.ACK", "jobs", token), "room")


def test_a_damaged_leader_is_not_copied(cluster):
    only, = cluster.add_shard("main", "--replicas", 1, count=1)
    record = random.randbytes(32)
    Queues(only).push("jobs", record)
    wait_trimmed(only)
    only.stop()
    file = only.data / "store.mdb"
    file.write_bytes(file.read_bytes().replace(record, record[::-1]))

    only.start()
    joiner = cluster.add()
    joiner.wait_for_log("chunks table is damaged, so it cannot be copied")
    assert joiner.call("CLUSTER.STATUS")["role"] == b"joining"


def test_a_broker_that_was_away_for_a_moment_needs_no_copy(cluster):
    leader, away, _ = cluster.add_shard()
    away.stop()
    Queues(leader).push("jobs", "one")
    wait_until(lambda: all(member["checkpoint"] > 0 for member in shard_status(leader)["members"]),
               "both checkpoints")
    away.start()
    cluster.wait_identical()
    assert "copies the leader's data" not in away.log()


def test_wiped_and_far_behind_brokers_copy_the_leader_while_it_serves(cluster):
    leader, second, behind = cluster.add_shard("main", "--etcd-quota", "64MiB")
    queues = Queues(leader)
    queues.push("gone", "old")
    wait_trimmed(leader)
    behind.stop()
    queues.call("FILE.DELETE", "gone")
    push_with_retry(queues, "jobs", 20, MIB)
    wait_until(lambda: shard_status(leader)["log-bytes"] < 4 * MIB, "the log to pass it by")
    old_id = cluster.members()[second.address]["id"]
    cluster.wipe(second)

    def churn(_):
        push_with_retry(queues, "jobs", 1, 5000)
        queues.ack_next("jobs")

    with in_background(churn):
        for broker in (second, behind):
            broker.start()
        for broker in (second, behind):
            broker.wait_for_log("and now follows")

    cluster.wait_identical()
    assert cluster.members()[second.address]["id"] != old_id
    assert [file["name"] for file in stale_reader(behind).call("FILE.LIST")["files"]] == [b"jobs"]
    behind.restart(kill=True)
    cluster.wait_identical()
    assert behind.log().count("and now follows") == 1


def test_a_broker_that_lacks_trimmed_data_never_leads(cluster):
    only = trimmed_leader(cluster)
    only.stop()

    empty = cluster.add()
    empty.wait_for_log("copies the leader's data")
    assert empty.call("CLUSTER.STATUS")["role"] == b"joining"
    assert cluster.etcd.keys("blockq/shards/main/leader") == []
    only.start()
    empty.wait_for_log("and now follows")
    only.stop()
    assert leading(cluster).contents("jobs") == [[b"one"]]


def test_a_copy_that_was_refused_goes_on_with_a_reloaded_token(cluster, tmp_path):
    trimmed_leader(cluster)
    token = tmp_path / "outdated.token"
    token.touch(0o600)
    token.write_text("0" * 64)

    joiner = cluster.add("main", "--admin-token", token)
    joiner.wait_for_log("cannot log in")
    token.write_text(cluster.token)
    reload(joiner)
    joiner.wait_for_log("and now follows")


def test_a_changed_log_ends_a_follower_and_is_not_applied(cluster):
    leader, follower = cluster.add_shard(count=2)
    follower.stop()
    Queues(leader).push("jobs", "one")
    key, value = cluster.etcd.get(LOG).popitem()
    cluster.etcd.ctl("put", key.decode(), input=value.replace(b"one", b"two"))
    assert "etcd has lost or changed what it had confirmed" in exit_message(follower)


@slow_under_tsan
@pytest.mark.parametrize("small", DISKS if LONG else ["followers"])
def test_every_write_is_refused_or_takes_no_space_in_a_cluster(cluster, new_disk, tmp_path, small):
    for size in DISKS[small]:
        disk = new_disk(size)
        cluster.add("main", data=disk.path / "data")
        cluster.followers()
    queues = Queues(cluster.leader())
    disks.prepare(queues)
    disks.fill(queues)
    disks.try_every_write(queues)
    cluster.wait_identical()

    for follower in cluster.followers():
        follower.restart(kill=True)
    cluster.followers()
    cluster.leader().stop()
    disks.empty(Queues(cluster.leader()), tmp_path)
    cluster.wait_identical()
