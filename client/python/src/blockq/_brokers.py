"""Keeps connections, and chooses the broker to ask: in a cluster, the leader of a queue's shard."""

import os
import random
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from ._connection import Connection, Request
from ._errors import Error, is_outage
from ._settings import Address, Settings, find_endpoint, parse_address
from ._wire import to_map, to_text

CONNECT_S = 2.0
HANDSHAKE_S_MAX = 10.0
MEMBER_HANDSHAKE_S = 0.5  # with one of a cluster's brokers; each failure adds as much
NEW_LOGIN_S = 5.0
SILENCE_S = 5.0
SILENCE_S_MAX = 60.0
PAUSE_S_MIN = 0.005
PAUSE_S_MAX = 0.5

# Most failovers end within this time, in which the pauses stay short.
FAILOVER_S = 2.0
FAILOVER_PAUSE_S_MAX = 0.05

IDLE_CONNECTIONS_MAX = 64
REDIRECTS_MAX = 4096


class ShardMap(NamedTuple):
    shard: bytes  # of the broker that gave it
    leaders: dict[bytes, Address]
    members: list[Address]


def read_map(connection: Connection, timeout: float) -> ShardMap | None:
    """None from a single broker. A cluster's broker forwards nothing for a client that asks."""
    reply, = connection.exchange([[["CLUSTER.MAP"]]], timeout)
    if isinstance(reply, Error):
        return None
    shards = [to_map(shard) for shard in to_map(reply)["shards"]]
    return ShardMap(
        to_map(reply)["shard"],
        {each["name"]: parse_address(to_text(each["leader"])) for each in shards if each["leader"]},
        [parse_address(to_text(member)) for each in shards for member in each["brokers"]])


class Attempts:
    """Paces the attempts at one request."""

    def __init__(self) -> None:
        self.started = time.monotonic()
        self.failures = 0
        self.pause_s = PAUSE_S_MIN

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    def timeout(self, first: float = SILENCE_S) -> float:
        """It doubles after each silence, since the broker may only be slow."""
        return min(first + self.elapsed, SILENCE_S_MAX)

    def pause(self) -> None:
        self.failures += 1
        time.sleep(self.pause_s * random.uniform(0.5, 1))
        longest = FAILOVER_PAUSE_S_MAX if self.elapsed < FAILOVER_S else PAUSE_S_MAX
        self.pause_s = min(2 * self.pause_s, longest)


class Brokers:
    """Threads can share one, and a forked process makes connections of its own."""

    def __init__(self, settings: Settings, retry_for: float | None) -> None:
        self.settings = settings
        self.retry_for = retry_for
        self.has_connected = False
        self.refused_since: float | None = None
        self.lock = threading.Lock()
        self.idle: list[Connection] = []
        self.usual: Address | None = None  # for the queues that have no redirect
        self.redirects: dict[str, Address] = {}
        self.members: list[Address] = []
        self.address_count = 1
        self.turn = 0
        self.failures = 0  # since the last answer

    def gives_up(self, attempts: Attempts, once_connected: float, wait: float = 0) -> bool:
        """After a failure. Unless the program has set a time, each address gets a first try."""
        if self.retry_for is not None:
            return attempts.elapsed >= wait + self.retry_for
        if self.has_connected:
            return attempts.elapsed >= wait + once_connected
        return attempts.elapsed >= CONNECT_S and attempts.failures + 1 >= self.address_count

    def send(self, queue: str, requests: Sequence[Request], timeout: float,
             wait: float = 0) -> list[Any]:
        """Makes one attempt. After a failure, the next goes to the likeliest broker."""
        address = self.redirects.get(queue, self.usual)
        connection = self.take_idle(address)
        try:
            connection = connection or self.connect(address, min(timeout, HANDSHAKE_S_MAX))
            address = connection.address
            replies = connection.exchange(requests, timeout, wait)
        except BaseException as error:
            if connection is not None:
                connection.disconnect()
            if isinstance(error, Error):
                outcome = self.learn_from(error, queue, address)
                if connection is not None and connection.successor is not None:
                    self.redirect(queue, connection.successor)
                raise outcome from None
            raise

        self.refused_since = None
        self.failures = 0
        with self.lock:
            self.idle.append(connection)
            if len(self.idle) > IDLE_CONNECTIONS_MAX:
                self.idle.pop(0).disconnect()
        return replies

    def close(self) -> None:
        with self.lock:
            while self.idle:
                self.idle.pop().disconnect()

    def take_idle(self, address: Address | None) -> Connection | None:
        with self.lock:
            for connection in reversed(self.idle):
                if connection.address == address and connection.pid == os.getpid():
                    self.idle.remove(connection)
                    break
            else:
                return None
        if connection.is_open():
            return connection
        connection.disconnect()
        return None

    def connect(self, address: Address | None, timeout: float) -> Connection:
        endpoint = find_endpoint(self.settings)
        self.address_count = len(endpoint.addresses)
        known = list(dict.fromkeys(endpoint.addresses + self.members))
        chosen = address or known[self.turn % len(known)]
        if len(self.members) > 1:
            timeout = min(timeout, MEMBER_HANDSHAKE_S * (1 + self.failures))
        connection = Connection(endpoint, chosen, timeout, self.turn // len(known))
        try:
            cluster = read_map(connection, timeout)
        except Error as error:
            raise Error("UNREACHABLE", error.message) if is_outage(error) else error from None

        if cluster is not None:
            self.members = cluster.members
            broker = chosen if chosen in cluster.members else cluster.leaders.get(cluster.shard)
            connection.probe = partial(self.find_successor, cluster.shard, broker)
        self.has_connected = True
        self.usual = self.usual if address else chosen
        return connection

    def find_successor(self, shard: bytes, silent: Address | None) -> Address | None:
        """Asks one of the other brokers whether the shard has a new leader."""
        others = [member for member in self.members if member != silent]
        if silent is None or not others:
            return None
        with suppress(Error):
            connection = Connection(find_endpoint(self.settings), random.choice(others),
                                    MEMBER_HANDSHAKE_S, 0)
            try:
                cluster = read_map(connection, MEMBER_HANDSHAKE_S)
            finally:
                connection.disconnect()
            if cluster is not None and cluster.leaders.get(shard) != silent:
                return cluster.leaders.get(shard)
        return None

    def redirect(self, queue: str, leader: Address) -> None:
        if len(self.redirects) >= REDIRECTS_MAX:
            self.redirects.clear()
        self.redirects[queue] = leader

    def learn_from(self, error: Error, queue: str, address: Address | None) -> Error:
        """Returns the error for the caller, to whom all that may pass is an outage."""
        self.redirects.pop(queue, None)
        if error.code == "NOTLEADER":
            with suppress(Error):  # a broker that knows no leader says so in words
                leader = parse_address(error.message)
                self.redirect(queue, leader)
                return Error("UNREACHABLE", f"{address} refers to {leader}")

        self.close()
        self.failures += 1
        self.redirects = {name: leader for name, leader in self.redirects.copy().items()
                          if leader != address}
        if address in (None, self.usual):
            self.usual = None
            self.turn += 1
        if error.code == "NOTLEADER":
            return Error("UNREACHABLE", f"{address} does not lead: {error.message}")
        if is_outage(error) or not self.has_connected:
            return error

        # A token or a certificate that worked before may be in the middle of its rotation.
        self.refused_since = since = self.refused_since or time.monotonic()
        return Error("UNREACHABLE", str(error)) if time.monotonic() < since + NEW_LOGIN_S else error
