"""When followers depose their leader without waiting for its lease, and when they must not."""

import contextlib
import ctypes
import json
import os
import time

import pytest

from helpers.cluster.brokers import MAIN, leading
from helpers.harness import wait_until
from helpers.queues import Queues

REFUSED = "its port refuses the other brokers' connections"
SILENT = "etcd has had no heartbeat from it for over a second"

# Longer than followers take to depose a silent leader, and shorter than its lease.
FAULT_S = 2

PTRACE_DETACH, PTRACE_SEIZE, PTRACE_INTERRUPT = 17, 0x4206, 0x4207


def logs(cluster):
    return "".join(broker.log() for broker in cluster.brokers)


def assert_deposed(cluster, fault, undo, reason):
    """On a machine that stalls, the lease may run out first. So there are further tries."""
    for _ in range(3):
        leader = cluster.leader()
        Queues(leader).push("jobs", "kept")
        getattr(leader, fault)()
        successor = cluster.leader(other_than=leader)
        assert leading(cluster).contents("jobs")[0] == [b"kept"]
        is_deposed = f"deposed {leader.address}, the leader of the shard 'main': {reason}" \
            in logs(cluster)
        assert not is_deposed or leader.address not in cluster.members(MAIN, successor)
        getattr(leader, undo)()
        cluster.followers()
        if is_deposed:
            return
    pytest.fail(f"no leader was deposed because {reason}")


def test_a_leader_that_is_killed_or_stopped_is_deposed_and_then_follows(cluster):
    cluster.add_shard()
    assert_deposed(cluster, "kill", "start", REFUSED)
    assert_deposed(cluster, "pause", "resume", SILENT)
    cluster.wait_identical()

    # It has told the watchers of its own shard and of the others that it serves.
    assert {b"blockq/shared/leader-serves", b"blockq/shards/main/leader-serves"} <= \
        set(cluster.etcd.keys())


@contextlib.contextmanager
def blocked_loop(broker):
    """Stops the main thread alone, as a debugger can."""
    def ptrace(request):
        return ctypes.CDLL(None).ptrace(request, broker.process.pid, None, None)

    if ptrace(PTRACE_SEIZE) != 0:
        pytest.skip("cannot trace a process here")
    ptrace(PTRACE_INTERRUPT)
    os.waitpid(broker.process.pid, 0)
    try:
        yield
    finally:
        ptrace(PTRACE_DETACH)


def test_a_busy_leader_with_bad_links_to_followers_and_an_etcd_member_stays(network, bare_cluster):
    cluster = bare_cluster
    etcd = cluster.start_etcd(nodes=[network.add_host() for _ in range(3)])
    for _ in range(3):
        cluster.add(node=network.add_host())
    refused, dropped = cluster.followers()
    leader = cluster.leader()

    def is_refused():
        record, = etcd.get(f"blockq/shards/main/members/{refused.address}").values()
        return json.loads(record)["refused-term"] != 0

    leader.node.programs.nft(f"add rule ip faults arriving ip saddr {refused.host} "
                             "ip protocol tcp reject with tcp reset")
    wait_until(is_refused, "the follower to be refused", pause=0.1)
    with blocked_loop(leader):
        network.cut([leader.node], [dropped.node, etcd.members[0].node])
        time.sleep(FAULT_S)

    Queues(leader).push("jobs", "one")
    assert "deposed" not in logs(cluster) and "no longer leads" not in leader.log()
    network.heal()


def test_a_stall_of_etcd_deposes_nobody(cluster):
    cluster.add_shard()
    with cluster.etcd.members[0].process.suspended():
        time.sleep(FAULT_S)

    # On a slow machine the lease itself may have run out, and the command line follows a failover.
    cluster.cli("push", "jobs", input="one\n")
    cluster.wait_identical()
    assert "deposed" not in logs(cluster)
