"""A cluster of real brokers on real etcd. The fixtures in cluster/conftest.py hand them out.

    first, second, third = (cluster.add() for _ in range(3))
    cluster.leader().kill()
    cluster.leader().connect(protocol=3).call("QUEUE.PUSH", "jobs", "RECORDS", "one")
    cluster.wait_identical()
"""

import contextlib
import hashlib
import random
import secrets
import shutil
import signal

from helpers.cluster.etcd import PROBE_PAUSE_S, PROBE_S, Authority, Etcd
from helpers.cluster.network import Loopback
from helpers.harness import Broker, CommandLine, strict_tls, wait_until
from helpers.queues import Queues
from helpers.wire import DEADLINE_S, Connection, ReplyError

MAIN = "main"

# A shard's log then holds 4 MiB.
SMALL_QUOTA = ("--etcd-quota", "16MiB")


class Member(Broker):
    """A broker of a cluster. The flags of start() and restart() come on top of the cluster's."""

    def __init__(self, cluster, shard, node, data):
        super().__init__(node.programs, data)
        self.cluster = cluster
        self.shard = shard
        self.node = node
        self.host = node.address
        self.port = node.reserve_port()
        self.ca = cluster.authority.ca
        self.own_flags = ()
        self.paused = False

    @property
    def token(self):
        return self.cluster.token

    def try_start(self, *flags, **options):
        self.own_flags = flags or self.own_flags
        self.paused = False
        certificate, key = self.cluster.authority.pair(self.host)
        usual = {"--etcd": self.cluster.etcd.urls, "--shard": self.shard, "--tls-ca": self.ca,
                 "--tls-cert": certificate, "--tls-key": key, "--http": f"{self.host}:0",
                 "--admin-token": self.cluster.token_file}
        words = [word for pair in usual.items() if pair[0] not in self.own_flags for word in pair]
        return super().try_start(*words, *self.own_flags, **options)

    def pause(self):
        self.paused = True
        self.process.send_signal(signal.SIGSTOP)

    def resume(self):
        self.process.send_signal(signal.SIGCONT)
        self.paused = False

    def dial(self):
        return self.node.dial(self.port)

    def session(self, timeout=DEADLINE_S, forwards=False):
        """A RESP3 connection that is the caller's to close. By default it takes redirects."""
        channel = self.cluster.tls.wrap_socket(self.node.dial(self.port, timeout),
                                               server_hostname=self.host)
        with contextlib.ExitStack() as on_failure:
            connection = on_failure.enter_context(contextlib.closing(Connection(channel)))
            connection.hello = connection.call("HELLO", 3, "AUTH", "default", self.token)
            if not forwards:
                connection.pipeline(["CLUSTER.FORWARD", 0])  # release 1.0 refuses it
            on_failure.pop_all()
        return connection

    def call(self, *request):
        """One request, on a connection of its own, as NOTLEADER ends a connection."""
        with contextlib.closing(self.session()) as connection:
            return connection.call(*request)

    def assert_running(self):
        assert self.process.poll() is None, f"blockqd has exited:\n{self.log()}"

    def leads(self):
        return self.role() == b"master"

    def role(self):
        """As HELLO has it, or None if it is silent, as a leader is that waits for etcd."""
        self.assert_running()
        try:
            with contextlib.closing(self.session(PROBE_S)) as connection:
                return connection.hello["role"]
        except (OSError, EOFError):
            return None

    def fingerprint(self):
        """Its last commit and a hash of its rows. None if it has none, or moved on meanwhile."""
        rows, commits, cursor = hashlib.sha256(), set(), ()
        try:
            with contextlib.closing(self.session()) as connection:
                while cursor != ("FROM", None) and len(commits) <= 1:
                    page = connection.call("CLUSTER.COPY", *cursor)
                    rows.update(page["rows"])
                    commits.add(page["group"])
                    cursor = ("FROM", page["next"])
        except (ReplyError, EOFError):
            return None
        return (commits.pop(), rows.hexdigest()) if len(commits) == 1 else None

    def close(self):
        if self.paused and self.process is not None:
            self.resume()
        print(f"--- {self.address}, of {self.shard}")
        super().close()

    def _hold_port(self):
        """Its node holds the port."""


