"""One lease: the state of its records, what to tell the broker of them, and what its answers mean.

    waiting -> running -> unsent -> in an update -> answered
       `-- given back ------^  ^---- refused --'

It does no I/O, and is used under the worker's lock.
"""

import logging
import math
import traceback
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ._errors import DeadLetter, Error, Retry, Snooze
from ._job import Job
from ._wire import Command, Word, options, to_attributes, to_map, to_optional_text, to_text

log = logging.getLogger("blockq")

# A command, and the options that follow its queue and token.
Outcome = tuple[Word, ...]
ACK: Outcome = ("QUEUE.ACK",)
RELEASE: Outcome = ("QUEUE.RELEASE",)
EXTEND: Outcome = ("QUEUE.EXTEND",)

# A shorter lease could run out before its extension is confirmed, again and again.
TTL_MS_MIN = 100

REASON_BYTES_MAX = 1024
MERGED_BYTES_MAX = 4 * 1024 * 1024
REFUSAL_PAUSE_S = 0.5


def nack(reason: str) -> Outcome:
    return ("QUEUE.NACK", "REASON", reason.encode(errors="backslashreplace")[:REASON_BYTES_MAX])


def outcome_of(job: Job, error: BaseException) -> Outcome:
    if isinstance(error, Snooze):
        return (*RELEASE, "DELAY", error.delay_ms)
    if isinstance(error, DeadLetter):
        return (*nack(str(error)), "DEAD")
    if isinstance(error, Retry):
        return (*nack(str(error)), *options({"DELAY": error.delay_ms}))
    if not job.is_cancelled:
        log.error("record %s of %r failed", job.id, job.queue, exc_info=error)
    return nack("".join(traceback.format_exception_only(type(error), error)).strip())


@dataclass(frozen=True)
class Update:
    lease: "Lease"
    outcome: Outcome
    jobs: list[Job]

    def commands(self) -> list[Command]:
        """An ack comes before its results, so a resend of what has worked pushes nothing."""
        verb, *rest = self.outcome
        head = [verb, self.lease.queue, self.lease.token, *rest]
        if self.outcome == EXTEND:
            return [[*head, "TTL", self.lease.ttl_ms]]

        pushes: list[list[Word]] = []
        previous = None
        for push in (push for job in self.jobs for push in job._results):
            if push.head != previous:
                pushes.append(list(push.head))
            pushes[-1] += push.body
            previous = push.head
        return [[*head, "RECORDS", *(job.id.rpartition("-")[2] for job in self.jobs)], *pushes]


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

        shared = (fields["deliveries"], bool(fields["last"]), fields["priority"],
                  to_optional_text(fields["group"]))
        attributes = fields.get("attributes") or [None] * len(fields["records"])
        self.waiting = deque(
            Job(data, self.queue, f"{self.block}-{index}", *shared, to_attributes(own))
            for data, index, own in zip(fields["records"], fields["indexes"], attributes))
        self.unsent: dict[Outcome, list[Job]] = {}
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

    def may_start(self, now: float) -> bool:
        """In order, a record waits until the broker has answered for the one before it."""
        is_its_turn = not self.is_ordered or len(self.waiting) == self.unfinished
        return is_its_turn and now < self.expires_at

    def report(self, jobs: list[Job], outcome: Outcome) -> None:
        if outcome != ACK:
            for job in jobs:
                job._results.clear()
            if self.is_ordered and outcome[-1] != "DEAD":
                self.give_back()
        self.unsent.setdefault(outcome, []).extend(jobs)

    def give_back(self, outcome: Outcome = RELEASE, keep: int = 0) -> None:
        while len(self.waiting) > keep:
            self.unsent.setdefault(outcome, []).append(self.waiting.pop())

    def take_updates(self, now: float) -> list[Update]:
        updates = []
        if self.unsent and now >= self.resume_at and self.expires_at > -math.inf:
            updates = [Update(self, outcome, batch) for outcome, jobs in self.unsent.items()
                       for batch in self.batches(jobs)]
            self.unsent = {}
        if now >= self.extend_at:
            updates.append(Update(self, EXTEND, []))
        return updates

    def batches(self, jobs: list[Job]) -> Iterator[list[Job]]:
        start = size = 0
        for end, job in enumerate(jobs):
            own = sum(push.size for push in job._results) if job._results else 0
            if end > start and (end - start == self.batch_max or size + own > MERGED_BYTES_MAX):
                yield jobs[start:end]
                start, size = end, 0
            size += own
        yield jobs[start:]

    def undo(self, update: Update) -> None:
        """Any outcome can be sent again: if the first took effect, the second is STALE."""
        if update.jobs:
            self.report(update.jobs, update.outcome)

    def confirm(self, update: Update, sent_at: float) -> None:
        self.unfinished -= len(update.jobs)
        if update.outcome == EXTEND:
            self.renew(sent_at, self.ttl_ms)
        else:
            self.is_refused = False

    def refuse(self, update: Update, error: Error, now: float, is_stopping: bool) -> None:
        """Raises the error if the worker cannot go on."""
        jobs = update.jobs
        has_results = any(job._results for job in jobs)
        if error.code == "STALE" and not jobs:
            self.is_lost = True
        elif error.code == "STALE":
            # The lease is over, or one of these has left it. An extension tells which.
            self.extend_at = self.expires_at = -math.inf
            self.divide(update)
        elif has_results and len(jobs) > 1:
            self.divide(update)
        elif update.outcome[-1] == "DEAD" and error.code != "IOERR":
            log.warning("cannot dead-letter record %s of %r: %s", jobs[0].id, self.queue, error)
            self.report(jobs, update.outcome[:-1])
        elif has_results and error.code == "FULL" and is_stopping:
            self.report(jobs, RELEASE)
        elif error.code in ("FULL", "IOERR"):
            self.postpone(update, error, now)
        elif has_results and error.code in ("INVALID", "TOOBIG"):
            log.error("the results of record %s of %r failed: %s", jobs[0].id, self.queue, error)
            self.report(jobs, nack(f"its results were refused: {error}"))
        elif has_results:
            self.report(jobs, RELEASE)
            raise error
        else:
            self.is_lost = True
            raise error

    def divide(self, update: Update) -> None:
        """Halves a refused batch to find the record at fault, which needs no further answer."""
        if len(update.jobs) == 1:
            self.unfinished -= 1
        else:
            self.batch_max = min(self.batch_max, len(update.jobs) // 2)
            self.undo(update)

    def postpone(self, update: Update, error: Error, now: float) -> None:
        if not self.is_refused:
            log.warning("a refused request will be tried again: %s", error)
        if update.jobs:
            self.is_refused = True
            self.resume_at = now + REFUSAL_PAUSE_S
            self.undo(update)
        else:
            self.extend_at = now + min(REFUSAL_PAUSE_S, self.ttl_ms / 4000)
