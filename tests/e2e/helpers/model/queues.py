"""The contract of the queues as a small program with no indexes, counters or disk.

Each command is a method that returns the expected reply or raises Refusal. Time is in ms.
"""

from collections import Counter
from copy import copy
from dataclasses import dataclass, field, replace

DEFAULTS = {"order": "shared", "lease-ttl": 30000, "max-deliveries": 20, "dead-letter": None,
            "backoff": 1000, "backoff-max": 900000, "dedup-window": 600000, "max-bytes": 0,
            "paused": 0}
STATES = ("ready", "leased", "delayed", "parked")
TOTALS = ("pushed", "acked", "dead", "deliveries", "redeliveries", "nacked", "expired")
UNLEASED = ("ready", "delayed", "parked")
ALL = 10**9
EXPIRY_REASON = b"the lease ran out"


class Anything:
    """Stands in a reply for a value that the contract leaves open."""

    def __eq__(self, other):
        return other is not None

    def __repr__(self):
        return "ANY"


ANY = Anything()


class Refusal(Exception):
    """Its argument is the error's first word."""


def require(condition, word):
    if not condition:
        raise Refusal(word)


@dataclass
class Lease:
    token: int
    change: int
    ttl: int
    number: int
    drain: bool
    whole: bool  # a drain's on all of the block
    resume: int  # the end of the delay that a drain took the records out of
    only: int | None
    has_lost: bool = False
    each: bool = False
    pooled: bool = False


@dataclass(eq=False)
class Part:
    """Records of a block that are in the same state."""
    indexes: list
    state: str = "ready"
    due: int = 0  # if it is ready: since when
    deliveries: int = 0
    lease: Lease | None = None
    expired: bool = False
    isolating: bool = False
    reason: object = None

    def delivered(self):
        return list(self.indexes) if self.lease.only is None else [self.lease.only]

    def is_like(self, other):
        return not (self.lease or other.lease) and all(
            getattr(self, key) == getattr(other, key)
            for key in ("deliveries", "expired", "isolating", "reason"))


@dataclass
class Block:
    id: int
    records: list  # None for each that is finished
    rest: Part = None
    apart: list = field(default_factory=list)  # the other parts
    origin: dict | None = None
    origin_ids: list | None = None
    written: list = None  # the records as they came
    serial: int = 0
    change: int = 0
    acked: bool = False

    def unfinished(self):
        return [index for index, record in enumerate(self.records) if record is not None]

    def size(self):
        return sum(len(self.records[index]) for index in self.unfinished())

    def parts(self, states=STATES):
        return sorted((part for part in [self.rest, *self.apart]
                       if part.indexes and part.state in states), key=lambda part: part.indexes)

    def timed_parts(self):
        return [part for part in [self.rest, *self.apart] if part.state in ("leased", "delayed")]

    def is_drained(self):
        return self.rest.state == "leased" and self.rest.lease.whole

    def state_of(self, part):
        return "leased" if self.is_drained() else part.state

    def state(self):
        states = {self.state_of(part) for part in self.parts()}
        return next(state for state in ("leased", "ready", "delayed", "parked") if state in states)

    def records_by_state(self):
        return Counter("ready" if part.state == "leased" and index not in part.delivered()
                       else self.state_of(part) for part in self.parts() for index in part.indexes)

    def split(self, part, indexes):
        """The part that has just these records."""
        if indexes == part.indexes:
            return part
        part.indexes = [index for index in part.indexes if index not in indexes]
        part.lease = part.lease and replace(part.lease, whole=False)
        self.apart.append(replace(part, indexes=list(indexes)))
        return self.apart[-1]

    def gather(self, part, wanted):
        while part.state == "ready" and len(part.indexes) < wanted:
            later = [each for each in self.parts(["ready"]) if each.indexes > part.indexes]
            if not later or not part.is_like(later[0]):
                break
            part, other = (later[0], part) if later[0] is self.rest else (part, later[0])
            part.indexes, part.due = sorted(part.indexes + other.indexes), min(part.due, other.due)
            self.apart.remove(other)
        return part

    def front(self, part, states):
        """Its records before the next part in these states."""
        starts = [each.indexes[0] for each in self.parts(states) if each.indexes > part.indexes]
        return [index for index in part.indexes if not starts or index < starts[0]]

    def dissolve(self):
        self.rest.deliveries = min(part.deliveries for part in self.parts())
        self.rest.lease.number = self.rest.deliveries + 1
        self.rest.indexes, self.apart = self.unfinished(), []

    def tidy(self):
        self.apart = [part for part in self.apart if part.indexes]
        if not self.rest.indexes and not (self.rest.lease and self.rest.lease.whole):
            self.rest = Part([], reason=self.rest.reason)

    def end_whole_lease(self):
        if self.rest.lease and self.rest.lease.whole:
            self.rest.lease = None


