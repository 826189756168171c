"""A broker in everyday use, by real producers, pools and operators, any of which can be killed."""

import signal
import time
from collections import Counter

from helpers.faults import workload
from helpers.faults.checker import Checker
from helpers.harness import wait_until
from helpers.queues import records, stats
from helpers.wire import DEADLINE_S

QUEUE = "jobs"
DEAD = "jobs.dead"
POOLS = 3
BATCH_RECORDS = 20
BAD_SHARE = 0.02
KILL_DELAY_MAX_S = 0.04

RETRY_FLAGS = ("--retry-for", f"{DEADLINE_S}s")
JOB = ("sh", "-c", 'case $1 in bad*) exit 1;; esac; echo "$1"', "sh", "{}")

# The checker expects a key to last for ever, and a long run outlives the dedup window.
UNKEYED = tuple(kind for kind in workload.EVERYDAY if kind is not workload.push_with_key)


class Soak:
    def __init__(self, broker, folder, rng):
        self.broker = broker
        self.folder = folder
        self.rng = rng
        self.checker = Checker(rng.random(), clients=2)
        self.connection = broker.connect()
        self.connection.call("QUEUE.SET", QUEUE, "lease-ttl", 300, "max-deliveries", 3,
                             "backoff", 10)
        self.pushed = []
        self.batch = None
        self.producer = None
        self.all_pools = []
        self.pools = [self._start_pool() for _ in range(POOLS)]
        self.counts = Counter()

    def run_step(self, event):
        """The event happens while a producer and the pools are at work."""
        self._start_batch()
        time.sleep(self.rng.uniform(0, KILL_DELAY_MAX_S))
        event(self)
        self.counts[event.__name__] += 1
        assert self.checker.work(self.broker, 5, UNKEYED)
        assert self.producer.wait(DEADLINE_S) == 0, self.producer.errors()
        for pool in self.pools:
            assert pool.poll() is None, pool.errors()

    def use_every_pool(self):
        """After a restart, a pool opens its connection for acks only when it needs it."""
        earlier = {pool: pool.output() for pool in self.pools}

        def all_have_worked():
            self.run_step(Soak.pause)
            return all(pool.output() != output for pool, output in earlier.items())

        wait_until(all_have_worked, "every pool to get work")

    def wait_until_idle(self):
        def is_idle():
            totals = self.totals()
            return totals["records"] == 0 and totals["waiters"] == POOLS

        wait_until(is_idle, "the pools to finish all work")

    def totals(self):
        return stats(self.connection, QUEUE)

    def close(self):
        """Returns the records that ran with success, and the dead letters."""
        for pool in self.pools:
            pool.terminate()
            assert pool.wait(DEADLINE_S) == 0, pool.errors()
        self.drain_dead_letters()
        assert records(self.connection, DEAD) == []
        done = [line for pool in self.all_pools for line in pool.output().split("\n")[:-1]]
        return done, (self.folder / "dead").read_text().split()

    def kill_broker(self):
        self.connection.close()
        self.connection = self.broker.restart(kill=True).connect()
        self.checker.check(self.broker)

    def kill_pool(self):
        """Never the first, so that a leak in it has time to show."""
        index = self.rng.randrange(1, POOLS)
        self.pools[index].kill_group()
        self.pools[index] = self._start_pool()

    def kill_producer(self):
        self.producer.kill_group()
        self._start_producer()

    def abandon_requests(self):
        for request in (("ADMIN.BACKUP",), ("QUEUE.LEASE", "idle", "WAIT", 60_000)):
            connection = self.broker.connect()
            connection.send(*request)
            connection.close()

    def run_listings(self):
        for command in (("ls",), ("peek", QUEUE), ("leases", QUEUE), ("clients",)):
            self.broker.cli(*command)

    def pause(self):
        self.broker.cli("pause", QUEUE)
        self.broker.cli("resume", QUEUE)

    def redrive(self):
        self.connection.call("QUEUE.MOVE", DEAD, QUEUE)

    def drain_dead_letters(self):
        self.broker.cli("drain", DEAD, "--out", self.folder / "dead", "--append")

    def back_up(self):
        self.broker.cli("backup", self.folder / "backup")
        (self.folder / "backup").unlink()

    def verify(self):
        self.broker.cli("verify")

    def compact(self):
        self.broker.cli("compact")

    def reload(self):
        self.broker.process.send_signal(signal.SIGHUP)

    def _start_pool(self):
        self.all_pools.append(self.broker.spawn("work", QUEUE, "-j", 2, *RETRY_FLAGS, "--", *JOB))
        return self.all_pools[-1]

    def _start_batch(self):
        numbers = range(len(self.pushed), len(self.pushed) + BATCH_RECORDS)
        self.batch = [f"{'bad' if self.rng.random() < BAD_SHARE else 'good'}-{number}"
                      for number in numbers]
        self.pushed += self.batch
        (self.folder / "batch").write_text("\n".join(self.batch))
        self._start_producer()

    def _start_producer(self):
        self.producer = self.broker.spawn("push", QUEUE, self.folder / "batch", "--key",
                                          self.batch[0], "--block-records", 4, *RETRY_FLAGS)