class Cluster(CommandLine):
    def __init__(self, programs, folder):
        """It has no etcd until start_etcd()."""
        self.programs = programs
        self.folder = folder
        self.loopback = Loopback(programs)
        self.authority = Authority(programs, folder / "tls")
        self.authority.pair(self.loopback.address)
        self.tls = strict_tls(self.authority.ca)
        self.token = secrets.token_hex(32)
        self.token_file = folder / "admin.token"
        self.token_file.touch(0o600)
        self.token_file.write_text(self.token + "\n")
        self.etcds = []
        self.brokers = []

    @property
    def etcd(self):
        return self.etcds[0]

    def start_etcd(self, members=1, flags=(), nodes=None):
        """The first is the cluster's. The `urls` of a further one suit --log-etcd."""
        folder = self.folder / f"etcd-{len(self.etcds)}"
        self.etcds.append(Etcd(self.authority, folder, nodes or [self.loopback] * members, flags))
        return self.etcds[-1].start()

    def new(self, shard=MAIN, data=None, node=None):
        """A broker that is not started yet."""
        data = data or self.folder / f"broker-{len(self.brokers)}"
        self.brokers.append(Member(self, shard, node or self.loopback, data))
        return self.brokers[-1]

    def add(self, shard=MAIN, *flags, data=None, node=None, **options):
        """A broker that listens. It may not have reached etcd yet."""
        return self.new(shard, data, node).start(*flags, **options)

    def add_shard(self, shard=MAIN, *flags, count=3):
        """That many brokers, once they all lead or follow. The leader comes first."""
        for _ in range(count):
            self.add(shard, *flags)
        followers = self.followers(shard)
        return [self.leader(shard), *followers]

    def running(self, shard=None):
        """The brokers that are started and not paused."""
        return [broker for broker in self.brokers if shard in (None, broker.shard)
                and broker.process is not None and not broker.paused]

    def leader(self, shard=MAIN, other_than=None):
        """Waits for a broker that serves."""
        def find():
            return next((broker for broker in self.running(shard)
                         if broker is not other_than and broker.leads()), None)

        return wait_until(find, f"a leader of {shard}", pause=PROBE_PAUSE_S)

    def followers(self, shard=MAIN, timeout=DEADLINE_S):
        """Waits until every running broker of the shard but its leader follows."""
        def find():
            leader = self.leader(shard)
            others = [broker for broker in self.running(shard) if broker is not leader]
            roles = {address: row["role"] for address, row in self.members(shard, leader).items()}
            return all(roles.get(other.address) == b"follower" for other in others) and [others]

        return wait_until(find, f"the brokers of {shard} to follow", timeout, PROBE_PAUSE_S)[0]

    def status(self, broker=None):
        """CLUSTER.STATUS of that broker, or of the first that runs."""
        def ask():
            asked = broker or self.running()[0]
            try:
                return asked.call("CLUSTER.STATUS")
            except ReplyError as error:
                assert error.word == "NOTLEADER", error
            except (EOFError, ConnectionResetError):  # as from a leader that was just deposed
                asked.assert_running()
            return None

        return wait_until(ask, "the cluster's status")

    def members(self, shard=MAIN, broker=None):
        """The shard's rows of that status, by address. While two have one address, neither."""
        rows = [row for each in self.status(broker)["shards"] if each["name"] == shard.encode()
                for row in each["members"]]
        addresses = [row["address"] for row in rows]
        return {row["address"].decode(): row for row in rows
                if addresses.count(row["address"]) == 1}

    def wipe(self, broker):
        """Kills it if it runs, and removes its data. start() then makes it a new member."""
        if broker.process is not None:
            broker.kill()
        shutil.rmtree(broker.data)
        return broker

    def wait_identical(self, shard=MAIN, timeout=DEADLINE_S):
        """Waits until the running brokers are at one commit, where their rows must be equal."""
        def at_one_commit():
            found = [broker.fingerprint() for broker in self.running(shard)]
            return all(found) and len({commit for commit, _ in found}) == 1 and found

        found = wait_until(at_one_commit, f"the brokers of {shard} to be at one commit", timeout)
        assert len(set(found)) == 1, f"the replicas of {shard} differ: {found}"

    @property
    def addresses(self):
        return ",".join(broker.address for broker in self.brokers)

    @property
    def config(self):
        """A client.conf that names every broker so far, running or not."""
        path = self.folder / f"client-{len(self.brokers)}.conf"
        if not path.exists():
            path.write_text(f"address = {self.addresses}\nca = {self.authority.ca}\n"
                            f"token-file = {self.token_file}\n")
        return path

    def close(self):
        """Every broker that runs must stop cleanly. The data goes, as it is large; logs stay."""
        with contextlib.ExitStack() as last_first:
            last_first.callback(shutil.rmtree, self.folder)
            last_first.callback(self.loopback.close)
            for etcd in self.etcds:
                last_first.callback(etcd.kill)
            for broker in reversed(self.brokers):
                last_first.callback(broker.close)