@dataclass
class Version:
    number: int
    serial: int
    blocks: list = field(default_factory=list)
    next_id: int = 0
    totals: Counter = field(default_factory=Counter)
    rank: int = 0
    meta: dict = field(default_factory=dict)
    publication: tuple = ()  # of a staged one: its REPLACE and its IF-VERSION
    past: list = field(default_factory=list)
    lost_in: int = 0  # the last change in which it lost history

    def size(self):
        return sum(len(record) for block in self.blocks for record in block.written)


@dataclass
class File:
    name: str
    zones: dict
    staged: list = field(default_factory=list)
    deleted: list = field(default_factory=list)
    versions: list = field(default_factory=list)
    next_number: int = 0
    settings: dict = field(default_factory=dict)
    keys: dict = field(default_factory=dict)
    past_totals: Counter = field(default_factory=Counter)
    takes_dead_letters: bool = False

    def current(self):
        return max(self.versions, key=lambda version: version.rank, default=None)

    def zone_of(self, key):
        """The longest prefix that sets the key."""
        return max((prefix for prefix, settings in self.zones.items()
                    if self.name.startswith(prefix) and key in settings), key=len, default=None)

    def zone_setting(self, key):
        return self.zones.get(self.zone_of(key), {}).get(key)

    def setting(self, key):
        is_dead_letter = (self.takes_dead_letters or self.name.endswith(".dead")
                          or self.settings.get("dead-letter") == self.name)
        if is_dead_letter and key in ("max-deliveries", "dead-letter"):
            return 0 if key == "max-deliveries" else ""
        if key in self.settings:
            return self.settings[key]
        if self.zone_of(key) is not None:
            return self.zone_setting(key)
        if key == "max-deliveries" and self.setting("order") == "strict":
            return 0
        return self.name + ".dead" if key == "dead-letter" else DEFAULTS[key]

    def select(self, number):
        chosen = [version for version in self.versions if number in (None, version.number)]
        require(chosen or number is None, "NOTFOUND")
        return chosen

    def blocks(self, number=None):
        return [(version, block) for version in self.select(number) for block in version.blocks]

    def has_room(self, size):
        limit = self.setting("max-bytes")
        return not limit or not size or sum(b.size() for _, b in self.blocks()) + size <= limit


