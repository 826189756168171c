"""Leaders that die, fall silent, are missing or are remote, and replies that etcd loses."""

import contextlib
import os
import socket
import subprocess
import threading

import pytest

from helpers.cli import column, result_of
from helpers.harness import LOOPBACK, wait_until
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
        process.stdin.write(halves[0].encode())
        process.stdin.flush()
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


def test_a_shard_without_a_leader(cluster):
    leader, follower = cluster.add_shard(count=2)
    far, = cluster.add_shard("far", "--replicas", 1, count=1)
    cluster.cli("cluster", "assign", "far/", "far")
    for queue in ("near", "far/q"):
        cluster.cli("push", queue, input="x\n")
    cluster.wait_identical()
    hasty = ("--retry-for", "0s")

    far.stop()
    wait_until(lambda: cluster.cli("cluster", "status", status=None).returncode == 5)
    assert "shard far: NO LEADER" in cluster.cli("cluster", "status", status=5).stdout
    incomplete = cluster.cli("ls", *hasty, status=5)
    assert "shard 'far'" in incomplete.stderr and incomplete.stdout == ""
    assert column(cluster, "name", "ls", "near") == ["near"]
    assert "shard main: checked" in cluster.cli("verify", *hasty, status=5).stdout

    leader.kill()
    cluster.etcd.kill()
    at_follower = ("--address", follower.address, *hasty)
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


class DeafeningProxy:
    """Once armed, it passes on the next large request, and then nothing back on that connection."""

    def __init__(self, port):
        self.port = port
        self.armed = threading.Event()
        self.swallowed = threading.Event()
        self.listener = socket.create_server((LOOPBACK, 0))
        self.url = f"https://{LOOPBACK}:{self.listener.getsockname()[1]}"
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                near = self.listener.accept()[0]
                far = socket.create_connection((LOOPBACK, self.port))
                deaf = threading.Event()
                for carry in (self.carry_requests, self.carry_answers):
                    threading.Thread(target=carry, args=(near, far, deaf), daemon=True).start()

    def carry_requests(self, near, far, deaf):
        counted = 0
        with near, contextlib.suppress(OSError):
            while piece := near.recv(65536):
                counted += len(piece) if self.armed.is_set() else 0
                if counted >= LARGE_BYTES:
                    self.armed.clear()
                    deaf.set()
                far.sendall(piece)
            far.shutdown(socket.SHUT_RDWR)

    def carry_answers(self, near, far, deaf):
        with far, contextlib.suppress(OSError):
            while piece := far.recv(65536):
                if deaf.is_set():
                    self.swallowed.set()
                else:
                    near.sendall(piece)

    def close(self):
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()


def test_an_append_whose_answer_was_lost_is_settled_by_reading_the_log(cluster):
    with contextlib.closing(DeafeningProxy(cluster.etcd.members[0].port)) as proxy:
        leader, = cluster.add_shard("main", "--etcd", proxy.url, count=1)
        queues = Queues(leader)
        record = os.urandom(LARGE_BYTES)
        proxy.armed.set()
        queues.push("jobs", record)
        assert proxy.swallowed.is_set()

        queues.push("jobs", "next")
        assert queues.contents("jobs") == [[record], [b"next"]]
        assert "no longer leads" not in leader.log()
        cluster.add()
        cluster.wait_identical()
        leader.stop()
