"""Real etcd for a test: one member or several, with TLS and client certificates on every port."""

import base64
import http.client
import json
import os

from helpers.harness import LOOPBACK, MIB, ROOT, strict_tls, wait_until
from helpers.wire import DEADLINE_S

# etcd refuses a setting that comes both from a flag and from the environment.
CLEAN_ENV = {name: None for name in os.environ if name.startswith(("ETCD_", "ETCDCTL_"))}

# As the manual advises.
SNAPSHOT_COUNT = 1000
MEMORY_LIMIT = 4096 * MIB

# A server that takes longer to answer a probe counts as down, until it is asked again.
PROBE_S = 2

# Each probe of a server costs a TLS handshake.
PROBE_PAUSE_S = 0.1


class Authority:
    """One CA, and a certificate from it for each address, for every use."""

    def __init__(self, programs, folder):
        self.programs = programs
        self.folder = folder
        self.ca = folder / "ca.pem"

    def pair(self, address):
        """The paths of the certificate and of its key."""
        certificate = self.folder / f"{address}.pem"
        if not certificate.exists():
            self.programs.run(ROOT / "tools" / "cluster-certificates", self.folder, address)
        return certificate, self.folder / f"{address}.key"


class EtcdMember:
    def __init__(self, etcd, name, node):
        self.etcd = etcd
        self.name = name
        self.node = node
        self.port = node.reserve_port()
        self.url = f"https://{node.address}:{self.port}"
        self.peer_url = f"https://{node.address}:{node.reserve_port()}"
        self.data = etcd.folder / name
        self.pair = etcd.authority.pair(node.address)
        self.context = strict_tls(etcd.authority.ca)
        self.context.load_cert_chain(*self.pair)
        self.process = None

    def start(self):
        """Does not wait, as a member serves only once there is a quorum. See Etcd.wait()."""
        assert self.process is None, "the member is running"
        tls = [word for side in ("--", "--peer-") for word in (
            f"{side}cert-file", self.pair[0], f"{side}key-file", self.pair[1],
            f"{side}trusted-ca-file", self.etcd.authority.ca, f"{side}client-cert-auth")]
        peers = ",".join(f"{each.name}={each.peer_url}" for each in self.etcd.members)
        self.process = self.node.programs.spawn(
            "etcd", "--name", self.name, "--data-dir", self.data, "--initial-cluster", peers,
            "--listen-client-urls", self.url, "--advertise-client-urls", self.url,
            "--listen-peer-urls", self.peer_url, "--initial-advertise-peer-urls", self.peer_url,
            "--logger", "zap", "--log-level", "warn", "--snapshot-count", SNAPSHOT_COUNT, *tls,
            *self.etcd.flags, env=CLEAN_ENV | {"GOMEMLIMIT": MEMORY_LIMIT})

    def kill(self):
        process, self.process = self.process, None
        assert process.poll() is None, f"etcd had exited:\n{process.errors()}"
        process.kill_group()

    def call(self, path, timeout=DEADLINE_S, **request):
        """A call of etcd's JSON API, such as "kv/range"."""
        connection = http.client.HTTPConnection(self.node.address, self.port)
        try:
            connection.sock = self.context.wrap_socket(self.node.dial(self.port, timeout),
                                                       server_hostname=self.node.address)
            connection.request("POST", f"/v3/{path}", json.dumps(request))
            response = connection.getresponse()
            if response.status != 200:
                raise ConnectionError(f"etcd answered {response.status}: {response.read()}")
            return json.load(response)
        finally:
            connection.close()

    def serves(self):
        """Whether it answers a read that takes a quorum."""
        assert self.process.poll() is None, f"etcd has exited:\n{self.process.errors()}"
        try:
            return bool(self.call("kv/range", PROBE_S, key=encode("probe")))
        except OSError:
            return False

    def leads(self):
        status = self.call("maintenance/status")
        return status.get("leader") == status["header"]["member_id"]


