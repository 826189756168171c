"""A broker that etcd's authentication would keep from leading refuses to start."""

import pytest

from helpers.cluster.brokers import exit_message, wait_trimmed
from helpers.cluster.etcd import Proxy
from helpers.queues import Queues

CURE = "'etcdctl user grant-role NAME root'"
DENIED = {"code": 7, "message": "etcdserver: permission denied"}


def certificate_flags(cluster, user):
    certificate, key = cluster.folder / f"{user}.pem", cluster.folder / f"{user}.key"
    ca = cluster.authority.ca
    cluster.programs.run(
        "openssl", "req", "-x509", "-config", "/dev/null", "-newkey", "ec", "-pkeyopt",
        "ec_paramgen_curve:P-256", "-noenc", "-subj", f"/CN={user}", "-CA", ca, "-CAkey",
        ca.with_suffix(".key"), "-keyout", key, "-out", certificate)
    return "--etcd-cert", certificate, "--etcd-key", key


def test_only_a_user_who_may_do_all_that_is_needed_starts(cluster):
    prefixes = {"whole": ["blockq/"],
                "no-log": ["blockq/shared/", "blockq/directory/", "blockq/claims/"]}
    etcd = cluster.etcd
    for user in ("root", *prefixes):
        etcd.add_user(user, prefixes.get(user, ()))
    is_lenient = etcd.call("maintenance/status")["version"].startswith("3.4.")
    etcd.call("auth/enable")

    nameless = exit_message(cluster.new())
    assert "may not read and write" in nameless and CURE in nameless
    limited = exit_message(cluster.new(), *certificate_flags(cluster, "no-log"), "--replicas", 1)
    assert CURE in limited
    assert not is_lenient or "may not read and write 'blockq/shards/main/'" in limited

    # Later releases of etcd keep compaction or the status for the root role.
    flags = certificate_flags(cluster, "whole" if is_lenient else "root")
    leader, = cluster.add_shard("main", *flags, "--replicas", 1, count=1)
    Queues(leader).push("jobs", "one")
    wait_trimmed(leader)


@pytest.mark.parametrize("method, action", [("Maintenance/Status", "ask for etcd's size"),
                                            ("KV/Compact", "compact etcd's history")])
def test_a_follower_to_be_is_refused_for_what_only_a_leader_does(cluster, method, action):
    """The proxy denies what newer releases of etcd deny to all but the root role."""
    proxy = Proxy(cluster.etcd)
    leader, = cluster.add_shard("main", count=1)
    proxy.set_rule(method=method, **DENIED)
    as_map = exit_message(cluster.new(), "--etcd", proxy.url)
    as_log = exit_message(cluster.new("second"), "--log-etcd", proxy.url)
    for message in (as_map, as_log):
        assert f"may not {action} (etcd at {proxy.url.removeprefix('https://')}" in message
        assert CURE in message
    assert leader.leads()


def test_a_leader_that_loses_the_right_stops_before_etcd_fills_up(cluster):
    proxy = Proxy(cluster.etcd)
    leader, = cluster.add_shard("main", "--etcd", proxy.url, count=1)
    proxy.set_rule(method="Maintenance/Status", **DENIED)
    assert leader.wait() == 1
    assert CURE in leader.log()
