"""A cluster of real brokers on real etcd. The fixtures in cluster/conftest.py hand them out.

    first, second, third = (cluster.add() for _ in range(3))
    cluster.leader().kill()
    cluster.leader().connect(protocol=3).call("QUEUE.PUSH", "jobs", "RECORDS", "one")
    cluster.wait_identical()
"""

import contextlib
import hashlib
import os
import secrets
import shutil
import signal

from helpers.cluster.etcd import LOOK_S, Authority, Etcd
from helpers.cluster.network import Loopback
from helpers.harness import BIN, DEADLINE_S, Broker, Connection, ReplyError, wait_until
from helpers.queues import Queues

MAIN = "main"

# A broker that takes longer to say what it is counts as not there, until it is asked again.
PROBE_S = 2

MIB = 1024 * 1024

# A shard's log then holds 4 MiB.
SMALL_QUOTA = ("--etcd-quota", "16MiB")


class Member(Broker):
    """A broker of a cluster. The flags of start() and restart() come on top of the cluster's."""

    def __init__(self, cluster, shard, site, data):
        super().__init__(site.programs, data)
        self.cluster = cluster
        self.shard = shard
        self.site = site
        self.host = site.address
        self.port = site.reserve_port()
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
        return self.site.dial(self.port)

    def visit(self, timeout=DEADLINE_S):
        """A RESP3 connection that is the caller's to close."""
        channel = self.cluster.tls.wrap_socket(self.site.dial(self.port, timeout),
                                               server_hostname=self.host)
        with contextlib.ExitStack() as on_failure:
            connection = on_failure.enter_context(contextlib.closing(Connection(channel)))
            connection.hello = connection.call("HELLO", 3, "AUTH", "default", self.token)
            on_failure.pop_all()
        return connection

    def call(self, *request):
        """One request, on a connection of its own, as NOTLEADER ends a connection."""
        with contextlib.closing(self.visit()) as connection:
            return connection.call(*request)

    def assert_running(self):
        assert self.process.poll() is None, f"blockqd has exited:\n{self.log()}"

    def leads(self):
        return self.role() == b"master"

    def role(self):
        """As HELLO has it, or None if it is silent, as a leader is that waits for etcd."""
        self.assert_running()
        try:
            with contextlib.closing(self.visit(PROBE_S)) as connection:
                return connection.hello["role"]
        except (OSError, EOFError):
            return None

    def fingerprint(self):
        """Its group, and a hash of all its rows. None if it has none, or moved on meanwhile."""
        rows, groups, cursor = hashlib.sha256(), set(), ()
        try:
            with contextlib.closing(self.visit()) as connection:
                while cursor != ("FROM", None) and len(groups) <= 1:
                    page = connection.call("CLUSTER.COPY", *cursor)
                    rows.update(page["rows"])
                    groups.add(page["group"])
                    cursor = ("FROM", page["next"])
        except (ReplyError, EOFError):
            return None
        return (groups.pop(), rows.hexdigest()) if len(groups) == 1 else None

    def close(self):
        if self.paused and self.process is not None:
            self.resume()
        print(f"--- {self.address}, of {self.shard}")
        super().close()

    def _hold_port(self):
        """Its site does."""


class Cluster:
    def __init__(self, programs, folder):
        """It has no etcd until start_etcd()."""
        self.programs = programs
        self.folder = folder
        self.loopback = Loopback(programs)
        self.authority = Authority(programs, folder / "tls")
        self.authority.pair(self.loopback.address)
        self.tls = self.authority.context()
        self.token = secrets.token_hex(32)
        self.token_file = folder / "admin.token"
        self.token_file.touch(0o600)
        self.token_file.write_text(self.token + "\n")
        self.etcds = []
        self.brokers = []

    @property
    def etcd(self):
        return self.etcds[0]

    def start_etcd(self, members=1, flags=(), sites=None):
        """The first is the cluster's. The `urls` of a further one suit --log-etcd."""
        folder = self.folder / f"etcd-{len(self.etcds)}"
        self.etcds.append(Etcd(self.authority, folder, sites or [self.loopback] * members, flags))
        return self.etcds[-1].start()

    def new(self, shard=MAIN, data=None, site=None):
        """A broker that is not started yet."""
        data = data or self.folder / f"broker-{len(self.brokers)}"
        self.brokers.append(Member(self, shard, site or self.loopback, data))
        return self.brokers[-1]

    def add(self, shard=MAIN, *flags, data=None, site=None, **options):
        """A broker that listens. It may not have reached etcd yet."""
        return self.new(shard, data, site).start(*flags, **options)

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

        return wait_until(find, f"a leader of {shard}", pause=LOOK_S)

    def followers(self, shard=MAIN, timeout=DEADLINE_S):
        """Waits until every running broker of the shard but its leader follows."""
        def find():
            leader = self.leader(shard)
            others = [broker for broker in self.running(shard) if broker is not leader]
            roles = {address: row["role"] for address, row in self.members(shard, leader).items()}
            return all(roles.get(other.address) == b"follower" for other in others) and [others]

        return wait_until(find, f"the brokers of {shard} to follow", timeout, LOOK_S)[0]

    def status(self, broker=None):
        """CLUSTER.STATUS of that broker, or of the first that runs."""
        def ask():
            asked = broker or self.running()[0]
            try:
                return asked.call("CLUSTER.STATUS")
            except ReplyError as error:
                assert error.word == "NOTLEADER", error
            except (EOFError, ConnectionResetError):  # as from a leader that has just lost office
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
        """Waits until the running brokers are at one group, where their rows must be equal."""
        def at_one_group():
            found = [broker.fingerprint() for broker in self.running(shard)]
            return all(found) and len({group for group, _ in found}) == 1 and found

        found = wait_until(at_one_group, f"the brokers of {shard} to be at one group", timeout)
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

    def cli(self, *arguments, env=None, **options):
        """Runs blockq with that file, as Programs.run does."""
        return self.programs.run(BIN / "blockq", *arguments, env=self._client_env(env), **options)

    def spawn(self, *arguments, env=None, **options):
        """Starts blockq with that file, as Programs.spawn does."""
        return self.programs.spawn(BIN / "blockq", *arguments, env=self._client_env(env), **options)

    def close(self):
        """Every broker that runs must stop cleanly. The data goes, as it is large; logs stay."""
        with contextlib.ExitStack() as last_first:
            last_first.callback(shutil.rmtree, self.folder)
            last_first.callback(self.loopback.close)
            for etcd in self.etcds:
                last_first.callback(etcd.kill)
            for broker in reversed(self.brokers):
                last_first.callback(broker.close)

    def _client_env(self, env):
        return {"BLOCKQ_CONFIG": self.config} | (env or {})


def leading(cluster, shard="main", **options):
    return Queues(cluster.leader(shard, **options))


def refusal(broker, *request):
    with contextlib.closing(broker.visit()) as connection:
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


def push_patiently(queues, name, count, size):
    """Random blocks, each as soon as the log has room for it. Returns them."""
    def attempt(record):
        try:
            return queues.push(name, record)
        except ReplyError as error:
            assert error.word == "FULL", error
            return None

    records = [os.urandom(size) for _ in range(count)]
    for record in records:
        wait_until(lambda: attempt(record), "room in the log")
    return records


def wait_trimmed(leader):
    wait_until(lambda: shard_status(leader)["log-bytes"] == 0, "the log to be trimmed")


def exit_message(broker, *flags):
    """Starts a broker that must end by itself, with a failure."""
    if broker.try_start(*flags):
        assert broker.wait() == 1
    return broker.runs[-1].errors()