def encode(key):
    return base64.b64encode(key.encode() if isinstance(key, str) else key).decode()


class Proxy:
    """Stands in front of an etcd on loopback, to answer as a busy, a slow or a newer one does."""

    def __init__(self, etcd, address=LOOPBACK, port=0, name=LOOPBACK):
        member = etcd.members[0]
        self.rule = member.data.with_name("proxy-rule.json")
        self.set_rule()
        self.process = member.node.programs.spawn(
            "node", ROOT / "tests/e2e/clients/etcd_proxy.js", member.url, address, port,
            etcd.authority.ca, *etcd.authority.pair(name), self.rule)
        wait_until(lambda: self.process.output().endswith("\n"), "the proxy")
        self.url = f"https://{name}:{self.process.output().strip()}"

    def set_rule(self, **rule):
        """See etcd_proxy.js. With no arguments, every call passes."""
        draft = self.rule.with_suffix(".new")
        draft.write_text(json.dumps(rule))
        draft.replace(self.rule)

    def matches(self):
        """For each call that a rule has matched, how many such it held then."""
        return [int(line) for line in self.process.output().split()[1:]]


class Etcd:
    """A member on each of the nodes. `flags` go to every member."""

    def __init__(self, authority, folder, nodes, flags=()):
        self.authority = authority
        self.folder = folder
        self.flags = flags
        self.members = [EtcdMember(self, f"etcd-{number}", node)
                        for number, node in enumerate(nodes)]
        self.urls = ",".join(member.url for member in self.members)

    def running(self):
        return [member for member in self.members if member.process is not None]

    def start(self):
        """Starts the members that are not running, and waits until all serve."""
        for member in self.members:
            if member.process is None:
                member.start()
        return self.wait()

    def wait(self):
        for member in self.running():
            wait_until(member.serves, f"{member.name} to serve", pause=PROBE_PAUSE_S)
        return self

    def kill(self):
        for member in self.running():
            member.kill()

    def leader(self):
        return wait_until(lambda: next(filter(EtcdMember.leads, self.running()), None),
                          "etcd to have a leader", pause=PROBE_PAUSE_S)

    def call(self, path, **request):
        return self.running()[0].call(path, **request)

    def get(self, prefix="blockq/", **options):
        """The keys with that prefix and their values, all as bytes."""
        start = prefix.encode() if isinstance(prefix, str) else prefix
        end = start[:-1] + bytes([start[-1] + 1])
        reply = self.call("kv/range", key=encode(start), range_end=encode(end), **options)
        return {base64.b64decode(row["key"]): base64.b64decode(row.get("value", ""))
                for row in reply.get("kvs", ())}

    def put(self, key, value):
        self.call("kv/put", key=encode(key), value=encode(value))

    def keys(self, prefix="blockq/"):
        return list(self.get(prefix, keys_only=True))

    def add_user(self, name, prefixes):
        """With a role of the same name, which may read and write those."""
        self.call("auth/user/add", name=name, options={"no_password": True})
        self.call("auth/role/add", name=name)
        self.call("auth/user/grant", user=name, role=name)
        for prefix in prefixes:
            end = prefix[:-1] + chr(ord(prefix[-1]) + 1)
            self.call("auth/role/grant", name=name, perm={
                "permType": "READWRITE", "key": encode(prefix), "range_end": encode(end)})

    def size(self):
        """The bytes of a member's database file, which are what etcd's quota limits."""
        return int(self.call("maintenance/status")["dbSize"])

    def ctl(self, *arguments, **options):
        """Runs etcdctl, as Programs.run does."""
        member = self.running()[0]
        return member.node.programs.run(
            "etcdctl", "--endpoints", member.url, "--cacert", self.authority.ca,
            "--cert", member.pair[0], "--key", member.pair[1], *arguments, env=CLEAN_ENV,
            **options)
