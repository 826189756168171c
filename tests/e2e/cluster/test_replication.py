"""One shard: what followers answer, what a new leader has, and how the old one is fenced."""

import hashlib
import random
import re

from helpers import node_client
from helpers.cluster.brokers import (leading, push_with_retry, refusal, shard_status, stale_reader,
                                     succeeds, wait_trimmed)
from helpers.harness import BLOCKQ, DAY_MS, MIB, long_only, wait_until
from helpers.queues import Queues
from helpers.shim import UPTIME, Shim
from helpers.web import Web
from helpers.wire import encode


def test_followers_that_do_not_forward_redirect_all_but_stale_reads(cluster):
    leader, follower = cluster.add_shard("main", "--forward", "off", count=2)
    redirect = f"NOTLEADER {leader.address}"
    Queues(leader).push("jobs", "one")

    assert refusal(follower, "QUEUE.STATS", "jobs") == redirect
    connection = follower.connect()
    connection.send_bytes(b"PING\r\nQUEUE.PUSH jobs RECORDS two\r\nPING\r\n")
    assert connection.read_to_end() == f"+PONG\r\n-{redirect}\r\n".encode()
    replies = follower.connect().pipeline(["MULTI"], ["QUEUE.PUSH", "jobs", "RECORDS", "two"],
                                          ["EXEC"])
    assert str(replies[-1]) == redirect

    reader = stale_reader(follower)
    assert reader.call("BLOCK.LIST", "jobs", "WAIT", 60000)["blocks"]
    assert reader.contents("jobs") == [[b"one"]]
    for write in (["QUEUE.LEASE", "jobs"], ["FILE.META", "jobs", "SET", "a", "b"],
                  ["FILE.PIN", "jobs"], ["FILE.SEARCH", "word"]):
        assert stale_reader(follower).error(*write) == redirect

    # Only the leader can tell a wrong token from one that is new.
    assert follower.connect(login=False).error("AUTH", "no.such") == redirect
    assert leader.connect(login=False).error("AUTH", "no.such").startswith("WRONGPASS")

    Web(leader).get("/readyz")
    assert Web(follower).get("/v1/cluster").json["shards"][0]["leader"] == leader.address
    assert Web(follower).get("/v1/health").json["role"] == "follower"

    metrics = {broker: Web(broker).get("/metrics").body.decode() for broker in (leader, follower)}
    assert 'blockq_cluster_leader{shard="main"} 1' in metrics[leader]
    assert 'blockq_queue_records{queue="jobs"} 1' in metrics[leader]
    assert 'blockq_cluster_leader{shard="main"} 0' in metrics[follower]
    assert 'blockq_cluster_members{shard="main"} 2' in metrics[follower]
    assert "jobs" not in metrics[follower]

    splits = leader.call("FILE.SPLITS", "jobs", "COUNT", 1)
    assert splits["brokers"] == [leader.address.encode(), follower.address.encode()]


def test_all_state_carries_over_when_the_leader_is_killed(cluster):
    old, *_ = cluster.add_shard()
    queues = Queues(old)
    queues.call("ZONE.SET", "jobs", "lease-ttl", 600000, "index", "1")
    secret = queues.call("TOKEN.CREATE", "worker", "GRANT", "consume", "jobs")
    queues.call("FILE.CREATE", "jobs/page", "META", "content-type", "text/plain")
    queues.call("BLOCK.APPEND", "jobs/page", "DATA", "a needle")
    queues.push("jobs", "a", "b", options=("KEY", "first"))
    queues.nack_next("jobs", "DELAY", 0)
    lease = queues.lease("jobs")
    queues.call("QUEUE.ACK", "jobs", lease["token"], "RECORDS", 0)
    old.kill()

    queues = leading(cluster)
    assert queues.push("jobs", "a", "b", options=("KEY", "first"))["duplicate"] == 1
    assert queues.lease("jobs") is None
    assert [(block["deliveries"], block["records"]) for block in queues.peek("jobs")] == \
        [(2, [None, b"b"])]
    assert queues.call("QUEUE.GET", "jobs")["lease-ttl"] == 600000
    assert [hit["name"] for hit in queues.call("FILE.SEARCH", "needle", "WAIT", 60000)["hits"]] == \
        [b"jobs/page"]
    queues.call("AUTH", secret)
    assert queues.call("QUEUE.ACK", "jobs", lease["token"]) == 0

    old.start()
    cluster.wait_identical()


