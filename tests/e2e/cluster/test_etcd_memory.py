"""etcd's memory under a bulk load stays within the manual's figure. `-s -n0` shows the peak."""

import random

from helpers.cluster.brokers import MAIN, succeeds
from helpers.cluster.etcd import MEMORY_LIMIT
from helpers.harness import MIB, anonymous_memory, long_only, not_sanitized, wait_until
from helpers.queues import Queues

# More than etcd keeps of it in memory.
LOAD_BYTES = 4096 * MIB
BLOCK_BYTES = 16 * MIB


@long_only("it sends 4 GiB through etcd")
@not_sanitized("it measures etcd, and the broker would only be slower")
def test_a_bulk_load_keeps_etcd_within_its_memory_limit(cluster):
    leader, = cluster.add_shard(MAIN, "--replicas", 1, count=1)
    queues = Queues(leader)
    record = random.randbytes(BLOCK_BYTES)
    peak = 0
    for _ in range(LOAD_BYTES // BLOCK_BYTES):
        wait_until(lambda: succeeds(leader, "QUEUE.PUSH", "bulk", "RECORDS", record), "room")
        queues.call("BLOCK.DELETEHEAD", "bulk")
        peak = max(peak, anonymous_memory(cluster.etcd.members[0].process))

    print(f"etcd held up to {peak // MIB} MiB, and its file has {cluster.etcd.size() // MIB} MiB")
    assert peak < MEMORY_LIMIT * 1.1
