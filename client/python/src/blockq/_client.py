"""Pushes records, and looks them up, cancels and awaits them."""

import math
import os
import time
import uuid
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

from ._brokers import Attempts, Brokers
from ._errors import Error, is_outage
from ._push import Attributes, Data, Records, make_push
from ._wire import Command, to_attributes, to_bytes, to_map, to_ms, to_optional_text, to_text

Path = str | os.PathLike[str]

RECONNECT_S = 60.0
IDS_MAX = 1000

# How long one request of `wait` waits for a block, and for a record whose block may take longer.
BLOCK_WAIT_S = 10.0
RECORD_WAIT_S = 0.2


@dataclass(frozen=True)
class Pushed:
    """The block that a push made. If it is a `duplicate`, an earlier push with its key did."""

    version: int
    block: int
    count: int
    duplicate: bool

    @property
    def ids(self) -> list[str]:
        return [f"{self.version}-{self.block}-{index}" for index in range(self.count)]


@dataclass(frozen=True)
class Progress:
    """Counts of records. Both are 0 once all are done or cancelled."""

    unfinished: int
    dead: int


@dataclass(frozen=True)
class RecordInfo:
    """Without the right to read the queue, it has no data, attributes or reason."""

    id: str
    state: str  # ready, leased, delayed, blocked, parked, dead or finished
    deliveries: int
    due: float  # seconds until its lease or delay ends
    data: bytes | None
    attributes: dict[str, str]
    reason: str | None
    priority: int
    group: str | None
    origin_id: str | None
    dead_letter: str | None
    dead_id: str | None


class Client:
    """A connection to a broker or a cluster, which threads can share. It connects when first used.

    What is not given comes from the BLOCKQ_* variables, and then from client.conf. A request is
    resent for `retry_for` seconds: by default 2 before the first connection, and then 60.
    """

    def __init__(self, address: str | None = None, *, config: Path | None = None,
                 ca: Path | None = None, token: str | None = None, token_file: Path | None = None,
                 cert: Path | None = None, key: Path | None = None, server_name: str | None = None,
                 plaintext: bool | None = None, retry_for: float | None = None) -> None:
        if token == "" or token_file == "":  # as from a secret that was never set
            raise ValueError("the token is empty; give None to use the variables and client.conf")
        if retry_for not in (None, math.inf):
            to_ms("retry_for", retry_for)
        given = {"address": address, "config": config, "ca": ca, "token": token,
                 "token-file": token_file, "cert": cert, "key": key, "server-name": server_name,
                 "plaintext": None if plaintext is None else str(plaintext)}
        settings = {name: os.fspath(value) for name, value in given.items() if value}
        self._brokers = Brokers(settings, retry_for)

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Closes its idle connections."""
        self._brokers.close()

    def push(self, queue: str, records: Records, *, key: Data | None = None,
             after: Data | None = None, attributes: Attributes | None = None,
             delay: float | None = None, priority: int | None = None, group: Data | None = None,
             version: int | None = None, compress: Literal["none", "zstd"] | None = None) -> Pushed:
        """Stores one record, or many as one block, and returns once they are on disk.

        `key` is an idempotency key: a second push with it stores nothing. Without one, a random key
        makes resends safe. With `after`, the push fails unless one with that key came before.
        """
        push = make_push(queue, records, attributes, delay, priority, group, {
            "KEY": uuid.uuid4().hex if key is None else to_bytes("a key", key),
            "AFTER": None if after is None else to_bytes("a key", after),
            "VERSION": None if version is None else str(version),
            "COMPRESS": compress,
        })
        reply = to_map(self._call(queue, [*push.head, *push.body]))
        is_duplicate = key is not None and bool(reply["duplicate"])
        return Pushed(reply["version"], int(reply["block"]), push.count, is_duplicate)

    def info(self, queue: str, id: str) -> RecordInfo:
        """Looks a record up."""
        reply = to_map(self._call(queue, ["RECORD.INFO", queue, to_bytes("an id", id)]))
        texts = {key.replace("-", "_"): to_optional_text(reply[key])
                 for key in ("reason", "group", "origin-id", "dead-letter", "dead-id")}
        return RecordInfo(id=id, state=to_text(reply["state"]), deliveries=reply["deliveries"],
                          due=reply["due"] / 1000, data=reply["record"], priority=reply["priority"],
                          attributes=to_attributes(reply["attributes"]), **texts)

    def cancel(self, queue: str, ids: str | Iterable[str]) -> int:
        """Deletes records, and returns how many were unfinished. A running handler goes on."""
        words = [to_bytes("an id", id) for id in ([ids] if isinstance(ids, str) else ids)]
        return sum(self._call(queue, ["RECORD.DELETE", queue, *words[start:start + IDS_MAX]])
                   for start in range(0, len(words), IDS_MAX))

    def wait(self, queue: str, what: Pushed | str, *, timeout: float | None = None) -> Progress:
        """Waits until a push's records, or the one with that id, have left the queue.

        After `timeout` seconds it returns with some still `unfinished`.
        """
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        wait = 0.0
        dead = 0
        while True:
            if isinstance(what, Pushed):
                block = self._await_block(queue, what.version, what.block, wait)
                dead = max(dead, block.dead)
                progress = Progress(block.unfinished, dead)
            else:
                progress = self._await_record(queue, what, wait)
            wait = min(deadline - time.monotonic(), BLOCK_WAIT_S)
            if progress.unfinished == 0 or wait <= 0:
                return progress

    def _await_block(self, queue: str, version: int, block: int, wait: float) -> Progress:
        command: Command = ["QUEUE.AWAIT", queue, version, block, "WAIT", to_ms("wait", wait)]
        reply = to_map(self._call(queue, command, wait))
        return Progress(reply["unfinished"], reply["dead"])

    def _await_record(self, queue: str, id: str, wait: float) -> Progress:
        if wait > 0:
            version, block, _ = map(int, id.split("-"))
            self._await_block(queue, version, block, min(wait, RECORD_WAIT_S))
        state = self.info(queue, id).state
        return Progress(int(state not in ("dead", "finished")), int(state == "dead"))

    def _call(self, queue: str, command: Command, wait: float = 0) -> Any:
        to_bytes("a queue's name", queue)
        attempts = Attempts()
        is_in_doubt = False
        while True:
            try:
                if is_in_doubt and command[0] == "QUEUE.PUSH":
                    self._check_dedup_window(queue, attempts)
                reply, = self._brokers.send(queue, [[command]], attempts.timeout(), wait)
                break
            except Error as error:
                is_in_doubt |= error.code == "IN_DOUBT"
                if not is_outage(error) or self._brokers.gives_up(attempts, RECONNECT_S, wait):
                    raise Error("IN_DOUBT" if is_in_doubt else error.code, error.message) from None
            attempts.pause()
        if isinstance(reply, Error):
            raise reply
        return reply

    def _check_dedup_window(self, queue: str, attempts: Attempts) -> None:
        """A resend is safe only while the broker remembers the key. A new queue has no keys."""
        settings, = self._brokers.send(queue, [[["QUEUE.GET", queue]]], attempts.timeout())
        if isinstance(settings, Error) and settings.code == "NOTFOUND":
            return
        if isinstance(settings, Error):
            raise settings
        if 2 * attempts.elapsed * 1000 >= to_map(settings)["dedup-window"]:
            raise Error("CONFIG", "the answer to a push was lost, and the dedup-window of "
                                  f"{queue!r} is too short to resend it")