def assign(owner, prefix, shard):
    """Gives a zone away, and waits until every running broker knows."""
    assert owner.call("CLUSTER.ASSIGN", prefix, shard) == "OK"
    wait_until(lambda: all(each.call("CLUSTER.MAP")["zones"] == owner.call("CLUSTER.MAP")["zones"]
                           for each in owner.cluster.running()), "the new map")


def add_second_shard(cluster, prefix, *flags, count=1):
    """The leader of a shard that holds the prefix, once all brokers know of both leaders."""
    second, *_ = cluster.add_shard("second", "--replicas", count, *flags, count=count)
    wait_until(lambda: all([bool(shard["leader"]) for shard in each.call("CLUSTER.MAP")["shards"]]
                           == [True, True] for each in cluster.running()), "both leaders")
    assign(cluster.leader(), prefix, "second")
    return second


def leading(cluster, shard=MAIN):
    return Queues(cluster.leader(shard))


def refusal(broker, *request):
    with contextlib.closing(broker.session()) as connection:
        return connection.error(*request)


def shard_status(broker, shard=None):
    name = (shard or broker.shard).encode()
    return next(each for each in broker.call("CLUSTER.STATUS")["shards"] if each["name"] == name)


def stale_reader(broker):
    queues = Queues(broker)
    queues.call("CLUSTER.STALE", 1)
    return queues


def succeeds(broker, *request):
    try:
        return [broker.call(*request)]
    except ReplyError:
        return None


def push_with_retry(queues, name, count, size):
    """Random blocks, each as soon as the log has room for it. Returns them."""
    def attempt(record):
        try:
            return queues.push(name, record)
        except ReplyError as error:
            assert error.word == "FULL", error
            return None

    records = [random.randbytes(size) for _ in range(count)]
    for record in records:
        wait_until(lambda: attempt(record), "room in the log")
    return records


def wait_trimmed(leader):
    wait_until(lambda: shard_status(leader)["log-bytes"] == 0, "the log to be trimmed")


def trimmed_leader(cluster):
    """The only broker of a new shard. Its one record, in `jobs`, is no longer in the log."""
    leader, = cluster.add_shard(MAIN, "--replicas", 1, count=1)
    Queues(leader).push("jobs", "one")
    wait_trimmed(leader)
    return leader


def exit_message(broker, *flags):
    """Starts a broker that must end by itself, with a failure."""
    if broker.try_start(*flags):
        assert broker.wait() == 1
    return broker.runs[-1].errors()
