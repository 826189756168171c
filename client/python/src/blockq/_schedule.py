"""Decides how much to lease, which job starts next, and what goes back to the queue.

It does no I/O, and is used under the worker's lock.
"""

from collections import deque
from typing import NamedTuple

from ._job import Job
from ._lease import RELEASE, Ended, Lease, Outcome, log

# Records are leased ahead for this much work, which hides the round trip to the broker. One quick
# job says little, so the amount also grows with the jobs that were measured.
PREFETCH_S = 0.05
PREFETCH_PER_MEASURED = 32
PREFETCH_JOBS_MAX = 4096
PREFETCH_BYTES_MAX = 64 * 1024 * 1024
AVERAGE_WEIGHT = 8
RUN_S_MIN = 1e-6

# Each of these waits for the ack of the one before.
ORDERED_JOBS_MAX = 64

LEASES_MAX = 4096
LEASES_PER_REQUEST_MAX = 1000
REQUESTS_MAX = 64

# A record that has waited this long was leased too early: another worker may be free for it.
WAITING_S_MAX = 0.2

# So that a suspect can run alone, the running jobs get this long to end, or as long as this many
# take. If one does not, the suspect is snoozed and other records go on.
SUSPECT_WAIT_S = 2.0
SUSPECT_WAIT_RUNS = 4
SUSPECT_SNOOZE = RELEASE._replace(delay_ms=2000)


class Run(NamedTuple):
    lease: Lease
    started: float


class Demand(NamedTuple):
    """What to ask for in each of some requests."""

    jobs: int
    leases: int
    requests: int = 1


class Schedule:
    def __init__(self, concurrency: int) -> None:
        self.concurrency = concurrency
        self.leases: list[Lease] = []
        self.startable: deque[Lease] = deque()  # those that may have waiting jobs
        self.running: dict[Job, Run] = {}
        self.suspect: Lease | None = None
        self.is_refused = False
        self.admitted = 0  # leases, from the latest requests
        self.is_ordered = False  # the latest that got any got an ordered one
        self.is_limited = False  # a queue has a rate-limit or a max-leased
        self.average_s = RUN_S_MIN
        self.measured = 0

    def demand(self, now: float) -> Demand | None:
        """Nothing beside a lease that may be over, as the new one could be on the same records."""
        if self.suspect or self.is_refused or any(now >= each.expires_at for each in self.leases):
            return None

        busy = {run.lease for run in self.running.values()}
        waiting = sum(len(each.waiting) if not each.is_ordered else each not in busy
                      for each in self.startable if each.waiting)
        free = self.concurrency - len(self.running) - waiting
        ahead = self.jobs_ahead()
        room = min(LEASES_MAX - len(self.leases), LEASES_PER_REQUEST_MAX)
        if self.is_ordered:
            # One lease may take all of a request, and fills one slot. The requests double while
            # they all find work.
            turn = max(1, min(ahead // self.concurrency, ORDERED_JOBS_MAX))
            requests = max(1, min(free, room, 2 * self.admitted + 1, REQUESTS_MAX))
            demand = Demand(turn, min(free, room) // requests, requests)
        else:
            # It asks when half of what it leased ahead is used up, so its leases are large.
            demand = Demand(free + ahead if free + (ahead + 1) // 2 > 0 else 0, room)
        return demand if min(demand) > 0 else None

    def jobs_ahead(self) -> int:
        if self.is_limited or sum(each.size for each in self.leases) >= PREFETCH_BYTES_MAX:
            return 0
        return min(self.concurrency * int(PREFETCH_S / max(self.average_s, RUN_S_MIN)),
                   self.measured * PREFETCH_PER_MEASURED, PREFETCH_JOBS_MAX)

    def admit(self, leases: list[Lease]) -> None:
        """A suspect runs alone, so that no other record loses its last delivery with it."""
        self.admitted = len(leases)
        if not leases:
            return
        self.leases += leases
        self.startable += leases
        self.is_ordered = any(lease.is_ordered for lease in leases)
        self.suspect = next((lease for lease in leases if lease.is_suspect), None)
        if self.suspect:
            for lease in self.startable:
                lease.give_back(keep=int(lease is self.suspect))

    def start(self, now: float) -> Job | None:
        while self.startable and not self.startable[0].waiting:
            self.startable.popleft()
        if self.is_refused or len(self.running) >= self.concurrency:
            return None
        if self.suspect and (self.running or sum(each.unfinished for each in self.leases) > 1):
            return None

        for lease in self.startable:
            if lease.waiting and lease.may_start(now):
                job = lease.waiting.popleft()
                self.running[job] = Run(lease, now)
                return job
        return None

    def finish(self, job: Job, outcome: Outcome, now: float) -> bool:
        """False if the job has timed out before, and lost its slot."""
        run = self.running.pop(job, None)
        if run is None:
            return False
        run.lease.report(Ended(job.id, job._end()), outcome)
        self.measured += 1
        self.average_s += (now - run.started - self.average_s) / min(self.measured, AVERAGE_WEIGHT)
        return True

    def give_back(self, now: float, is_stopping: bool) -> None:
        suspect_wait_s = max(SUSPECT_WAIT_S, SUSPECT_WAIT_RUNS * self.average_s)
        for lease in self.startable:
            if is_stopping:
                lease.give_back()
            elif lease is self.suspect:
                if now >= lease.leased_at + suspect_wait_s:
                    lease.give_back(SUSPECT_SNOOZE)
            elif lease.waiting and now >= lease.leased_at + WAITING_S_MAX:
                lease.give_back()
                self.measured = 0

    def drop_ended(self) -> None:
        """A job whose lease is lost keeps its slot until its handler ends."""
        for lease in self.leases:
            if lease.is_lost and lease.unfinished:
                lease.waiting.clear()
                log.warning("the lease on block %s of %r is over, so its unfinished records may "
                            "run again", lease.block, lease.queue)
        for job, run in self.running.items():
            job.is_cancelled |= run.lease.is_lost

        self.leases = [each for each in self.leases if each.unfinished and not each.is_lost]
        self.is_refused = any(each.is_refused for each in self.leases)
        if self.suspect not in self.leases:
            self.suspect = None
