"""What work/test_scenarios.py and packages/ cannot show without a cluster."""

import contextlib

from helpers.cluster.brokers import MAIN, leading, succeeds
from helpers.harness import wait_until
from helpers.packages import LANGUAGES, RemoteClient
from helpers.queues import Queues
from helpers.scenarios import KINDS, QUEUE, Workers


def test_every_worker_goes_on_with_a_leader_whose_address_it_was_not_given(cluster):
    leader = cluster.add_shard(MAIN, count=2)[0]
    queues = Queues(leader)
    with contextlib.ExitStack() as stack:
        running = {}
        for kind in KINDS:
            queues.push(f"{QUEUE}-{kind}", "before", "after", options=("GROUP", kind))
            workers = stack.enter_context(Workers(kind, cluster.programs, cluster.config))
            workers.start(f"{QUEUE}-{kind}", env={"BLOCKQ_ADDRESS": leader.address})
            running[workers] = workers.next("before")

        leader.kill()
        for job in running.values():
            job.end("result 1")
        for workers in running:
            assert workers.next("after").end("result 2").deliveries == 1

        queues = leading(cluster)
        queues.wait_for_stats("results", records=2 * len(KINDS))
        stored = [(block["group"].decode(), *block["records"]) for block in queues.peek("results")]
        assert sorted(stored) == sorted((kind, each) for kind in KINDS for each in (b"1", b"2"))


def test_the_packages_find_each_shard_and_fail_results_for_another(cluster):
    home, = cluster.add_shard(MAIN, "--replicas", 1, count=1)
    other, = cluster.add_shard("other", "--replicas", 1, count=1)
    wait_until(lambda: succeeds(home, "CLUSTER.ASSIGN", "far/", "other"), "both shards in the map")
    wait_until(lambda: succeeds(other, "QUEUE.SET", "far/q", "backoff", 600000), "the new map")

    for language in LANGUAGES:
        client = RemoteClient(cluster.programs, language, cluster.config, address=home.address)
        for name in ("near", "far/q", "near"):
            pushed = client("push", name, language)
            assert client("info", name, pushed["ids"][0])["state"] == "ready"

        with Workers(language, cluster.programs, cluster.config) as workers:
            workers.start("far/q", env={"BLOCKQ_ADDRESS": home.address})
            job = workers.next(language).end("result lost")
            assert "shard" in wait_until(lambda: client("info", "far/q", job.id)["reason"])
            assert "across shards" in workers.start("near", "far/q").finish().stderr
