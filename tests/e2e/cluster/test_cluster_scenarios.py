"""The scenarios of work/test_scenarios.py that need a cluster."""

import contextlib

from helpers.cluster.brokers import MAIN, leading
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
        assert sorted((block["group"].decode(), block["records"]) for block in queues.peek("results")) \
            == sorted((kind, [result]) for kind in KINDS for result in (b"1", b"2"))
