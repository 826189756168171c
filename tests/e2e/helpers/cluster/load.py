"""Producers, workers and readers on one queue of a cluster, which record a History."""

import contextlib
import hashlib
import itertools
import random
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from helpers.cluster.client import PATIENT_S, TIMEOUT_S, Client, has_not_run, read_answers
from helpers.cluster.history import (DONE, IN_DOUBT, STALE, Ack, History, Lease, Push, Read, Record,
                                     Return, violations)
from helpers.harness import BLOCKQ, DAY_MS, LONG, SEED, in_background, wait_until
from helpers.queues import peek_all, records_by_index
from helpers.wire import DEADLINE_S, ReplyError

QUEUE = "load"
RECORDS = 4

PACE_S = 0.02 if LONG else 0.08

# The clients of each role: their timeout, and whether they go through followers.
ROUTES = ((TIMEOUT_S, False), (TIMEOUT_S, True), (PATIENT_S, True))

# Workers leave this many blocks alone, so that there is a backlog during every fault.
BACKLOG = 200 if LONG else 30

# Above this many, producers rest for some steps after each push, so that the disks do not fill.
BACKLOG_MAX, RESTING_STEPS = 3 * BACKLOG, 8

# A block of the large records is above etcd's limit for a request.
RECORD_BYTES, LARGE_RECORD_BYTES, LARGE_ONE_IN = 500, 512 * 1024, 400 if LONG else 200

UNKEYED_SHARE = 0.2
RESENT_SHARE = 0.05
PIPELINED_SHARE, PIPELINE_LENGTH = 0.1, 4
GROUPED_SHARE, GROUPS = 0.3, 16

# The long leases outlast a failover. Some leases are acked late, and some never.
TTLS_S = (0.3, 10)
LATE_SHARE, LATE_S = 0.05, 4
ABANDONED_SHARE = 0.02

# The ways to lease, of which the first is all that release 1.0 has.
LEASE_OPTIONS = (("COUNT", 4), ("MAX", 3), ("MAX", 30), ("MAX", 2, "EACH"))

# Of so many leases, some records are nacked or released, with one of these delays.
RETURNED_SHARE = 0.3
DELAYS_S = (0, 0.5, 3)

FINDINGS_SHOWN = 5

CLI_QUEUE = "fed"
PUSH_PACE_S = 0.05 if LONG else 0.2


def records_of(name):
    source = hashlib.shake_128(name.encode())
    large = int.from_bytes(source.digest(4)) % LARGE_ONE_IN == 0
    padding = source.digest(LARGE_RECORD_BYTES if large else RECORD_BYTES)
    return [f"{name} {index} ".encode() + padding * (index > 0) for index in range(RECORDS)]


def records_in(reply):
    """Of a lease or a peek."""
    contents = records_by_index(reply)
    name = next(iter(contents.values())).partition(b" ")[0].decode()
    assert contents.items() <= dict(enumerate(records_of(name))).items(), \
        f"block {reply['block']} is not as it was pushed"
    return [Record(name, int(reply["block"]), index) for index in contents]


