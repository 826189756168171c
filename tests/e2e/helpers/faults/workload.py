"""The steps that a client takes, and what its queues must hold after them.

Each kind of step is a function of an ExpectedState and a Random. It changes the state as the
broker must change, and returns the Step that asks for that, or None if it does not apply just now.
"""

import copy
import hashlib
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from helpers.harness import DAY_MS, KIB, MIB

TOTALS = ("pushed", "acked", "dead")
DEAD_SUFFIX = ".dead"

# No lease runs out and no block uses up its deliveries, so the broker changes nothing unasked.
LEASE_MS = DAY_MS
DELIVERIES_MAX = 5

BLOCKS_MAX = 40
CHECK_PAGES_MAX = 20
SECRET = b"to be purged "


class Block(NamedTuple):
    records: tuple  # with None for each that is finished
    state: str = "ready"
    deliveries: int = 0

    def unfinished(self):
        return [index for index, record in enumerate(self.records) if record is not None]

    def __repr__(self):
        content = hashlib.sha256(repr(self.records).encode()).hexdigest()[:8]
        return (f"{self.state} after {self.deliveries} deliveries, with {len(self.unfinished())} "
                f"of {len(self.records)} records ({content})")


class ExpectedState:
    """A place is a queue's name and a block's id."""

    def __init__(self, owner):
        self.queues = (f"{owner}/in", f"{owner}/out")
        self.names = (*self.queues, *(name + DEAD_SUFFIX for name in self.queues))
        self.blocks = {}  # by place
        self.totals = Counter()  # by name and one of TOTALS
        self.next_ids = Counter()  # by name
        self.tokens = {}  # by place; a lease whose reply was lost has none
        self.spent_token = None  # the name and token of the last lease that ended
        self.keys = {}  # the place and the records of each keyed push
        self.erased = ()  # records that were purged

    def copy(self):
        clone = copy.copy(self)
        vars(clone).update({name: copy.copy(value) for name, value in vars(self).items()})
        return clone

    def push(self, name, records):
        place = (name, self.next_ids[name])
        self.next_ids[name] += 1
        self.blocks[place] = Block(tuple(records))
        self.totals[name, "pushed"] += len(records)
        return place

    def ready(self, name):
        """The place of the block that a lease must take, or None."""
        return min((place for place, block in self.blocks.items()
                    if place[0] == name and block.state == "ready"), default=None)

    def lease(self, place):
        block = self.blocks[place]
        self.blocks[place] = block._replace(state="leased", deliveries=block.deliveries + 1)

    def give_back(self, place):
        self.blocks[place] = self.blocks[place]._replace(state="ready")
        self._end_lease(place)

    def ack(self, place, indexes):
        self.totals[place[0], "acked"] += len(indexes)
        self._finish(place, indexes)

    def dead_letter(self, place, indexes):
        block = self.blocks[place]
        self.totals[place[0], "dead"] += len(indexes)
        letter = self.push(place[0] + DEAD_SUFFIX, [block.records[index] for index in indexes])
        self.blocks[letter] = self.blocks[letter]._replace(deliveries=block.deliveries)
        self._finish(place, indexes)

    def purge(self, place):
        self.erased += self.blocks.pop(place).records

    def differences(self, blocks, totals):
        """Sentences on how these blocks and totals differ from this state."""
        wrong_blocks = [f"block {place} is {blocks.get(place, 'absent')}, "
                        f"not {self.blocks.get(place, 'absent')}"
                        for place in sorted(blocks | self.blocks)
                        if blocks.get(place) != self.blocks.get(place)]
        return wrong_blocks + [f"total {key} is {totals[key]}, not {self.totals[key]}"
                               for key in sorted(totals) if totals[key] != self.totals[key]]

    def _finish(self, place, indexes):
        block = self.blocks.pop(place)
        block = block._replace(records=tuple(None if index in indexes else record
                                             for index, record in enumerate(block.records)))
        if block.unfinished():
            self.blocks[place] = block
        else:
            self._end_lease(place)

    def _end_lease(self, place):
        self.spent_token = (place[0], self.tokens.pop(place))


class Step(NamedTuple):
    requests: list
    accept: Callable = lambda reply: True  # whether the last request's reply is the right one


def some_records(rng):
    """From part of a sector to several pages."""
    if rng.random() < 0.5:
        return [rng.randbytes(rng.choice([0, 20, 700, 5 * KIB, 20 * KIB]))]
    return [rng.randbytes(rng.randrange(200)) for _ in range(rng.randint(2, 40))]