def test_a_leader_that_was_paused_past_its_lease_confirms_and_reveals_nothing(cluster):
    old, _ = cluster.add_shard(count=2)
    writer, reader = Queues(old), Queues(old)
    writer.push("jobs", "before")
    old.pause()
    writer.connection.send("QUEUE.PUSH", "jobs", "RECORDS", "late")
    reader.connection.send("QUEUE.STATS", "jobs")
    queues = leading(cluster)
    queues.push("jobs", "after")
    old.resume()

    for client in (writer, reader):
        rest = client.connection.read_to_end()
        assert rest == b"" or rest.startswith(b"-NOTLEADER"), rest
    cluster.wait_identical()
    assert stale_reader(old).contents("jobs") == [[b"before"], [b"after"]]


def test_a_deposed_leader_that_has_not_heard_of_it_answers_no_read(cluster):
    old, = cluster.add_shard(count=1)
    reader = Queues(old)
    reader.push("jobs", "one")

    old.pause()
    cluster.etcd.ctl("del", "blockq/shards/main/leader")
    reader.connection.send("QUEUE.STATS", "jobs")
    new = cluster.add()
    leading(cluster).push("jobs", "two")
    old.resume()
    assert b"records" not in reader.connection.read_to_end()
    assert cluster.leader() is new


def test_without_etcd_a_leader_drops_what_it_could_not_commit(cluster):
    leader, = cluster.add_shard(count=1)
    queues = Queues(leader)
    queues.push("jobs", "confirmed")
    revoked = queues.call("TOKEN.CREATE", "gone", "GRANT", "admin", "")
    wait_until(lambda: shard_status(leader)["members"][0]["checkpoint"] >= 2, "a checkpoint")
    queues.call("TOKEN.REVOKE", "gone")
    cluster.etcd.kill()
    queues.connection.send("QUEUE.PUSH", "jobs", "RECORDS", "never")
    assert queues.connection.read_to_end() == b""

    assert b"cannot connect" in leader.call("CLUSTER.STATUS")["trouble"]
    assert "knows of no leader" in refusal(leader, "QUEUE.STATS", "jobs")

    # Its checkpoint may have the token still.
    for read in (["QUEUE.PEEK", "jobs"], ["CLUSTER.COPY"]):
        connection = leader.connect(login=False)
        connection.send_bytes(encode("AUTH", revoked) + encode("CLUSTER.STALE", 1) + encode(*read)
                              + encode("QUIT"))
        assert b"-NOTLEADER" in connection.read_to_end()
    assert stale_reader(leader).contents("jobs") == [[b"confirmed"]]

    leader.restart(kill=True)
    cluster.etcd.start()
    assert leading(cluster).contents("jobs") == [[b"confirmed"]]


def test_a_handover_loses_no_reply_and_sends_waiters_on(cluster):
    old, second, third = cluster.add_shard("main", "--forward", "off")
    queues = Queues(old)
    waiter = queues.waiter("idle")
    assert "no follower at nowhere:1" in queues.error("CLUSTER.HANDOVER", "TO", "nowhere:1")

    pushes = [["QUEUE.PUSH", "jobs", "RECORDS", number] for number in range(20)]
    replies = queues.pipeline(*pushes, ["CLUSTER.HANDOVER", "TO", third.address])
    assert replies[-1] == third.address.encode()
    assert [int(reply["block"]) for reply in replies[:-1]] == list(range(20))
    assert Queues(third).stats("jobs", "records") == 20
    assert str(waiter.read()) == f"NOTLEADER {third.address}"

    assert third.call("CLUSTER.HANDOVER", "TO", third.address) == third.address.encode()
    old.stop()
    third.stop()
    assert cluster.leader() is second
    assert "no follower to take over" in refusal(second, "CLUSTER.HANDOVER")


def test_an_incremental_backup_builds_on_one_from_an_earlier_leader(cluster, new_broker, tmp_path):
    old, new = cluster.add_shard(count=2)
    Queues(old).push("jobs", "one")
    cluster.cli("backup", tmp_path / "full.bqs")
    old.call("CLUSTER.HANDOVER")
    Queues(new).push("jobs", "two")
    cluster.cli("backup", tmp_path / "more.bqs", "--base", tmp_path / "full.bqs")

    single = new_broker()
    single.programs.run(BLOCKQ, "restore", "--data", single.data, *tmp_path.glob("*.bqs"))
    assert Queues(single.start()).contents("jobs") == [[b"one"], [b"two"]]