def read_of(sent, replied, stats):
    assert stats["pushed"] % RECORDS == 0, stats
    return Read(sent, replied, stats["pushed"] // RECORDS, stats["acked"])


def outcome_of(client, reply):
    if isinstance(reply, ReplyError):
        return IN_DOUBT if client.in_doubt else STALE
    return DONE


def naming(leases):
    return ("RECORDS", *sorted(lease.index for lease in leases))


def all_blocks(cluster, queue):
    with contextlib.closing(Client(cluster.brokers, random.Random(SEED), DEADLINE_S)) as client:
        yield from peek_all(lambda *request: client.call(*request)[2], queue, 100)


class Load:
    """Runs until finish() or close(). While `by_record` is off, release 1.0 can serve it."""

    def __init__(self, cluster, seed, by_record=True):
        self.cluster = cluster
        self.by_record = by_record
        self.history = History(RECORDS)
        self.numbers = itertools.count()
        self.forwarded = None  # after finish(), the count of replies that came through followers
        self.stopping = threading.Event()
        cluster.leader().call("QUEUE.SET", QUEUE, "dedup-window", DAY_MS, "max-deliveries", 0)

        plans = [*itertools.product((self._produce, self._work), ROUTES),
                 *itertools.product([self._read], ROUTES[:2])]
        self.pool = ThreadPoolExecutor(len(plans))
        self.clients = [self.pool.submit(self._run, *plan, random.Random(f"{seed}/{number}"))
                        for number, plan in enumerate(plans)]

    def wait_for_pushes(self, count=1):
        """Until that many new pushes are confirmed. Returns the time of the first reply."""
        since = time.monotonic()
        start = max(0, len(self.history.pushes) - 1000)

        def times():
            for client in self.clients:
                assert not client.done(), client.result()
            found = [push.replied for push in self.history.pushes[start:] if push.sent > since]
            return len(found) >= count and found

        return min(wait_until(times, "pushes to be confirmed"))

    @contextlib.contextmanager
    def stale_connection(self, broker, forwards):
        """Gives a function that sends requests on a connection that is older than a fault.

        They wait there for a leader that does not know yet that it is deposed. Whatever it has
        answered at the end goes into the history.
        """
        name, ttl, sent = f"stale-{next(self.numbers)}", max(TTLS_S), []
        with contextlib.closing(broker.session(forwards=forwards)) as connection:
            def send_requests():
                sent.append(time.monotonic())
                with contextlib.suppress(OSError):
                    connection.send("QUEUE.STATS", QUEUE)
                    connection.send("QUEUE.LEASE", QUEUE, "TTL", ttl * 1000)
                    connection.send("QUEUE.PUSH", QUEUE, "RECORDS", *records_of(name))

            yield send_requests
            read, leased, pushed = ((*sent, *answer) for answer in read_answers(connection, 3))
        if isinstance(read[-1], dict):
            self.history.reads.append(read_of(*read))
        if isinstance(leased[-1], list):
            self._note_leases(ttl, *leased)
        self._note_first_try(name, *pushed)

    def finish(self):
        """Stops the clients, notes what the cluster holds, and runs the checker."""
        self.close()
        self.forwarded = sum(client.result() for client in self.clients)

        self.history.left = [record for block in all_blocks(self.cluster, QUEUE)
                             for record in records_in(block)]
        with contextlib.closing(Client(self.cluster.brokers, random.Random(SEED))) as client:
            self.history.totals = read_of(*client.call("QUEUE.STATS", QUEUE))

        found = violations(self.history)
        assert not found, "\n".join(f"{check} ({len(texts)}): {text}" for check, texts
                                    in found.items() for text in texts[:FINDINGS_SHOWN])
        return self.history

    def close(self):
        self.stopping.set()
        self.pool.shutdown()

    def _run(self, role, route, rng):
        """A role is a generator, which yields between its steps."""
        with contextlib.closing(Client(self.cluster.brokers, rng, *route)) as client:
            for _ in role(client, rng):
                if self.stopping.wait(rng.uniform(0, 2 * PACE_S)):
                    break
        return client.forwarded

    def _produce(self, client, rng):
        """It never sends again a push that has no key or was refused, so those must not recur."""
        keyed = []
        while True:
            count = PIPELINE_LENGTH if rng.random() < PIPELINED_SHARE else 1
            pushes = {f"push-{next(self.numbers)}": rng.random() > UNKEYED_SHARE
                      for _ in range(count)}
            for name in pushes:
                if self.by_record and rng.random() < GROUPED_SHARE:
                    self.history.groups[name] = f"group-{rng.randrange(GROUPS)}"

            answers = client.try_once(*itertools.starmap(self._push_request, pushes.items()))
            blocks, resent = [], []
            for name, (sent, replied, reply) in zip(pushes, answers):
                self._note_first_try(name, sent, replied, reply)
                if isinstance(reply, dict):
                    blocks.append(int(reply["block"]))
                    keyed += [name] * pushes[name]
                elif reply is None and pushes[name]:
                    resent.append(name)
            if len(blocks) > 1:
                self.history.pipelines.append(blocks)

            if keyed and rng.random() < RESENT_SHARE:
                resent.append(rng.choice(keyed))
            for name in resent:
                self._note_push(name, *client.call(*self._push_request(name, has_key=True)))
            yield from range(RESTING_STEPS if self._backlog() > BACKLOG_MAX else 1)

    def _backlog(self):
        """In blocks, as of the latest read."""
        return sum(read.pushed - read.acked / RECORDS for read in self.history.reads[-1:])

    def _push_request(self, name, has_key):
        key = ("KEY", name) if has_key else ()
        group = ("GROUP", self.history.groups[name]) if name in self.history.groups else ()
        return "QUEUE.PUSH", QUEUE, *key, *group, "RECORDS", *records_of(name)

    def _work(self, client, rng):
        held = []
        while True:
            if self._backlog() > BACKLOG:
                ttl = rng.choice(TTLS_S)
                options = rng.choice(LEASE_OPTIONS) if self.by_record else LEASE_OPTIONS[0]
                answer = client.call("QUEUE.LEASE", QUEUE, "TTL", int(ttl * 1000), *options)
                for leases, token in self._note_leases(ttl, *answer):
                    delay = rng.uniform(0, LATE_S) if rng.random() < LATE_SHARE else 0
                    if rng.random() > ABANDONED_SHARE:
                        held.append((leases[0].replied + delay, leases, token))
            held.sort()
            while held and held[0][0] <= time.monotonic():
                self._settle(client, rng, *held.pop(0)[1:])
            yield

    def _read(self, client, rng):
        while True:
            self.history.reads.append(read_of(*client.call("QUEUE.STATS", QUEUE)))
            yield

    def _settle(self, client, rng, leases, token):
        if not self.by_record or rng.random() > RETURNED_SHARE:
            self._ack(client, leases, token, names_them=rng.random() < 0.5)
            return

        # In a group, a nack also gives back the records behind those that it names.
        count = rng.randint(1, len(leases))
        is_ordered = leases[0].name in self.history.groups
        returned = leases[-count:] if is_ordered else rng.sample(leases, count)
        self._give_back(client, returned, token, rng.random() < 0.5, rng.choice(DELAYS_S))
        if others := [lease for lease in leases if lease not in returned]:
            self._ack(client, others, token, names_them=True)

    def _ack(self, client, leases, token, names_them):
        """If it names none, a late ack finishes only those that nobody has leased since."""
        options = naming(leases) if names_them else ()
        sent = time.monotonic()
        _, replied, reply = client.call("QUEUE.ACK", QUEUE, token, *options)
        outcome = outcome_of(client, reply)
        if outcome == DONE and not names_them and not leases[0].is_live_at(replied):
            outcome = IN_DOUBT if self.by_record and len(leases) > 1 else DONE
        self.history.acks += [Ack(sent, replied, lease, outcome) for lease in leases]

    def _give_back(self, client, leases, token, is_nack, delay):
        sent = time.monotonic()
        _, replied, reply = client.call("QUEUE.NACK" if is_nack else "QUEUE.RELEASE", QUEUE, token,
                                        "DELAY", int(delay * 1000), *naming(leases))
        self.history.returns += [Return(sent, replied, lease, outcome_of(client, reply), is_nack,
                                        delay) for lease in leases]

    def _note_first_try(self, name, sent, replied, reply):
        if has_not_run(reply):
            self.history.refused.append(name)
        elif reply is not None:
            self._note_push(name, sent, replied, reply)

    def _note_push(self, name, sent, replied, reply):
        self.history.pushes.append(Push(sent, replied, name, int(reply["block"]),
                                        bool(reply["duplicate"])))

    def _note_leases(self, ttl, sent, replied, reply):
        """Returns, for each token, the Lease of each of its records."""
        leases = [[Lease(sent, replied, name, block, each["deliveries"], ttl, index)
                   for name, block, index in records_in(each)] for each in reply]
        self.history.leases += list(itertools.chain(*leases))
        return zip(leases, (each["token"] for each in reply))


class CliProducer:
    def __init__(self, cluster, node, *options, program=BLOCKQ):
        self.cluster = cluster
        self.process = node.programs.spawn(program, "push", CLI_QUEUE, *options, bufsize=0,
                                           stdin=subprocess.PIPE,
                                           env={"BLOCKQ_CONFIG": cluster.config})
        self.lines = []
        self.feeding = contextlib.ExitStack()
        self.feeding.callback(self.process.stdin.close)
        self.feeding.enter_context(in_background(self._feed))

    def finish(self):
        """Each line must be in the queue once, and in order. Returns how many there are."""
        self.close()
        result = self.process.finish()
        assert result.returncode == 0, result.stderr
        stored = [line for block in all_blocks(self.cluster, CLI_QUEUE)
                  for line in block["records"]]
        assert stored == self.lines
        return len(stored)

    def close(self):
        self.feeding.close()

    def _feed(self, number):
        time.sleep(PUSH_PACE_S)
        assert self.process.poll() is None, self.process.errors()
        self.lines.append(b"%d" % number)
        self.process.feed(self.lines[-1] + b"\n")
