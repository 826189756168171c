"""A cluster's console, in Chromium, its alert rules and its dashboard."""

import re

import pytest

from helpers.browser import Console, key_digest, start_chromium
from helpers.certificates import reload
from helpers.cluster.brokers import assign
from helpers.harness import wait_until
from helpers.prometheus import RULES, SCALING_QUERY, Prometheus, interpolate, panel_queries
from helpers.queues import Queues
from helpers.web import Web, read_metrics

NOTICE = ".notice strong"
ZONE = "<b>far</b>/"


@pytest.fixture
def driver(cluster, programs, tmp_path):
    _, key = cluster.authority.pair(cluster.loopback.address)
    driver = start_chromium(tmp_path, key_digest(programs, key))
    yield driver
    driver.quit()


def links(console, selector):
    return console.run("return [...document.querySelectorAll(arguments[0])].map((a) => a.href)",
                       selector)


def test_a_follower_shows_the_cluster_and_points_to_the_leaders(cluster, driver, tmp_path):
    settings = tmp_path / "blockqd.conf"
    settings.write_text("forward = on\n")
    leader, follower = cluster.add_shard("main", "--replicas", "2", "--config", settings, count=2)
    [far] = cluster.add_shard("far", "--replicas", "1", count=1)
    assign(leader, ZONE, "far")
    far.call("QUEUE.PUSH", f"{ZONE}other", "RECORDS", "one")
    leader.call("QUEUE.PUSH", "jobs", "RECORDS", "one")

    console = Console(driver, follower)
    console.load()
    console.enter_token(cluster.token)
    console.see(".rows .column-name a", f"{ZONE}other", "jobs")
    console.see("#scope p")
    console.click("#logout", "Log out")

    settings.write_text("forward = off\n")
    reload(follower)
    console.enter_token("wrong")
    console.see_words(".fault", "does not know the token")
    console.enter_token(cluster.token)
    console.see("#role", "Follower")
    console.see_words("#scope", "only the shard main")
    console.see(NOTICE, "This broker does not lead")
    console.see(".notice p", f"The leader of the shard main is {leader.address}.")

    console.click("#sections a", "Cluster")
    console.see(".shard h2", "main", "far")
    console.see(".zones code", ZONE)
    console.see(".warnings p")
    assert set(links(console, ".shard a")) == {f"{each.url}/#/cluster" for each in (leader, far)}

    console.go("file", name="jobs")
    console.see(NOTICE, "This broker does not lead")
    assert links(console, ".notice a") == [f"{leader.url}/#/file?name=jobs"]

    leader.stop()
    cluster.leader()
    console.go("queues")
    console.see(".rows .column-name a", "jobs")
    console.go("queue", name=f"{ZONE}jobs")
    console.see(NOTICE, "This name is in another shard")
    assert links(console, ".notice a")[0].startswith(f"{far.url}/#/queue?")

    far.stop()
    console.go("cluster")
    console.see_words(".warnings", "The shard main has 1 of its 2 brokers.")
    console.see_words(".warnings", "The shard far has no leader")
    console.refresh_now()
    console.see("#role, #health", "Leader", "Cluster needs attention")

    cluster.etcd.kill()
    wait_until(lambda: cluster.status(follower)["trouble"], "the broker to miss etcd")
    console.refresh_now()
    console.see_words(".warnings", "trouble with etcd")
    console.close()


def test_a_broker_has_the_series_that_the_rules_use(cluster, programs):
    [leader] = cluster.add_shard(count=1)
    text = Web(leader).get("/metrics").body
    programs.run("promtool", "check", "metrics", input=text)

    used = set(re.findall(r"blockq_cluster_\w+", RULES.read_text()))
    assert used
    assert used <= set(re.findall(r'^(\w+)\{shard="main"\} ', text.decode(), re.M))


def test_the_dashboard_has_data_and_a_lease_keeps_its_age_in_a_failover(cluster, programs,
                                                                        tmp_path):
    leader, follower = cluster.add_shard("main", "--replicas", "2", count=2)
    queues = Queues(leader)
    queues.push("jobs", "x", "y", "z")
    queues.lease("jobs", "TTL", 600_000)

    def traffic():
        queues.push("busy", "x")
        queues.ack_next("busy")

    def lease_age(broker):
        return read_metrics(Web(broker))['blockq_queue_oldest_lease_age_seconds{queue="jobs"}']

    prometheus = Prometheus(programs, tmp_path, [leader, follower],
                            queues.new_token("prometheus", "monitor", ""))
    prometheus.wait_for_data(["sum(up) == 2", *map(interpolate, panel_queries())], traffic)
    assert [value for _, value in prometheus.wait_for_data([SCALING_QUERY], traffic)] == [3]

    age = wait_until(lambda: lease_age(leader), "the lease to be a second old")
    cluster.cli("cluster", "handover")
    assert lease_age(cluster.leader(other_than=leader)) >= age
