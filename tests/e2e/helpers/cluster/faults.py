"""Faults for three brokers and three members of etcd, each on a host of its own.

Each waits until it has had its effect, and undoes itself. Unless it says otherwise, pushes must be
confirmed while it lasts.
"""

import contextlib
import itertools
import time
from collections import defaultdict

from helpers.cluster.brokers import MAIN, shard_status
from helpers.cluster.client import Client
from helpers.cluster.etcd import PROBE_PAUSE_S
from helpers.harness import MIB, wait_until
from helpers.wire import DEADLINE_S, ReplyError

# The pushes that show that the cluster serves.
PUSHES_NEEDED = 5

# From well within the silence that deposes a leader to just past it.
BRIEF_S = (0.2, 2)

# The shard must hold this much, so that a copy has several pages.
BALLAST_MIB = 16

# Slow enough that a follower has said that it is full before its reserve is used up.
FILLER_BYTES, FILLER_PAUSE_S = MIB // 2, 0.05

BROKER_FAULTS = ("kill", "pause", "black hole")
PAIRS = list(itertools.product(
    itertools.product(["leader"], BROKER_FAULTS),
    [*itertools.product(["follower"], BROKER_FAULTS),
     *itertools.product(["etcd's leader"], ("kill", "black hole"))]))


class Faults:
    def __init__(self, cluster, network, disks, load, rng):
        """`disks` has the SmallDisk of each broker."""
        self.cluster = cluster
        self.etcd = cluster.etcd
        self.network = network
        self.disks = disks
        self.load = load
        self.rng = rng
        self.seconds = defaultdict(list)  # by kind, how long each took, with the recovery
        self.outages = defaultdict(list)  # by cause, the seconds until the next confirmed push
        self.pairs = itertools.cycle(rng.sample(PAIRS, len(PAIRS)))

    def inject(self, fault):
        """Then waits until the cluster is whole again."""
        start = time.monotonic()
        self.leader = self.cluster.leader()
        self.follower = self.rng.choice([broker for broker in self.cluster.brokers
                                         if broker is not self.leader])
        print(f"{start:.2f}, {time.strftime('%T', time.gmtime())}: {fault.__name__},",
              f"while {self.leader.address} leads and {self.follower.address} follows")
        fault(self)

        self.network.heal()
        for broker in self.cluster.brokers:
            if broker.paused:
                broker.resume()
        self.etcd.start()
        for broker in self.cluster.brokers:
            if broker.process is None:
                broker.start()
        self.cluster.followers()
        self.load.wait_for_pushes(PUSHES_NEEDED)
        self.seconds[fault.__name__].append(time.monotonic() - start)

    def kill_leader(self):
        start = time.monotonic()
        self.leader.kill()
        self._time_outage("SIGKILL", start)

    def pause_leader(self):
        with self._stale_connection() as send_requests:
            start = time.monotonic()
            self.leader.pause()
            self._time_outage("SIGSTOP", start)
            self._await_successor()
            send_requests()
            self.leader.resume()

    def pause_leader_briefly(self):
        """Nothing need be confirmed."""
        self.leader.pause()
        time.sleep(self.rng.uniform(*BRIEF_S))
        self.leader.resume()

    def cut_leader_from_etcd(self):
        self._depose([self.leader.node], self._etcd_hosts())

    def cut_leader_from_etcd_briefly(self):
        """Nothing need be confirmed. What the leader had sent to etcd can arrive late."""
        self.network.cut([self.leader.node], self._etcd_hosts())
        time.sleep(self.rng.uniform(*BRIEF_S))

    def cut_leader_into_minority(self):
        minority = [self.leader.node, self.rng.choice(self._etcd_hosts())]
        self._depose(minority, self._all_but(*minority, self.network.clients))

    def black_hole_leader(self):
        self._depose([self.leader.node], self._all_but(self.leader.node), "a black hole")

    def black_hole_first_etcd_address(self):
        """A broker that starts meanwhile must get past it."""
        self._black_hole(self.etcd.members[0].node)
        self.follower.restart(kill=True)
        self.cluster.followers()
        self.load.wait_for_pushes(PUSHES_NEEDED)

    def cut_follower_from_leader(self):
        self.network.cut([self.follower.node], [self.leader.node])
        time.sleep(self.rng.uniform(*BRIEF_S))
        self.load.wait_for_pushes(PUSHES_NEEDED)

    def cut_follower_from_etcd(self):
        self.network.cut([self.follower.node], self._etcd_hosts())
        wait_until(lambda: self.follower.address not in self.cluster.members(MAIN, self.leader),
                   "the follower to drop out", pause=PROBE_PAUSE_S)
        self.load.wait_for_pushes(PUSHES_NEEDED)

    def cut_leader_from_clients(self):
        """It stays the leader, so pushes are confirmed only through followers."""
        self.network.cut([self.leader.node], [self.network.clients])
        self.load.wait_for_pushes(PUSHES_NEEDED)

    def kill_etcd_follower(self):
        leader = self.etcd.leader()
        self.rng.choice([each for each in self.etcd.members if each is not leader]).kill()
        self.load.wait_for_pushes(PUSHES_NEEDED)

    def kill_etcd_leader(self):
        self.etcd.leader().kill()
        self.load.wait_for_pushes(PUSHES_NEEDED)

    def kill_etcd_quorum(self):
        """Nothing may be confirmed, and the leader must step down."""
        for member in self.rng.sample(self.etcd.members, 2):
            member.kill()
        lost = time.monotonic()
        wait_until(lambda: self.leader.role() == b"replica", "the leader to step down",
                   pause=PROBE_PAUSE_S)
        assert [push for push in self.load.history.pushes if push.sent > lost] == []

    def kill_everything(self):
        for broker in self.cluster.brokers:
            broker.kill()
        self.etcd.kill()

    def wipe_follower(self):
        self.cluster.wipe(self.follower)
        self.load.wait_for_pushes(PUSHES_NEEDED)

    def wipe_leader(self):
        """It is back before its lease has run out, at the same address and with nothing."""
        self.cluster.wipe(self.leader).start()
        self.load.wait_for_pushes(PUSHES_NEEDED)

    def fill_follower(self):
        """Once its store has no room left either, pushes must be refused, and acks go on."""
        foreign = self.disks[self.follower].fill()
        push = ("QUEUE.PUSH", "filler", "RECORDS", bytes(FILLER_BYTES))
        with contextlib.closing(Client(self.cluster.brokers, self.rng, DEADLINE_S)) as client:
            wait_until(lambda: f"{self.follower.address} is full" in str(client.try_once(push)),
                       "pushes to be refused", pause=FILLER_PAUSE_S)
            for lease in client.call("QUEUE.LEASE", "filler")[-1]:
                client.call("QUEUE.ACK", "filler", lease["token"])
            foreign.unlink()
            client.call("BLOCK.DELETE", "filler", 0, "COUNT", 10**9)

    def kill_leader_during_copy(self):
        """The follower is held in the middle of its copy, which it must finish from another."""
        def is_copying():
            clients = self.leader.call("ADMIN.CLIENTS")["clients"]
            return any(client["client"] == b"blockqd copy" and client["command"] == b"CLUSTER.COPY"
                       for client in clients)

        def has_copied():
            return "and now follows" in self.follower.process.errors()

        def interrupt_copy():
            self.cluster.wipe(self.follower).start()
            wait_until(lambda: is_copying() or has_copied(), "the copy to begin")
            self.follower.pause()
            return not has_copied()

        wait_until(lambda: shard_status(self.leader)["log-bytes"] < BALLAST_MIB * MIB,
                   "the log to be trimmed", pause=PROBE_PAUSE_S)
        wait_until(interrupt_copy, "a copy that is not over at once")
        self.leader.kill()
        self.follower.resume()
        self.load.wait_for_pushes(PUSHES_NEEDED)
        wait_until(has_copied, "the copy to end")

    def two_at_once(self):
        """One fault of the leader, and one of a follower or of etcd, in either order."""
        pair = next(self.pairs)
        print(*(f"    {victim}: {how}" for victim, how in pair), sep="\n")
        victims = {"leader": self.leader, "follower": self.follower,
                   "etcd's leader": self.etcd.leader()}
        ways = {"kill": lambda victim: victim.kill(), "pause": lambda victim: victim.pause(),
                "black hole": lambda victim: self._black_hole(victim.node)}
        for victim, how in self.rng.sample(pair, len(pair)):
            ways[how](victims[victim])
        self.load.wait_for_pushes(PUSHES_NEEDED)

    def hand_over(self):
        def done():
            try:
                return self.cluster.leader().call("CLUSTER.HANDOVER", "TO", self.follower.address)
            except ReplyError as error:
                assert error.word in ("CONFLICT", "NOTLEADER"), error
                return None

        assert wait_until(done, "the handover").decode() == self.follower.address

    def _etcd_hosts(self):
        return [member.node for member in self.etcd.members]

    def _all_but(self, *hosts):
        return [host for host in self.network.hosts if host not in hosts]

    def _black_hole(self, host):
        self.network.cut([host], self._all_but(host))

    def _stale_connection(self):
        return self.load.stale_connection(self.leader, forwards=self.rng.random() < 0.5)

    def _time_outage(self, cause, start):
        self.outages[cause].append(self.load.wait_for_pushes() - start)

    def _await_successor(self):
        self.cluster.leader(other_than=self.leader)
        self.load.wait_for_pushes(PUSHES_NEEDED)

    def _depose(self, these, those, timed_as=None):
        with self._stale_connection() as send_requests:
            start = time.monotonic()
            self.network.cut(these, those)
            if timed_as:
                self._time_outage(timed_as, start)
            self._await_successor()
            send_requests()
            self.network.heal()


# How often each kind comes: in the short form, and in the long form.
KINDS = {
    Faults.kill_leader: (1, 50),
    Faults.pause_leader: (1, 20),
    Faults.pause_leader_briefly: (0, 16),
    Faults.cut_leader_from_etcd: (1, 12),
    Faults.cut_leader_from_etcd_briefly: (0, 16),
    Faults.cut_leader_into_minority: (1, 10),
    Faults.cut_leader_from_clients: (1, 12),
    Faults.black_hole_leader: (0, 20),
    Faults.black_hole_first_etcd_address: (1, 8),
    Faults.cut_follower_from_leader: (0, 10),
    Faults.cut_follower_from_etcd: (1, 6),
    Faults.kill_etcd_follower: (0, 10),
    Faults.kill_etcd_leader: (1, 8),
    Faults.kill_etcd_quorum: (1, 5),
    Faults.kill_everything: (0, 5),
    Faults.wipe_follower: (0, 10),
    Faults.wipe_leader: (1, 10),
    Faults.fill_follower: (1, 12),
    Faults.kill_leader_during_copy: (1, 15),
    Faults.two_at_once: (1, 30),
    Faults.hand_over: (1, 15),
}
