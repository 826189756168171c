"""The contract of the queues as a small program with no indexes, counters or disk.

Each command is a method that returns the expected reply or raises Refusal. Time is in ms.
"""

from collections import Counter
from dataclasses import dataclass, field

DEFAULTS = {"order": "shared", "lease-ttl": 30000, "max-deliveries": 20, "dead-letter": None,
            "backoff": 1000, "backoff-max": 900000, "dedup-window": 600000, "max-bytes": 0,
            "paused": 0}
STATES = ("ready", "leased", "delayed", "parked")
TOTALS = ("pushed", "acked", "dead", "deliveries", "redeliveries", "nacked", "expired")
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
    ttl: int
    number: int
    drain: bool
    only: int | None


@dataclass
class Block:
    id: int
    records: list  # None for each that is finished
    state: str = "ready"
    due: int = 0
    deliveries: int = 0
    lease: Lease | None = None
    isolating: bool = False
    reason: object = None
    origin: dict | None = None
    written: list = None  # the records as they came
    serial: int = 0
    change: int = 0
    acked: bool = False

    def unfinished(self):
        return [index for index, record in enumerate(self.records) if record is not None]

    def delivered(self):
        return self.unfinished() if self.lease.only is None else [self.lease.only]

    def size(self):
        return sum(len(self.records[index]) for index in self.unfinished())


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

    def enter(self, block, state, wait=0):
        block.state = "ready" if state == "delayed" and wait == 0 else state
        block.due = self.now + wait if wait else 0

    def append(self, version, records, delay=0, **fields):
        block = Block(version.next_id, list(records), **fields)
        self.enter(block, "delayed", delay)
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

    def choose(self, file, number, drain):
        if number is not None and number >= file.next_number:
            return None
        if file.setting("paused") and not drain:
            return None
        blocks = file.blocks(number)
        if file.setting("order") == "strict" and not drain:
            blocks = [] if any(block.state == "leased" for _, block in blocks) else blocks[:1]
        return next((pair for pair in blocks if pair[1].state == "ready"), None)

    def deliver(self, file, version, block, ttl, drain):
        limit = file.setting("max-deliveries")
        alone = not drain and block.isolating and 0 < limit <= block.deliveries
        block.lease = Lease(self.new_serial(), ttl, block.deliveries + 1, drain,
                            block.unfinished()[0] if alone else None)
        block.deliveries += not (alone or drain)
        self.enter(block, "leased", ttl)
        version.totals.update(deliveries=1, redeliveries=int(block.lease.number > 1))
        return {"token": block.lease.token, "version": version.number, "block": b"%d" % block.id,
                "time": ANY, "deliveries": block.lease.number, "ttl": ttl,
                "records": [record if index in block.delivered() else None
                            for index, record in enumerate(block.records)]}

    def lease(self, name, version=None, ttl=None, count=None, drain=False):
        file = self.file(name)
        leases = []
        while len(leases) < (count or 1) and (pair := self.choose(file, version, drain)):
            leases.append(self.deliver(file, *pair, ttl or file.setting("lease-ttl"), drain))
        return leases

    # The ends of leases.

    def find_lease(self, name, token):
        held = [pair for pair in self.file(name).blocks()
                if pair[1].lease and pair[1].lease.token == token]
        require(held, "STALE")
        return held[0]

    def named(self, block, indexes):
        for index in sorted(indexes or ()):
            require(index < len(block.records), "INVALID")
            require(block.lease.only in (None, index), "STALE")
        return sorted(indexes) if indexes else block.delivered()

    def give_back(self, block, delay=0):
        block.lease = None
        self.enter(block, "delayed", delay)

    def finish(self, version, block, indexes):
        """Returns how many of the delivery's records are left."""
        for index in indexes:
            require(block.records[index] is not None, "STALE")
            block.records[index] = None
        if not block.unfinished():
            self.remove(version, block)
        elif block.lease.only is not None:
            self.give_back(block)
            return 0
        return len(block.unfinished())

    def ack(self, name, token, records=None):
        version, block = self.find_lease(name, token)
        indexes = self.named(block, records)
        version.totals["acked"] += len(indexes)
        block.acked = True
        return self.finish(version, block, indexes)

    def send_dead(self, file, version, block, indexes, reason):
        require(all(block.records[index] is not None for index in indexes), "STALE")
        records = [block.records[index] for index in indexes]
        target = self.file(file.setting("dead-letter"))
        if not self.admits(target, sum(map(len, records)), file):
            return False

        origin = {"name": file.name.encode(), "version": version.number,
                  "block": b"%d" % block.id, "deliveries": block.lease.number}
        self.append(self.writable(target), records, deliveries=block.lease.number,
                    reason=reason or block.reason, origin=origin)
        target.takes_dead_letters = True
        version.totals["dead"] += len(records)
        self.finish(version, block, indexes)
        return True

    def dead_letter_or_park(self, file, version, block, reason):
        if not self.send_dead(file, version, block, block.delivered(), reason):
            block.lease, block.reason = None, ANY
            self.enter(block, "parked")

    def is_last(self, file, block):
        return not block.lease.drain and 0 < file.setting("max-deliveries") <= block.lease.number

    def nack(self, name, token, delay=None, reason=None, dead=False, records=None):
        file = self.file(name)
        version, block = self.find_lease(name, token)
        require(not dead or file.setting("dead-letter"), "INVALID")
        version.totals["nacked"] += not records
        if records:
            indexes = self.named(block, records)
            require(self.send_dead(file, version, block, indexes, reason), "FULL")
        elif dead or self.is_last(file, block):
            self.dead_letter_or_park(file, version, block, reason)
        else:
            backoff = file.setting("backoff") * 2 ** (block.lease.number - 1)
            block.reason = reason
            self.give_back(block, min(backoff, file.setting("backoff-max")) if delay is None
                           else delay)
        return "OK"

    def release(self, name, token):
        _, block = self.find_lease(name, token)
        block.deliveries = block.lease.number - 1
        self.give_back(block)
        return "OK"

    def extend(self, name, token, ttl=None):
        _, block = self.find_lease(name, token)
        block.lease.ttl = ttl or block.lease.ttl
        self.enter(block, "leased", block.lease.ttl)
        return "OK"

    def expire(self, file, version, block):
        version.totals["expired"] += 1
        if self.is_last(file, block) and len(block.delivered()) == 1:
            self.dead_letter_or_park(file, version, block, EXPIRY_REASON)
            return
        if not block.lease.drain:
            block.isolating, block.reason = self.is_last(file, block), EXPIRY_REASON
        self.enter(block, "ready")

    def advance(self, ms):
        self.now += ms
        self.change += 1
        for version in (version for file in self.files.values() for version in file.deleted):
            for block in version.blocks:
                if 0 < block.due <= self.now:
                    self.give_back(block)

        due = [(file, version, block) for file in self.files.values()
               for version, block in file.blocks() if 0 < block.due <= self.now]
        for file, version, block in sorted(due, key=lambda d: (d[2].due, d[1].serial, d[2].id)):
            if block.state == "leased":
                self.expire(file, version, block)
            else:
                self.enter(block, "ready")

    # Operators.

    def move(self, name, to, version=None, count=None, split=False, parked=False):
        """Not atomic as a whole: the blocks before a refusal stay moved."""
        movable = [pair for pair in self.file(name).blocks(version)
                   if pair[1].state == "parked" or (pair[1].state != "leased" and not parked)]
        for source, block in movable[:count]:
            target, size = self.file(to), block.size()
            fits = target.has_room(size) if to != name else (
                not size or not 0 < target.setting("max-bytes") < self.stats(name)["bytes"])
            require(fits and self.within_quota(target, size, self.file(name)), "FULL")
            self.remove(source, block)
            records = [block.records[index] for index in block.unfinished()]
            scheduled = block.state == "delayed" and block.deliveries == 0
            for part in [[record] for record in records] if split else [records]:
                self.append(self.writable(self.file(to)), part,
                            block.due - self.now if scheduled else 0,
                            reason=block.reason, origin=block.origin)
        return len(movable[:count])

    def peek(self, name, version=None, count=None):
        return [{"version": live.number, "block": b"%d" % block.id, "time": ANY,
                 "deliveries": block.lease.number if block.state == "leased" else block.deliveries,
                 "state": block.state.encode(), "due": block.due and block.due - self.now,
                 "reason": block.reason, "origin": block.origin, "records": block.records}
                for live, block in self.file(name).blocks(version)][:count or 10]

    def stats(self, name, version=None):
        file = self.file(name)
        blocks = [block for _, block in file.blocks(version)]
        totals = sum((live.totals for live in file.select(version)),
                     file.past_totals if version is None else Counter())
        return ({state: sum(block.state == state for block in blocks) for state in STATES}
                | {total: totals[total] for total in TOTALS}
                | {"records": sum(len(block.unfinished()) for block in blocks),
                   "bytes": sum(block.size() for block in blocks), "oldest": ANY, "waiters": 0,
                   "versions": len(file.select(version)), "time": ANY})

    def get(self, name):
        values = {key: self.file(name).setting(key) for key in DEFAULTS}
        return {key: value.encode() if isinstance(value, str) else value
                for key, value in values.items()}