def test_the_largest_block_replicates(cluster):
    leader, follower = cluster.add_shard(count=2)
    record = random.randbytes(64 * MIB)
    Queues(leader).push("large", record)
    leader.stop()
    found = leading(cluster).lease("large")["records"][0]
    assert hashlib.sha256(found).digest() == hashlib.sha256(record).digest()


def test_a_commit_whose_last_piece_never_came_does_not_count(cluster):
    leader, follower = cluster.add_shard(count=2)
    Queues(leader).push("jobs", "one")
    commit, offset = cluster.etcd.get("blockq/shards/main/head").popitem()[1].split()[1:3]
    piece = f"blockq/shards/main/log/{int(commit) + 1:020}/{int(offset) + MIB:020}"
    leader.pause()
    cluster.etcd.ctl("put", piece, "the start of something")
    leader.kill()
    cluster.etcd.ctl("del", "blockq/shards/main/leader")

    leading(cluster).push("jobs", "two")
    assert piece.encode() not in cluster.etcd.keys()
    leader.start()
    cluster.wait_identical()


def test_a_lease_keeps_its_length_on_a_new_leader_whose_clock_is_wrong(cluster, tmp_path):
    old, = cluster.add_shard(count=1)
    new = cluster.new(data=tmp_path / "data")
    shim = Shim(new)
    shim.freeze().step_wall(DAY_MS)
    shim.controls[UPTIME] = 1  # as on another machine, whose uptime says nothing
    new.start()
    cluster.followers()

    queues = Queues(old)
    queues.push("jobs", "one")
    queues.lease("jobs", "TTL", 3600000)
    cluster.wait_identical()

    # It reads the last commit long after it was written.
    new.pause()
    queues.push("other", "one")
    old.stop()
    shim.advance(5000)
    new.resume()
    assert leading(cluster).stats("jobs", "leased", "expired") == (1, 0)


def test_a_purge_reaches_the_followers_disks_and_etcds_keys(cluster):
    leader, follower = cluster.add_shard("main", "--replicas", 2, count=2)
    secret = random.randbytes(32).hex().encode()

    def holders():
        return [path for broker in (leader, follower) for path in broker.data.glob("store.mdb")
                if secret in path.read_bytes()]

    queues = Queues(leader)
    queues.push("private", secret)
    wait_until(lambda: len(holders()) == 2, "both checkpoints")
    queues.call("FILE.DELETE", "private", "PURGE")
    wait_until(lambda: not holders(), "the follower to compact")
    wait_trimmed(leader)
    assert not any(secret in value for value in cluster.etcd.get().values())
    cluster.wait_identical()


@long_only("it waits for an idle leader's next commit")
def test_an_idle_leader_still_writes_commits(cluster):
    leader, = cluster.add_shard(count=1)
    Queues(leader).push("jobs", "one")
    commit = shard_status(leader)["group"]
    wait_until(lambda: shard_status(leader)["group"] > commit, "a commit with only the time")
    assert succeeds(leader, "QUEUE.STATS", "jobs")


def test_valkey_glide_finds_the_leader(cluster, programs):
    leader, follower = cluster.add_shard("main", "--replicas", 2, count=2)
    assert b"role:slave\r\n" in follower.call("INFO")
    assert node_client.push_lease_and_ack(programs, "glide", follower, leader) == ["one", "two"]


def test_a_follower_that_must_copy_to_a_full_disk_says_so_and_stays_up(cluster, new_disk):
    leader, _ = cluster.add_shard("main", "--etcd-quota", "64MiB", count=2)
    disk = new_disk(100 * MIB)
    behind = cluster.add(data=disk.path / "data")
    queues = Queues(leader)
    queues.push("jobs", "first")
    cluster.followers()
    cluster.wait_identical()
    behind.stop()

    disk.fill()
    push_with_retry(queues, "jobs", 20, MIB)
    wait_until(lambda: shard_status(leader)["log-bytes"] < 4 * MIB, "the log to pass it by")
    behind.start()

    def message():
        behind.assert_running()
        return re.search("cannot copy the shard's data: .*", behind.process.errors())

    assert "the disk is full" in wait_until(message, "the copy to fail")[0]