class QueueModel:
    def __init__(self):
        self.files = {}
        self.zones = {}
        self.now = 0
        self.serial = 0
        self.change = 0
        self.in_transaction = False

    def file(self, name):
        return self.files.setdefault(name, File(name, self.zones))

    def new_serial(self):
        self.serial += 1
        return self.serial

    def used(self, prefix):
        return sum(version.size() for file in self.files.values()
                   if file.zone_of("quota") == prefix for version in file.versions + file.staged)

    def within_quota(self, file, size, source=None):
        quota, zone = file.zone_setting("quota"), file.zone_of("quota")
        exempt = not quota or not size or (source and source.zone_of("quota") == zone)
        return exempt or self.used(zone) + size <= quota

    def admits(self, file, size, source=None):
        return file.has_room(size) and self.within_quota(file, size, source)

    def new_version(self, file):
        file.next_number += 1
        return Version(file.next_number - 1, self.new_serial())

    def make_live(self, file, version):
        version.rank = self.new_serial()
        file.versions = sorted([*file.versions, version], key=lambda live: live.number)
        return version

    def writable(self, file, number=None):
        if number is None:
            return file.current() or self.make_live(file, self.new_version(file))
        staged = [version for version in file.staged if version.number == number]
        return (staged or file.select(number))[0]

    def insert(self, version, block):
        block.rest = block.rest or Part([], due=self.now)
        block.rest.indexes = block.unfinished()
        block.written = block.written or list(block.records)
        block.serial, block.change = self.new_serial(), self.change
        version.next_id = max(version.next_id, block.id + 1)
        version.blocks = sorted([*version.blocks, block], key=lambda held: held.id)
        version.totals["pushed"] += len(block.unfinished())
        return block

    def remove(self, version, block):
        file, = (file for file in self.files.values()
                 if any(version is own for own in file.versions + file.staged))
        version.blocks.remove(block)
        if block.change != self.change and file.zone_setting("keep-blocks"):
            version.past.append(block)
        elif block.change != self.change:
            version.lost_in = self.change

    def set(self, name, key, value):
        file = self.file(name)
        require((key, value) != ("dead-letter", name) or file.settings.get(key) == name, "INVALID")
        self.writable(file)
        file.settings.pop(key, None)
        if value != "":
            file.settings[key] = value
        return "OK"

    # Pushes and leases.

    def enter(self, part, state, wait=0):
        part.state = "ready" if state == "delayed" and wait <= 0 else state
        part.due = self.now + max(wait, 0)

    def append(self, version, records, delay=0, deliveries=0, reason=None, **fields):
        rest = Part([], deliveries=deliveries, reason=reason)
        block = Block(version.next_id, list(records), rest, **fields)
        self.enter(block.rest, "delayed", delay)
        return self.insert(version, block)

    def push(self, name, records, version=None, key=None, after=None, delay=None, compress=None):
        file = self.file(name)
        file.keys = {k: seen for k, seen in file.keys.items() if seen["until"] > self.now}
        if key in file.keys:
            require(file.keys[key]["records"] == records, "CONFLICT")
            return file.keys[key]["reply"] | {"duplicate": 1}
        require(after is None or after in file.keys, "CONFLICT")
        require(self.admits(file, sum(map(len, records))), "FULL")

        target = self.writable(file, version)
        block = self.append(target, records, delay or 0)
        reply = {"version": target.number, "block": b"%d" % block.id, "duplicate": 0}
        if key is not None:
            file.keys[key] = {"records": records, "reply": reply,
                              "until": self.now + file.setting("dedup-window")}
        return reply

    def choose(self, file, number, states, ordered, whole):
        """The version, the block and the part that a lease would take from."""
        for version, block in file.blocks(number):
            parts = [] if block.is_drained() else block.parts(UNLEASED if ordered else states)
            if parts and ordered:
                return parts[0].state == "ready" and (version, block, parts[0])
            if parts and (not whole or len(parts) == len(block.parts())):
                return version, block, block.rest if whole else parts[0]
        return None

    def goes_alone(self, file, part):
        return part.isolating and 0 < file.setting("max-deliveries") <= part.deliveries

    def supersede(self, part):
        if part.lease:
            part.expired |= not part.lease.drain
            part.lease = replace(part.lease, has_lost=True) if part.lease.only is None else None

    def cover(self, block):
        """For a drain that takes all."""
        self.supersede(block.rest)
        for part in block.apart:
            part.lease = part.lease and replace(part.lease, token=None)
        if not block.rest.indexes:
            block.rest.deliveries = block.parts()[0].deliveries
            block.rest.reason = block.parts()[0].reason

    def grant(self, version, part, ttl, drain, whole, only):
        part.lease = Lease(self.new_serial(), self.change, ttl, part.deliveries + 1, drain, whole,
                           part.due if part.state == "delayed" else 0, only)
        part.deliveries += only is None and not drain
        self.enter(part, "leased", ttl)
        version.totals.update(deliveries=1, redeliveries=int(part.lease.number > 1))

    def describe(self, file, version, block, part, indexes, has_max):
        lease = part.lease
        reply = {"token": lease.token, "version": version.number, "block": b"%d" % block.id,
                 "time": ANY, "deliveries": lease.number, "ttl": lease.ttl,
                 "last": self.is_last(file, part), "ordered": self.is_ordered(file, part),
                 "expired": part.expired} | ({"reason": part.reason} if lease.drain else {})
        if not has_max:
            return reply | {"records": [record if index in indexes else None
                                        for index, record in enumerate(block.records)]}
        if block.origin_ids:
            reply["origin-ids"] = [block.origin_ids[index] for index in indexes]
        return reply | {"indexes": indexes, "length": len(block.records),
                        "records": [block.records[index] for index in indexes]}

    def lease(self, name, version=None, ttl=None, count=None, max=None, each=False, drain=False,
              delayed=False, pooled=False):
        require((max or not (each or pooled)) and (drain or not delayed), "INVALID")
        file = self.file(name)
        ordered, whole = file.setting("order") == "strict" and not drain, bool(drain and not max)
        states = ("ready", "delayed") if delayed else ("ready",)
        if ((version is not None and version >= file.next_number)
                or (file.setting("paused") and not drain)
                or (ordered and any(b.state() == "leased" for _, b in file.blocks(version)))):
            return []

        leases, left = [], max or ALL
        while (left and len(leases) < (count or max or 1) and (each or not (ordered and leases))
               and (found := self.choose(file, version, states, ordered, whole))):
            live, block, part = found
            alone = not drain and self.goes_alone(file, part)
            if alone and max and leases:
                break
            block.end_whole_lease()
            indexes, only = block.unfinished(), None
            if whole:
                self.cover(block)
            else:
                wanted = 1 if each or alone else left
                part = block.gather(part, wanted)
                in_line = UNLEASED if ordered else states if max else ()
                indexes = block.front(part, in_line)[:wanted]
                only = indexes[0] if alone and not max and part is block.rest else None
                self.supersede(part)
                part = block.split(part, indexes) if only is None else part

            self.grant(live, part, ttl or file.setting("lease-ttl"), bool(drain), whole, only)
            part.lease.each, part.lease.pooled = each, pooled
            block.tidy()
            leases.append(self.describe(file, live, block, part, indexes, max))
            left = 0 if alone and max else left - len(indexes)
        return leases

    # The ends of leases.

    def find_lease(self, name, token):
        held = [(version, block, part) for version, block in self.file(name).blocks()
                for part in [block.rest, *block.apart]
                if part.lease and part.lease.token == token]
        require(held, "STALE")
        return held[0]

    def named(self, block, part, indexes):
        """The records that a command means. It tells those of a drain's whole block apart."""
        for index in sorted(indexes or ()):
            require(index < len(block.records), "INVALID")
            require(part.lease.only in (None, index), "STALE")
        if part.lease.whole:
            block.dissolve()
        require(set(indexes or ()) <= set(part.indexes), "STALE")
        return sorted(indexes) if indexes else part.delivered()

    def give_back(self, part, delay=0):
        """Without counting the delivery."""
        part.deliveries = part.lease.number - 1
        self.enter(part, "delayed", max(delay, part.lease.resume - self.now))
        part.lease = None

    def end_single(self, block, part):
        if part.indexes and part.lease and part.lease.only is not None:
            self.give_back(part)
        block.tidy()

    def finish(self, version, block, part, indexes):
        for index in indexes:
            block.records[index] = None
            part.indexes.remove(index)
        if not block.unfinished():
            self.remove(version, block)
        self.end_single(block, part)

    def ack(self, name, token, records=None):
        version, block, part = self.find_lease(name, token)
        indexes = self.named(block, part, records)
        require(records or not (self.in_transaction and part.lease.has_lost), "STALE")
        version.totals["acked"] += len(indexes)
        block.acked = True
        self.finish(version, block, part, indexes)
        return len(part.indexes) if part.lease else 0

    def ids_of(self, version, block, indexes):
        return [b"%d-%d-%d" % (version.number, block.id, index) for index in indexes]

    def send_dead(self, file, version, block, part, indexes, reason):
        records = [block.records[index] for index in indexes]
        target = self.file(file.setting("dead-letter"))
        if not self.admits(target, sum(map(len, records)), file):
            return False

        origin = {"name": file.name.encode(), "version": version.number,
                  "block": b"%d" % block.id, "deliveries": part.lease.number}
        self.append(self.writable(target), records, deliveries=part.lease.number,
                    reason=reason or part.reason, origin=origin,
                    origin_ids=self.ids_of(version, block, indexes))
        target.takes_dead_letters = True
        version.totals["dead"] += len(records)
        self.finish(version, block, part, indexes)
        return True

    def dead_letter_or_park(self, file, version, block, part, named, reason):
        if not self.send_dead(file, version, block, part, named or part.delivered(), reason):
            parked = block.split(part, named or part.indexes)
            parked.lease, parked.reason = None, ANY
            self.enter(parked, "parked")
            self.end_single(block, part)

    def is_last(self, file, part):
        return not part.lease.drain and 0 < file.setting("max-deliveries") <= part.lease.number

    def is_ordered(self, file, part):
        return not part.lease.drain and file.setting("order") == "strict"

    def retry(self, file, block, part, named, delay, reason):
        backoff = min(file.setting("backoff") * 2 ** (part.lease.number - 1),
                      file.setting("backoff-max"))
        failed = block.split(part, named or part.indexes)
        failed.lease, failed.reason, failed.expired = None, reason, False
        self.enter(failed, "delayed", backoff if delay is None else delay)
        self.end_single(block, part)

    def nack(self, name, token, delay=None, reason=None, dead=False, records=None):
        file = self.file(name)
        version, block, part = self.find_lease(name, token)
        require(not dead or file.setting("dead-letter"), "INVALID")
        indexes = self.named(block, part, records)
        named = records and indexes
        gives_later_back = named and not dead and self.is_ordered(file, part)
        version.totals["nacked"] += not (dead and named)
        if dead and named:
            require(self.send_dead(file, version, block, part, named, reason), "FULL")
        elif dead or self.is_last(file, part):
            self.dead_letter_or_park(file, version, block, part, named, reason)
        else:
            self.retry(file, block, part, named, delay, reason)

        if gives_later_back and part.lease and (later := [i for i in part.indexes if i > named[0]]):
            self.give_back(block.split(part, later))
        return "OK"

    def release(self, name, token, delay=None, records=None):
        _, block, part = self.find_lease(name, token)
        indexes = self.named(block, part, records) if records or delay else part.indexes
        self.give_back(block.split(part, indexes), delay or 0)
        self.end_single(block, part)
        return "OK"

    def extend(self, name, token, ttl=None):
        version, block, part = self.find_lease(name, token)
        first = version.blocks[0].parts()[0].lease
        require(part.state == "leased" or not self.is_ordered(self.file(name), part)
                or not (part.lease.each or block.apart)
                or (first and first.change == part.lease.change), "STALE")
        part.lease.ttl = ttl or part.lease.ttl
        self.enter(part, "leased", part.lease.ttl)
        return "OK"

    def expire(self, file, version, block, part):
        version.totals["expired"] += 1
        had_neighbours = part.lease.pooled and not part.expired and len(block.unfinished()) > 1
        if self.is_last(file, part) and len(part.delivered()) == 1 and not had_neighbours:
            self.dead_letter_or_park(file, version, block, part, None, EXPIRY_REASON)
        elif part.lease.resume > self.now:
            self.give_back(part)
        else:
            if not part.lease.drain:
                part.isolating, part.reason = self.is_last(file, part), EXPIRY_REASON
            part.state = "ready"

    def advance(self, ms):
        self.now += ms
        self.change += 1
        due = [((part.due, version.serial, block.id, part.indexes if part in block.apart else []),
                file, version, block, part)
               for file in self.files.values() for version in file.versions + file.deleted
               for block in version.blocks for part in block.timed_parts() if part.due <= self.now]
        for _, file, version, block, part in sorted(due, key=lambda each: each[0]):
            if part.state == "leased" and any(version is live for live in file.versions):
                self.expire(file, version, block, part)
            else:
                part.state, part.lease = "ready", None
            block.tidy()

    # Operators.

    def move_front(self, name, to, source, block, states, split):
        part = block.gather(block.parts(states)[0], ALL)
        indexes = block.front(part, states)
        records = [block.records[index] for index in indexes]
        target, size = self.file(to), sum(map(len, records))
        fits = target.has_room(size) if to != name else (
            not size or not 0 < target.setting("max-bytes") < self.stats(name)["bytes"])
        require(fits and self.within_quota(target, size, self.file(name)), "FULL")

        ids = ([block.origin_ids[index] for index in indexes] if block.origin
               else self.ids_of(source, block, indexes))
        delay = part.due - self.now if part.state == "delayed" and part.deliveries == 0 else 0
        part.lease = None
        block.end_whole_lease()
        self.finish(source, block, part, indexes)
        for some in [slice(i, i + 1) for i in range(len(ids))] if split else [slice(None)]:
            self.append(self.writable(self.file(to)), records[some], delay, reason=part.reason,
                        origin=block.origin, origin_ids=ids[some])

    def move(self, name, to, version=None, count=None, split=False, parked=False):
        """Not atomic as a whole: the records before a refusal stay moved."""
        states = ("parked",) if parked else UNLEASED
        movable = [(source, block) for source, block in self.file(name).blocks(version)
                   if block.parts(states) and not block.is_drained()][:count]
        for source, block in movable:
            while block.parts(states):
                before = copy(block.rest), list(map(copy, block.apart))
                try:
                    self.move_front(name, to, source, block, states, split)
                except Refusal:
                    block.rest, block.apart = before
                    raise
        return len(movable)

    def show_part(self, block, part):
        state, timed = block.state_of(part), block.rest if block.is_drained() else part
        return {"state": state.encode(), "reason": part.reason, "records": len(part.indexes),
                "deliveries": (part.lease.number if part.state == "leased"
                               else part.deliveries + block.is_drained()),
                "due": timed.due - self.now if state in ("leased", "delayed") else 0,
                "indexes": None if part is block.rest else part.indexes}

    def show_block(self, version, block):
        parts = [self.show_part(block, part) for part in sorted(
            block.parts(), key=lambda part: (part is not block.rest, STATES.index(part.state)))]
        state = block.state().encode()
        return ({"version": version.number, "block": b"%d" % block.id, "time": ANY, "state": state,
                 "deliveries": max(part["deliveries"] for part in parts),
                 "due": min(part["due"] for part in parts if part["state"] == state),
                 "reason": next((part["reason"] for part in parts if part["reason"]), None),
                 "origin": block.origin, "records": block.records}
                | ({"parts": parts} if block.apart else {})
                | ({"origin-ids": block.origin_ids} if block.origin_ids else {}))

    def peek(self, name, version=None, count=None):
        return [self.show_block(*pair) for pair in self.file(name).blocks(version)][:count or 10]

    def lag(self, blocks):
        """It is left open while a drain or a record's try alone holds up ready records."""
        if any(block.is_drained() and block.parts(["ready"]) or block.rest.state == "leased"
               and block.rest.lease.only is not None for block in blocks):
            return ANY
        return max((self.now - part.due for block in blocks for part in block.parts(["ready"])),
                   default=0)

    def stats(self, name, version=None):
        file = self.file(name)
        blocks = [block for _, block in file.blocks(version)]
        records = sum((block.records_by_state() for block in blocks), Counter())
        totals = sum((live.totals for live in file.select(version)),
                     file.past_totals if version is None else Counter())
        return ({state: sum(block.state() == state for block in blocks) for state in STATES}
                | {f"{state}-records": records[state] for state in (*STATES, "blocked")}
                | {total: totals[total] for total in TOTALS}
                | {"records": records.total(), "lag": self.lag(blocks),
                   "bytes": sum(block.size() for block in blocks), "oldest": ANY, "waiters": 0,
                   "versions": len(file.select(version)), "time": ANY})

    def get(self, name):
        values = {key: self.file(name).setting(key) for key in DEFAULTS}
        return {key: value.encode() if isinstance(value, str) else value
                for key, value in values.items()}
