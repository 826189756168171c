"""Each server, on loopback, in a folder of ours, and set to sync before it confirms."""

import json
import socket
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from .context import MIB, ROOT, Context, Failure
from .processes import Process, run, running

LOOPBACK = "127.0.0.1"

# /usr/sbin/rabbitmq-server is a wrapper that insists on the system's own user and folders.
RABBITMQ_SERVER = "/usr/lib/rabbitmq/bin/rabbitmq-server"
BEANSTALKD_JOB_BYTES_MAX = 2 * MIB
CLI_TIMEOUT_S = 30


@dataclass(frozen=True)
class Server:
    process: Process
    data: Path
    address: int | Path  # its port, a client.conf, or the file with its SQS key


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        holders = [stack.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(count)]
        ports = [holder.getsockname()[1] for holder in holders]
    return ports


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


@contextmanager
def blockq(context: Context, folder: Path, flags: Sequence[object] = (),
           port: int = 0) -> Iterator[Server]:
    """With all its defaults. Given the same folder again, it is a restart."""
    data = folder / "data"
    command = [context.program("blockqd"), "--data", data, "--listen", f"{LOOPBACK}:{port}", *flags]
    with running(command, folder / "log") as process:
        process.await_ready(lambda: "is ready" in process.output())
        yield Server(process, data, data / "client.conf")


@contextmanager
def sqs(context: Context, folder: Path) -> Iterator[Server]:
    """The same broker, as an AWS SDK reaches it. Its queues must end empty."""
    key = folder / "aws.json"
    with blockq(context, folder) as server:
        cli = [context.program("blockq"), "--config", server.address]
        run([*cli, "token", "aws", "--json"], key, CLI_TIMEOUT_S)
        yield Server(server.process, server.data, key)

        # In SQS a delete succeeds even if it removes nothing, so the driver cannot tell.
        listing = run([*cli, "ls", "--json"], folder / "ls.json", CLI_TIMEOUT_S)
        if left := sum(json.loads(line)["records"] for line in listing.splitlines()):
            raise Failure(f"{left} messages are still in the queue after their deletes")


@contextmanager
def redis_process(folder: Path, *flags: object) -> Iterator[Process]:
    command = ["redis-server", "--bind", LOOPBACK, "--dir", folder, *flags,
               "--appendonly", "yes", "--appendfsync", "always", "--save", ""]
    with running(command, folder / "log") as process:
        process.await_ready(lambda: "Ready to accept connections" in process.output())
        yield process


@contextmanager
def redis(context: Context, folder: Path) -> Iterator[Server]:
    [port] = free_ports(1)
    with redis_process(folder, "--port", port) as process:
        yield Server(process, folder, port)


@contextmanager
def redis_tls(context: Context, folder: Path) -> Iterator[Server]:
    run([ROOT / "tools" / "cluster-certificates", folder, LOOPBACK], folder / "log", CLI_TIMEOUT_S)
    [port] = free_ports(1)
    config = folder / "client.conf"
    config.write_text(f"address = {LOOPBACK}:{port}\nca = ca.pem\n")
    with redis_process(folder, "--port", 0, "--tls-port", port, "--tls-auth-clients", "no",
                       "--tls-cert-file", folder / f"{LOOPBACK}.pem",
                       "--tls-key-file", folder / f"{LOOPBACK}.key") as process:
        yield Server(process, folder, config)


@contextmanager
def beanstalkd(context: Context, folder: Path) -> Iterator[Server]:
    [port] = free_ports(1)
    command = ["beanstalkd", "-l", LOOPBACK, "-p", port, "-b", folder, "-f0",
               "-z", BEANSTALKD_JOB_BYTES_MAX]
    with running(command, folder / "log") as process:
        process.await_ready(lambda: is_listening(port))
        yield Server(process, folder, port)


@contextmanager
def epmd(folder: Path) -> Iterator[Mapping[str, object]]:
    """Our own, as Erlang's is a daemon and would stay. Gives the environment of its nodes."""
    [port] = free_ports(1)
    env = {"HOME": folder, "ERL_EPMD_ADDRESS": LOOPBACK, "ERL_EPMD_PORT": port}
    with running(["epmd"], folder / "epmd.log", env) as process:
        process.await_ready(lambda: is_listening(port))
        yield env


@contextmanager
def rabbitmq_node(folder: Path, shared: Mapping[str, object], name: str,
                  settings: str = "", advanced: str = "") -> Iterator[Server]:
    port, distribution_port = free_ports(2)
    (folder / "rabbitmq.conf").write_text(f"listeners.tcp.1 = {LOOPBACK}:{port}\n{settings}")
    (folder / "advanced.config").write_text(f"[{{rabbit, [{advanced}]}}].\n")
    (folder / "plugins").write_text("[].\n")
    interface = LOOPBACK.replace(".", ",")
    env = {
        **shared,
        "ERL_AFLAGS": f"-noinput -start_epmd false -kernel inet_dist_use_interface {{{interface}}}",
        "RABBITMQ_ALLOW_INPUT": "true",  # so the script becomes the server, and keeps its id
        "RABBITMQ_NODENAME": name,
        "RABBITMQ_DIST_PORT": distribution_port,
        "RABBITMQ_CONF_ENV_FILE": folder / "absent.conf",
        "RABBITMQ_ADVANCED_CONFIG_FILE": folder / "advanced.config",
        "RABBITMQ_CONFIG_FILE": folder / "rabbitmq.conf",
        "RABBITMQ_ENABLED_PLUGINS_FILE": folder / "plugins",
        "RABBITMQ_MNESIA_BASE": folder / "data",
        "RABBITMQ_LOG_BASE": folder,
        "RABBITMQ_LOGS": "-",
    }
    with running([RABBITMQ_SERVER], folder / "log", env) as process:
        process.await_ready(lambda: "Server startup complete" in process.output())
        yield Server(process, folder, port)


@contextmanager
def rabbitmq(context: Context, folder: Path) -> Iterator[Server]:
    with epmd(folder) as shared, rabbitmq_node(folder, shared, "bench@localhost") as server:
        yield server


@dataclass(frozen=True)
class Product:
    label: str
    start: Callable[[Context, Path], AbstractContextManager[Server]]
    packages: tuple[str, ...] = ()  # the first is the one whose version is reported
    starts_slowly: bool = False
    has_loop: bool = True  # its main thread serves the clients


# By the names that bench-peers knows.
PRODUCTS = {
    "blockq": Product("blockq", blockq),
    "blockq-calls": Product("blockq, library calls", blockq),
    "blockq-library": Product("blockq, library producer and worker", blockq),
    "sqs": Product("blockq SQS", sqs),
    "redis": Product("Redis", redis, ("redis-server",)),
    "redis-tls": Product("Redis with TLS", redis_tls, ("redis-server", "openssl")),
    "redis-packed": Product("Redis packed", redis, ("redis-server",)),
    "beanstalkd": Product("beanstalkd", beanstalkd, ("beanstalkd",)),
    "rabbitmq": Product("RabbitMQ", rabbitmq, ("rabbitmq-server", "erlang-base"),
                        starts_slowly=True, has_loop=False),
}
PEERS = [name for name, product in PRODUCTS.items() if product.packages]

# All that --peers chooses among. etcd is no queue, and has a driver of its own.
PEER_PACKAGES = {name: PRODUCTS[name].packages for name in PEERS} | {"etcd": ("etcd-server",)}


@contextmanager
def started(context: Context, name: str = "blockq") -> Iterator[Server]:
    """That product, in a new folder."""
    with context.folder() as folder, PRODUCTS[name].start(context, folder) as server:
        yield server
