"""Faults for three brokers and three members of etcd, each on a host of its own.

Each waits until it has had its effect, and undoes itself. Unless it says otherwise, pushes must be
confirmed while it lasts.
"""

import time
from collections import Counter, defaultdict

from helpers.cluster.brokers import MAIN
from helpers.cluster.etcd import PROBE_PAUSE_S
from helpers.harness import LONG, wait_until
from helpers.wire import ReplyError

# The pushes that show that the cluster serves.
PUSHES_NEEDED = 20 if LONG else 5

# From well within a leader's lease of 3 s to just past it.
BRIEF_S = (0.5, 4)


class Faults:
    def __init__(self, cluster, network, load, rng):
        self.cluster = cluster
        self.etcd = cluster.etcd
        self.network = network
        self.load = load
        self.rng = rng
        self.counts = Counter()
        self.outages = defaultdict(list)  # by signal, the seconds until the next confirmed push

    def inject(self, fault):
        """Then waits until the cluster has recovered, so that no two faults overlap."""
        self.leader = self.cluster.leader()
        self.follower = self.rng.choice(self.cluster.followers())
        print(f"{time.monotonic():.2f}, {time.strftime('%T', time.gmtime())}: {fault.__name__},",
              f"while {self.leader.address} leads")
        fault(self)

        self.network.heal()
        self.etcd.start()
        for broker in self.cluster.brokers:
            if broker.process is None:
                broker.start()
        self.cluster.followers()
        self.load.wait_for_pushes(PUSHES_NEEDED)
        self.counts[fault.__name__] += 1

    def kill_leader(self):
        start = time.monotonic()
        self.leader.kill()
        self._time_outage("SIGKILL", start)

    def pause_leader(self):
        with self.load.stale_connection(self.leader) as send_requests:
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
        self._depose(minority, [host for host in self.network.hosts
                                if host not in (*minority, self.network.clients)])

    def cut_follower_from_etcd(self):
        self.network.cut([self.follower.node], self._etcd_hosts())
        wait_until(lambda: self.follower.address not in self.cluster.members(MAIN, self.leader),
                   "the follower to drop out", pause=PROBE_PAUSE_S)
        self.load.wait_for_pushes(PUSHES_NEEDED)

    def cut_leader_from_clients(self):
        """Nothing can be confirmed, as it stays the leader. Its replies get lost."""
        self.network.cut([self.leader.node], [self.network.clients])
        assert self.leader.role() is None, "the cut has had no effect"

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

    def _time_outage(self, signal, start):
        self.outages[signal].append(self.load.wait_for_pushes() - start)

    def _await_successor(self):
        self.cluster.leader(other_than=self.leader)
        self.load.wait_for_pushes(PUSHES_NEEDED)

    def _depose(self, these, those):
        with self.load.stale_connection(self.leader) as send_requests:
            self.network.cut(these, those)
            self._await_successor()
            send_requests()
            self.network.heal()


MAIN_KINDS = (Faults.kill_leader, Faults.pause_leader, Faults.cut_leader_from_etcd,
              Faults.cut_leader_into_minority, Faults.cut_follower_from_etcd,
              Faults.cut_leader_from_clients, Faults.kill_etcd_leader, Faults.kill_etcd_quorum,
              Faults.wipe_leader, Faults.hand_over)
FURTHER_KINDS = (Faults.pause_leader_briefly, Faults.cut_leader_from_etcd_briefly,
                 Faults.kill_etcd_follower, Faults.kill_everything, Faults.wipe_follower)