def push_to(expected, name, records, key=None):
    place = expected.push(name, records)
    if key is not None:
        expected.keys[key] = (place, records)
    options = () if key is None else ("KEY", key)
    return Step([("QUEUE.PUSH", name, *options, "RECORDS", *records)],
                lambda reply: (int(reply["block"]), reply["duplicate"]) == (place[1], 0))


def push(expected, rng):
    if len(expected.blocks) >= BLOCKS_MAX:
        return None
    return push_to(expected, rng.choice(expected.queues), some_records(rng))


def push_with_key(expected, rng):
    if len(expected.blocks) >= BLOCKS_MAX:
        return None
    key = f"key-{len(expected.keys)}"
    return push_to(expected, expected.queues[0], [rng.randbytes(30)], key)


def push_large(expected, rng):
    """Its commit is too large for the journal, and goes straight to a checkpoint."""
    return push_to(expected, expected.queues[0], [rng.randbytes(4 * MIB + 64 * KIB)])


def lease(expected, rng):
    places = [place for name in expected.names if (place := expected.ready(name))]
    if not places:
        return None
    place = rng.choice(places)
    expected.lease(place)

    def accept(reply):
        found = [(int(each["block"]), tuple(each["records"])) for each in reply]
        expected.tokens.update({place: each["token"] for each in reply})
        return found == [(place[1], expected.blocks[place].records)]

    return Step([("QUEUE.LEASE", place[0], "TTL", LEASE_MS)], accept)


def on_a_lease(settle):
    """Makes a kind of step from one that also takes the place and the token of a lease."""
    def kind(expected, rng):
        if not expected.tokens:
            return None
        return settle(expected, rng, *rng.choice(list(expected.tokens.items())))
    return kind


def some_unfinished(expected, rng, place):
    unfinished = expected.blocks[place].unfinished()
    return sorted(rng.sample(unfinished, rng.randint(1, len(unfinished))))


@on_a_lease
def ack(expected, rng, place, token):
    expected.ack(place, expected.blocks[place].unfinished())
    return Step([("QUEUE.ACK", place[0], token)], lambda left: left == 0)


@on_a_lease
def ack_records(expected, rng, place, token):
    indexes = some_unfinished(expected, rng, place)
    rest = len(expected.blocks[place].unfinished()) - len(indexes)
    expected.ack(place, indexes)
    return Step([("QUEUE.ACK", place[0], token, "RECORDS", *indexes)], lambda left: left == rest)


@on_a_lease
def nack(expected, rng, place, token):
    if expected.blocks[place].deliveries >= DELIVERIES_MAX:
        return None
    expected.give_back(place)
    return Step([("QUEUE.NACK", place[0], token, "DELAY", 0)])


@on_a_lease
def dead_letter(expected, rng, place, token):
    if place[0].endswith(DEAD_SUFFIX):
        return None
    whole = rng.random() < 0.5
    indexes = (expected.blocks[place].unfinished() if whole
               else some_unfinished(expected, rng, place))
    expected.dead_letter(place, indexes)
    options = () if whole else ("RECORDS", *indexes)
    return Step([("QUEUE.NACK", place[0], token, "DEAD", *options)])


def transact(expected, rng):
    """An ack and a push to each queue, all or nothing."""
    acking = ack(expected, rng)
    if acking is None:
        return None
    steps = [acking, *(push_to(expected, name, some_records(rng)) for name in expected.queues)]
    return Step([("MULTI",), *(step.requests[0] for step in steps), ("EXEC",)],
                lambda replies: all(step.accept(reply)
                                    for step, reply in zip(steps, replies, strict=True)))


def checkpoint(expected, rng):
    """A check begins with one. It is read to its end, as a compaction would wait for it."""
    return Step([("ADMIN.VERIFY",), *[("ADMIN.NEXT",)] * CHECK_PAGES_MAX],
                lambda reply: reply[1]["finished"] == 1)


def compact(expected, rng):
    return Step([("ADMIN.COMPACT",)])


def push_secret(expected, rng):
    return push_to(expected, expected.queues[1], [SECRET + rng.randbytes(16)])


def purge_secret(expected, rng):
    """Not one that was ever leased, as a purge leaves the copies in a dead-letter queue."""
    for place, block in expected.blocks.items():
        if place[0] in expected.queues and block.deliveries == 0 \
                and block.records[0].startswith(SECRET):
            expected.purge(place)
            return Step([("BLOCK.DELETE", *place, "PURGE")], lambda deleted: deleted == 1)
    return None


# A kind comes up as often as it is listed.
EVERYDAY = (push, push, push, push_with_key, lease, lease, lease, lease, lease, ack, ack,
            ack_records, nack, dead_letter, transact)
