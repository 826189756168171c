"""Servers in threes, on loopback: etcd, blockq's shards on it, and RabbitMQ."""

import http.client
import json
import secrets
import ssl
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from . import resp
from .context import ROOT, Context, Failure
from .processes import START_TIMEOUT_S, Process, run, running
from .servers import LOOPBACK, Server, blockq, epmd, free_ports, rabbitmq_node

REPLICAS = 3
PROBE_S = 2

# As the manual advises.
SNAPSHOT_COUNT = 1000
ETCD_ENV = {"GOMEMLIMIT": "4GiB"}

# By default a channel stops its publisher at 32 unconfirmed messages, a third of a push.
RABBITMQ_TUNING = "{quorum_commands_soft_limit, 1024}"


@dataclass(frozen=True)
class Credentials:
    ca: Path
    certificate: Path
    key: Path
    token: Path


def make_credentials(folder: Path, other_hosts: Sequence[str] = ()) -> Credentials:
    run([ROOT / "tools" / "cluster-certificates", folder, ",".join([LOOPBACK, *other_hosts])],
        folder / "log", START_TIMEOUT_S)
    token = folder / "admin.token"
    token.touch(0o600)
    token.write_text(secrets.token_hex(32) + "\n")
    return Credentials(folder / "ca.pem", folder / f"{LOOPBACK}.pem", folder / f"{LOOPBACK}.key",
                       token)


def url(port: int, host: str = LOOPBACK) -> str:
    return f"https://{host}:{port}"


def etcd_role(port: int, tls: ssl.SSLContext) -> str | None:
    """None while the member does not answer, or knows no leader."""
    try:
        with closing(http.client.HTTPSConnection(LOOPBACK, port, timeout=PROBE_S,
                                                 context=tls)) as connection:
            connection.request("POST", "/v3/maintenance/status", "{}")
            status = json.load(connection.getresponse())
    except (OSError, ValueError, http.client.HTTPException):
        return None
    if "leader" not in status:
        return None
    return "leader" if status["leader"] == status["header"]["member_id"] else "follower"


def leader_first(members: dict[int, Process], credentials: Credentials) -> list[int]:
    tls = ssl.create_default_context(cafile=credentials.ca)
    tls.load_cert_chain(credentials.certificate, credentials.key)
    for port, process in members.items():
        process.await_ready(lambda: etcd_role(port, tls) is not None)
    return sorted(members, key=lambda port: etcd_role(port, tls) != "leader")


@contextmanager
def etcd(context: Context, credentials: Credentials,
         other_hosts: Sequence[str] = ()) -> Iterator[str]:
    """Its URLs. The leader's is first, so that no run has an extra hop."""
    ports = free_ports(2 * REPLICAS)
    peer_urls = {port: url(peer) for port, peer in zip(ports[:REPLICAS], ports[REPLICAS:])}
    everyone = ",".join(f"{port}={peer_url}" for port, peer_url in peer_urls.items())
    tls = [word for side in ("--", "--peer-") for word in (
        f"{side}cert-file", credentials.certificate, f"{side}key-file", credentials.key,
        f"{side}trusted-ca-file", credentials.ca, f"{side}client-cert-auth")]

    with context.folder() as folder, ExitStack() as stack:
        members = {port: stack.enter_context(running(
            ["etcd", "--name", port, "--data-dir", folder / str(port),
             "--initial-cluster", everyone, "--logger", "zap", "--log-level", "warn", *tls,
             "--snapshot-count", SNAPSHOT_COUNT,
             "--listen-client-urls", ",".join(url(port, host) for host in (LOOPBACK, *other_hosts)),
             "--advertise-client-urls", url(port),
             "--listen-peer-urls", peer_url, "--initial-advertise-peer-urls", peer_url],
            folder / f"{port}.log", ETCD_ENV)) for port, peer_url in peer_urls.items()}
        yield ",".join(map(url, leader_first(members, credentials)))


def await_roles(broker: Server, name: str, wanted: list[bytes]) -> None:
    with closing(resp.connect(broker)) as connection:
        broker.process.await_ready(lambda: wanted == sorted(
            member["role"] for each in connection.call("CLUSTER.STATUS")["shards"]
            if each["name"] == name.encode() for member in each["members"]))


def shard_flags(credentials: Credentials, urls: str, name: str,
                count: int = REPLICAS) -> list[object]:
    return ["--etcd", urls, "--shard", name, "--replicas", count, "--tls-ca", credentials.ca,
            "--tls-cert", credentials.certificate, "--tls-key", credentials.key,
            "--admin-token", credentials.token]


@contextmanager
def shard(context: Context, credentials: Credentials, urls: str, name: str,
          count: int = REPLICAS) -> Iterator[list[Server]]:
    """Its leader, and then the others, once they follow."""
    flags = shard_flags(credentials, urls, name, count)
    with ExitStack() as stack:
        def add() -> Server:
            folder = stack.enter_context(context.folder())
            return stack.enter_context(blockq(context, folder, flags))

        leader = add()
        await_roles(leader, name, [b"leader"])
        followers = [add() for _ in range(count - 1)]
        await_roles(leader, name, [b"follower"] * (count - 1) + [b"leader"])
        yield [leader, *followers]


@contextmanager
def rabbitmq(context: Context) -> Iterator[list[Server]]:
    """Each node joins the first. A queue's leader is on the node where it is declared."""
    names = [f"bench{number}@localhost" for number in range(REPLICAS)]
    with context.folder() as home, epmd(home) as shared, ExitStack() as stack:
        nodes = []
        for count, name in enumerate(names, start=1):
            settings = "".join(
                f"cluster_formation.classic_config.nodes.{number} = {peer}\n"
                for number, peer in enumerate(names[:count], start=1))
            folder = stack.enter_context(context.folder())
            nodes.append(stack.enter_context(
                rabbitmq_node(folder, shared, name, settings, RABBITMQ_TUNING)))
        yield nodes


def check_replicated(nodes: list[Server], queue: str) -> None:
    """A node that fails to join starts all the same, and leaves the queue with fewer copies."""
    for node in nodes:
        configs = node.data.glob("data/*/quorum/*/*/config")
        if not any(f'"{queue}"' in path.read_text() for path in configs):
            raise Failure(f"a RabbitMQ node has no replica of {queue}:\n{node.process.output()}")
