"""Keeps connections, and chooses the broker to ask: in a cluster, the leader of a queue's shard."""

import os
import random
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from ._connection import Connection, Request
from ._errors import Error, is_outage
from ._settings import Address, Settings, find_endpoint, parse_address
from ._wire import to_map, to_text

CONNECT_S = 2.0
HANDSHAKE_S_MAX = 10.0
NEW_LOGIN_S = 5.0
SILENCE_S = 5.0
SILENCE_S_MAX = 60.0
PAUSE_S_MIN = 0.005
PAUSE_S_MAX = 0.5

IDLE_CONNECTIONS_MAX = 64
REDIRECTS_MAX = 4096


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
        self.pause_s = min(2 * self.pause_s, PAUSE_S_MAX)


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
            replies = connection.exchange(requests, timeout + wait)
        except BaseException as error:
            if connection is not None:
                connection.disconnect()
            if isinstance(error, Error):
                raise self.learn_from(error, queue, address) from None
            raise

        self.refused_since = None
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
        connection = Connection(endpoint, chosen, timeout)
        try:
            cluster, = connection.exchange([[["CLUSTER.MAP"]]], timeout)
        except Error as error:
            raise Error("UNREACHABLE", error.message) if is_outage(error) else error from None

        if not isinstance(cluster, Error):
            self.members = [parse_address(to_text(member)) for shard in to_map(cluster)["shards"]
                            for member in to_map(shard)["brokers"]]
        self.has_connected = True
        self.usual = self.usual if address else chosen
        return connection

    def learn_from(self, error: Error, queue: str, address: Address | None) -> Error:
        """Returns the error for the caller, to whom all that may pass is an outage."""
        self.redirects.pop(queue, None)
        if error.code == "NOTLEADER":
            with suppress(Error):  # a broker that knows no leader says so in words
                leader = parse_address(error.message)
                if len(self.redirects) >= REDIRECTS_MAX:
                    self.redirects.clear()
                self.redirects[queue] = leader
                return Error("UNREACHABLE", f"{address} refers to {leader}")

        self.close()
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
