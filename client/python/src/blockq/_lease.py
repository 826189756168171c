"""One lease: the state of its records, what to tell the broker of them, and what its answers mean.

    waiting -> running -> unsent -> in an update -> answered
       `-- given back ------^  ^---- refused --'

It does no I/O, and is used under the worker's lock.
"""

import logging
import traceback
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

from ._errors import DeadLetter, Error, Retry, Snooze
from ._job import Job
from ._push import Push
from ._wire import Command, Word, options, to_attributes, to_map, to_optional_text, to_text

log = logging.getLogger("blockq")

# A shorter lease could run out before its extension is confirmed, again and again.
TTL_MS_MIN = 100

REASON_BYTES_MAX = 1024
MERGED_BYTES_MAX = 4 * 1024 * 1024
REFUSAL_PAUSE_S = 0.5


class Outcome(NamedTuple):
    verb: str
    reason: bytes | None = None
    delay_ms: int | None = None
    is_dead: bool = False


ACK = Outcome("QUEUE.ACK")
RELEASE = Outcome("QUEUE.RELEASE")
EXTEND = Outcome("QUEUE.EXTEND")


def nack(reason: str, delay_ms: int | None = None, is_dead: bool = False) -> Outcome:
    encoded = reason.encode(errors="backslashreplace")[:REASON_BYTES_MAX]
    return Outcome("QUEUE.NACK", encoded, delay_ms, is_dead)


def outcome_of(job: Job, error: BaseException) -> Outcome:
    if isinstance(error, Snooze):
        return RELEASE._replace(delay_ms=error.delay_ms)
    if isinstance(error, DeadLetter):
        return nack(str(error), is_dead=True)
    if isinstance(error, Retry):
        return nack(str(error), error.delay_ms)
    if not job.is_cancelled:
        log.error("record %s of %r failed", job.id, job.queue, exc_info=error)
    return nack("".join(traceback.format_exception_only(type(error), error)).strip())


class Ended(NamedTuple):
    """A record that has an outcome. Its job's handler may still run, so this has the results."""

    id: str
    results: tuple[Push, ...] = ()


class Update(NamedTuple):
    lease: "Lease"
    outcome: Outcome
    ended: list[Ended]

    def commands(self) -> list[Command]:
        """An ack comes before its results, so a resend of what has worked pushes nothing."""
        lease, outcome = self.lease, self.outcome
        command: list[Word] = [outcome.verb, lease.queue, lease.token]
        if outcome is EXTEND:
            return [command + ["TTL", lease.ttl_ms]]
        if outcome is not ACK:
            command += options({"REASON": outcome.reason, "DELAY": outcome.delay_ms})
        command += ["DEAD", "RECORDS"] if outcome.is_dead else ["RECORDS"]
        command += [each.id.rpartition("-")[2] for each in self.ended]

        # Results that follow one another with the same options become one block.
        pushes: list[list[Word]] = []
        head, size = None, 0
        for push in (push for each in self.ended for push in each.results):
            if push.head != head or size + push.size > MERGED_BYTES_MAX:
                pushes.append(list(push.head))
                head, size = push.head, 0
            pushes[-1] += push.body
            size += push.size
        return [command, *pushes]


