"""A small pipelining client for blockq, for the measurements that the load driver cannot take."""

import re
import socket
import ssl
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from .context import Failure
from .servers import LOOPBACK, Server

TIMEOUT_S = 60

# Requests in one write. They or their replies must be small, or each side would wait for the other.
PIPELINE_DEPTH = 500


def encode(*words: object) -> bytes:
    parts = [word if isinstance(word, bytes) else str(word).encode() for word in words]
    return b"*%d\r\n" % len(parts) + b"".join(b"$%d\r\n%b\r\n" % (len(p), p) for p in parts)


class Connection:
    def __init__(self, channel: ssl.SSLSocket) -> None:
        self.channel = channel
        self.input = channel.makefile("rb")

    def close(self) -> None:
        self.input.close()
        self.channel.close()

    def send(self, requests: bytes) -> None:
        self.channel.sendall(requests)

    def receive(self) -> Any:
        line = self.input.readline()
        kind, rest = line[:1], line[1:-2]
        match kind:
            case b"+":
                return rest
            case b":":
                return int(rest)
            case b"_":
                return None
            case b"$":
                return self.input.read(int(rest) + 2)[:-2]
            case b"*":
                return [self.receive() for _ in range(int(rest))]
            case b"%":
                return {self.receive().decode(): self.receive() for _ in range(int(rest))}
        raise Failure(f"blockq answered {line!r}" if line else "blockq closed the connection")

    def call(self, *words: object) -> Any:
        self.send(encode(*words))
        return self.receive()

    def stream(self, requests: Iterable[bytes]) -> Iterator[Any]:
        """The replies, with the next requests already under way."""
        source = iter(requests)
        unanswered = 0
        while batch := list(islice(source, PIPELINE_DEPTH)):
            self.send(b"".join(batch))
            yield from (self.receive() for _ in range(unanswered))
            unanswered = len(batch)
        yield from (self.receive() for _ in range(unanswered))

    def pipeline(self, requests: Iterable[bytes]) -> list[Any]:
        return list(self.stream(requests))

    def expect(self, queue: str, key: str, count: int) -> None:
        """Makes sure that a set-up is what it is meant to be."""
        found = self.call("QUEUE.STATS", queue)[key]
        if found != count:
            raise Failure(f"the queue {queue} has {found} {key}, not {count}")


class Connector:
    """Logs in to one broker, over verified TLS, as often as needed."""

    def __init__(self, data: Path) -> None:
        text = (data / "client.conf").read_text()
        config = dict(re.findall(r"^(\S+) = (.*)$", text, re.M))
        if not {"address", "token-file", "ca"} <= set(config):
            raise Failure("blockq's client.conf lacks its address, token-file or ca")
        self.port = int(config["address"].rpartition(":")[2])
        self.token = (data / config["token-file"]).read_text().strip()
        self.tls = ssl.create_default_context(cafile=data / config["ca"])

    def connect(self, timeout_s: float = TIMEOUT_S) -> Connection:
        plain = socket.create_connection((LOOPBACK, self.port), timeout_s)
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection = Connection(self.tls.wrap_socket(plain, server_hostname=LOOPBACK))
        connection.call("HELLO", 3, "AUTH", "default", self.token)
        return connection


def connect(server: Server) -> Connection:
    return Connector(server.data).connect()
