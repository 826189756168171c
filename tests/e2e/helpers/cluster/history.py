"""The replies that the clients of one queue got, and the checker that looks only at those.

Every push has a name of its own, which its records carry. `sent` and `replied` are the times of
a request and of its reply, in seconds on one clock. A lease, ack, nack or release of several
records is noted once for each.
"""

import bisect
import itertools
import math
from collections import defaultdict, deque
from dataclasses import dataclass, field
from typing import NamedTuple

# A new leader takes the time that has passed from another clock than the one that it goes on with.
CLOCK_SLACK_S = 0.05


class Push(NamedTuple):
    sent: float
    replied: float
    name: str
    block: int
    duplicate: bool = False


class Lease(NamedTuple):
    sent: float
    replied: float
    name: str
    block: int
    delivery: int
    ttl: float
    index: int = 0

    @property
    def record(self):
        return Record(self.name, self.block, self.index)

    def is_live_at(self, moment):
        return moment < self.sent + self.ttl - CLOCK_SLACK_S


# A request is IN_DOUBT if it may have done its work: say, it got no answer, and then STALE.
DONE, STALE, IN_DOUBT = "done", "stale", "in doubt"


class Ack(NamedTuple):
    """`sent` is the time of its first try."""
    sent: float
    replied: float
    lease: Lease
    outcome: str


class Return(NamedTuple):
    """A nack, or else a release. `sent` is the time of its first try."""
    sent: float
    replied: float
    lease: Lease
    outcome: str
    is_nack: bool
    delay: float = 0


class Read(NamedTuple):
    """The queue's totals: blocks that were pushed, and records that were acked."""
    sent: float
    replied: float
    pushed: int
    acked: int


class Block(NamedTuple):
    name: str
    block: int


class Record(NamedTuple):
    name: str
    block: int
    index: int = 0


@dataclass
class History:
    block_records: int = 1
    groups: dict = field(default_factory=dict)  # by the name of a push, its ordered group
    pushes: list = field(default_factory=list)
    pipelines: list = field(default_factory=list)  # of each, the blocks in the order of its pushes
    refused: list = field(default_factory=list)  # the names of pushes that got NOTLEADER or FULL
    leases: list = field(default_factory=list)
    acks: list = field(default_factory=list)
    returns: list = field(default_factory=list)
    reads: list = field(default_factory=list)

    # Once all clients have stopped:
    left: list = field(default_factory=list)
    totals: Read = None

    def acks_that_are(self, *outcomes):
        return [ack for ack in self.acks if ack.outcome in outcomes]

    def blocks_seen(self):
        return {Block(each.name, each.block) for each in (*self.pushes, *self.leases, *self.left)}

    def records_seen(self):
        return {Record(*block, index) for block in self.blocks_seen()
                for index in range(self.block_records)}

    def successive_leases(self):
        """Each lease, the next on its record, and what may have given it back before that."""
        returns = {each.lease: each for each in self.returns if each.outcome != STALE}
        for leases in grouped(self.leases, lambda lease: lease.record).values():
            leases.sort(key=lambda lease: (lease.delivery, lease.replied))
            for earlier, later in itertools.pairwise(leases):
                back = returns.get(earlier)
                yield earlier, later, back if back and back.sent < later.replied else None


def grouped(items, key):
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups


def place(record):
    return record.block, record.index


def lost_pushes(history):
    kept = {ack.lease.record for ack in history.acks_that_are(DONE, IN_DOUBT)}
    for record in history.records_seen() - kept - set(history.left):
        yield f"{record} is gone, and nobody acked it"


def undone_acks(history):
    leases = grouped(history.leases, lambda lease: lease.record)
    left = set(history.left)
    for ack in history.acks_that_are(DONE):
        if ack.lease.record in left:
            yield f"the record is still there after {ack}"
        for lease in leases[ack.lease.record]:
            if lease.sent > ack.replied or lease.delivery > ack.lease.delivery:
                yield f"{lease} in spite of {ack}"


def duplicates(history):
    for blocks in grouped(history.blocks_seen(), lambda each: each.name).values():
        if len(blocks) > 1:
            yield f"one push became {blocks}"
    for pushes in grouped(history.pushes, lambda push: push.name).values():
        if sum(not push.duplicate for push in pushes) > 1:
            yield f"more than one of {pushes} counted as the first"