class Lease:
    def __init__(self, reply: Any, queue: str, asked_at: float, now: float) -> None:
        fields = to_map(reply)
        self.queue = to_optional_text(fields.get("name")) or queue
        self.token: bytes = fields["token"]
        self.block = f"{fields['version']}-{to_text(fields['block'])}"
        self.ttl_ms: int = max(fields["ttl"], TTL_MS_MIN)
        self.is_ordered = bool(fields["ordered"])
        self.is_suspect = bool(fields["last"] and fields["expired"])  # it may have killed a worker
        self.size = sum(map(len, fields["records"]))

        shared = (fields["time"], fields["deliveries"], bool(fields["last"]), fields["priority"],
                  to_optional_text(fields["group"]))
        attributes = fields.get("attributes") or [None] * len(fields["records"])
        self.waiting = deque(
            Job(data, self.queue, f"{self.block}-{index}", *shared, to_attributes(own))
            for data, index, own in zip(fields["records"], fields["indexes"], attributes))
        self.unsent: dict[Outcome, list[Ended]] = {}
        self.unfinished = len(self.waiting)
        self.batch_max = self.unfinished

        self.leased_at = now
        self.renew(asked_at, fields["ttl"])
        self.resume_at = 0.0  # no outcome is sent before this
        self.is_refused = False  # an outcome waits for room
        self.is_lost = False

    def renew(self, asked_at: float, ttl_ms: int) -> None:
        self.extend_at = asked_at + ttl_ms / 3000
        self.expires_at = asked_at + ttl_ms / 1000
        self.is_in_doubt = False

    def may_start(self, now: float) -> bool:
        """In order, a record waits until the broker has answered for the one before it."""
        is_its_turn = not self.is_ordered or len(self.waiting) == self.unfinished
        return is_its_turn and now < self.expires_at

    def report(self, ended: Ended, outcome: Outcome) -> None:
        if outcome is not ACK:
            ended = Ended(ended.id)
            if self.is_ordered and not outcome.is_dead:
                self.give_back()
        self.unsent.setdefault(outcome, []).append(ended)

    def give_back(self, outcome: Outcome = RELEASE, keep: int = 0) -> None:
        while len(self.waiting) > keep:
            self.unsent.setdefault(outcome, []).append(Ended(self.waiting.pop().id))

    def take_updates(self, now: float) -> list[Update]:
        updates = []
        if self.unsent and now >= self.resume_at and not self.is_in_doubt:
            updates = [Update(self, outcome, batch) for outcome, ended in self.unsent.items()
                       for batch in self.batches(ended)]
            self.unsent = {}
        if now >= self.extend_at:
            updates.append(Update(self, EXTEND, []))
        return updates

    def batches(self, ended: list[Ended]) -> Iterator[list[Ended]]:
        start = size = 0
        for end, (_, results) in enumerate(ended):
            own = sum(push.size for push in results) if results else 0
            if end > start and (end - start == self.batch_max or size + own > MERGED_BYTES_MAX):
                yield ended[start:end]
                start, size = end, 0
            size += own
        yield ended[start:]

    def undo(self, update: Update, instead: Outcome | None = None) -> None:
        """Any outcome can be sent again: if the first took effect, the second is STALE."""
        for ended in update.ended:
            self.report(ended, instead or update.outcome)

    def confirm(self, update: Update, sent_at: float) -> None:
        self.unfinished -= len(update.ended)
        if update.outcome is EXTEND:
            self.renew(sent_at, self.ttl_ms)
        else:
            self.is_refused = False

    def refuse(self, update: Update, error: Error, now: float, is_stopping: bool) -> None:
        """Raises the error if the worker cannot go on."""
        _, outcome, ended = update
        has_results = any(each.results for each in ended)
        if error.code == "STALE" and outcome is EXTEND:
            self.is_lost = True
        elif error.code == "STALE":
            # The lease is over, or one of these has left it. An extension tells which.
            self.is_in_doubt, self.is_refused = True, False
            self.extend_at = self.expires_at = 0
            self.divide(update)
        elif has_results and len(ended) > 1:
            self.divide(update)
        elif outcome.is_dead and error.code != "IOERR":
            log.warning("cannot dead-letter record %s of %r: %s", ended[0].id, self.queue, error)
            self.undo(update, outcome._replace(is_dead=False))
        elif has_results and error.code == "FULL" and is_stopping:
            self.undo(update, RELEASE)
        elif error.code in ("FULL", "IOERR"):
            self.postpone(update, error, now)
        elif has_results and error.code in ("INVALID", "TOOBIG"):
            log.error("the results of record %s of %r failed: %s", ended[0].id, self.queue, error)
            self.undo(update, nack(f"its results were refused: {error}"))
        elif has_results:
            self.undo(update, RELEASE)
            raise error
        else:
            self.is_lost = True
            raise error

    def divide(self, update: Update) -> None:
        """Halves a refused batch to find the record at fault, which needs no further answer."""
        if len(update.ended) == 1:
            self.unfinished -= 1
        else:
            self.batch_max = min(self.batch_max, len(update.ended) // 2)
            self.undo(update)

    def postpone(self, update: Update, error: Error, now: float) -> None:
        if not self.is_refused:
            log.warning("a refused request will be tried again: %s", error)
        if update.outcome is EXTEND:
            self.extend_at = now + min(REFUSAL_PAUSE_S, self.ttl_ms / 4000)
        else:
            self.is_refused = True
            self.resume_at = now + REFUSAL_PAUSE_S
            self.undo(update)
