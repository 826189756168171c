"""A cluster among stock clients, and on a disk that is full to the last byte."""

import re

import glide
from small_disk import SmallDisk
from harness import wait_until
from queues import Queues
from support import MIB, push_patiently, shard_status


def test_valkey_glide_finds_the_leader(cluster, programs):
    leader, follower = cluster.add_shard("main", "--replicas", 2, count=2)
    assert b"role:slave\r\n" in follower.call("INFO")
    assert glide.push_lease_and_ack(programs, follower, leader) == ["one", "two"]


def test_a_follower_that_must_copy_to_a_full_disk_says_so_and_stays_up(cluster, programs, tmp_path):
    leader, _ = cluster.add_shard("main", "--etcd-quota", "64MiB", count=2)
    disk = SmallDisk(programs, tmp_path, "tmpfs", 100 * MIB)
    behind = cluster.add(data=disk.path / "data")
    queues = Queues(leader)
    queues.push("jobs", "first")
    cluster.followers()
    cluster.wait_identical()
    behind.stop()

    disk.fill()
    push_patiently(queues, "jobs", 20, MIB)
    wait_until(lambda: shard_status(leader)["log-bytes"] < 4 * MIB, "the log to pass it by")
    behind.start()

    def complaint():
        behind.assert_running()
        return re.search("cannot copy the shard's data: .*", behind.process.errors())

    assert "the disk is full" in wait_until(complaint, "the copy to fail")[0]