def stored_refusals(history):
    refused = set(history.refused)
    for block in history.blocks_seen():
        if block.name in refused:
            yield f"{block} is stored, though its push was refused"


def double_leases(history):
    """Only a release gives the next lease the same count."""
    for earlier, later, back in history.successive_leases():
        if (earlier.delivery == later.delivery and (back is None or back.is_nack)) or \
                (earlier.is_live_at(later.replied) and back is None):
            yield f"{later} beside {earlier}"


def lost_delays(history):
    for _, later, back in history.successive_leases():
        if back and back.outcome == DONE and later.replied < back.sent + back.delay - CLOCK_SLACK_S:
            yield f"{later} in spite of {back}"


def lost_leases(history):
    for each in (*history.acks, *history.returns):
        if each.outcome == STALE and each.lease.is_live_at(each.replied):
            yield f"{each}, while the lease ran"


def highest_by(points):
    """From (time, count) pairs, a function that gives the highest count before a moment."""
    points = sorted(points)
    highest = [0, *itertools.accumulate((count for _, count in points), max)]
    return lambda moment: highest[bisect.bisect_left(points, (moment,))]


def reordered_pushes(history):
    """A new block follows all that were confirmed before it was sent, or pipelined before it."""
    lowest_free = highest_by((push.replied, push.block + 1) for push in history.pushes)
    for push in history.pushes:
        if not push.duplicate and push.block < lowest_free(push.sent):
            yield f"{push}, when block {lowest_free(push.sent) - 1} was confirmed"
    for blocks in history.pipelines:
        if blocks != sorted(blocks):
            yield f"one pipeline's pushes became the blocks {blocks}"


def reordered_groups(history):
    """Each record before a leased one of its group is acked, or is leased by the same request."""
    acked = defaultdict(lambda: math.inf)
    for ack in history.acks_that_are(DONE, IN_DOUBT):
        acked[ack.lease.record] = min(acked[ack.lease.record], ack.sent)

    def group_of(each):
        return history.groups.get(each.name)

    leases = grouped(history.leases, group_of)
    for group, records in grouped(history.records_seen(), group_of).items():
        if group is None:
            continue
        unfinished = deque(sorted(records, key=place))
        for replied, request in sorted(grouped(leases[group], lambda each: each.replied).items()):
            while unfinished and acked[unfinished[0]] < replied:
                unfinished.popleft()
            last, leased = max(request, key=place), {lease.record for lease in request}
            for record in itertools.takewhile(lambda each: place(each) < place(last), unfinished):
                if record not in leased and acked[record] > replied:
                    yield f"{last} before {record} of the group {group} was acked"
                    break


def stale_reads(history):
    """A read must show all that was confirmed, or shown to another read, before it was sent."""
    first_replies = [min(push.replied for push in pushes)
                     for pushes in grouped(history.pushes, lambda push: push.name).values()]
    confirmed = {"pushed": first_replies,
                 "acked": [ack.replied for ack in history.acks_that_are(DONE)]}
    reads = [*history.reads, history.totals]
    for total, times in confirmed.items():
        known = highest_by([*zip(sorted(times), itertools.count(1)),
                            *((read.replied, getattr(read, total)) for read in reads)])
        for read in reads:
            if getattr(read, total) < known(read.sent):
                yield f"{read}, when {known(read.sent)} were known to be {total}"


def wrong_totals(history):
    """This finds a loss or a duplicate that an ack in doubt would hide."""
    blocks = len(history.blocks_seen())
    totals, left = history.totals, len(history.left)
    if (totals.pushed, totals.acked) != (blocks, blocks * history.block_records - left):
        yield f"{totals}, but clients saw {blocks} blocks, and {left} records are left"


CHECKS = (lost_pushes, undone_acks, duplicates, stored_refusals, double_leases, lost_delays,
          lost_leases, reordered_pushes, reordered_groups, stale_reads, wrong_totals)


def violations(history):
    """By the name of the check that found them. Empty if all is well."""
    return {check.__name__: found for check in CHECKS if (found := list(check(history)))}
