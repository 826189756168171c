"""Draws random commands, each of which both the model and a broker can run."""

import random
from collections import deque
from dataclasses import dataclass, field

from helpers.model.files import by_id
from helpers.model.state import Entry

NAMES = ["a", "a", "a", "b", "b", "a.dead", "c"]
TOPIC = "t"
GROUPS = [b"g", b"g", b"h", b"\0\xff"]
ZONES = ["", "a", "a.", "b"]
LONG_MS = 10**10

SETTINGS = {
    "order": ["strict", "shared", ""], "lease-ttl": [40, 300, ""], "max-deliveries": [1, 2, 3, 0],
    "dead-letter": ["c", ""], "backoff": [0, 15, ""], "backoff-max": [50, ""],
    "dedup-window": [0, 500, ""], "max-bytes": [30, 9000, "", ""], "paused": [1, 0, 0, ""],
    "group-limit": [0, 1, 2, 2, ""], "rate-limit": [5, "", ""], "rate-window": [40, ""],
    "max-leased": [6, "", ""],
}
ZONE_SETTINGS = {
    "keep-blocks": [LONG_MS, LONG_MS, 0, ""], "quota": [12000, 60000, 0, "", ""],
    "compression": ["zstd", "none", ""], "lease-ttl": [70, ""], "max-deliveries": [2, ""],
}

# The model's method, the command, and how often it is drawn.
KINDS = {
    "push": ("QUEUE.PUSH", 20), "lease": ("QUEUE.LEASE", 26), "ack": ("QUEUE.ACK", 14),
    "nack": ("QUEUE.NACK", 12), "release": ("QUEUE.RELEASE", 6), "extend": ("QUEUE.EXTEND", 3),
    "set": ("QUEUE.SET", 6), "move": ("QUEUE.MOVE", 3), "peek": ("QUEUE.PEEK", 1),
    "stats": ("QUEUE.STATS", 1), "get": ("QUEUE.GET", 1), "replay": ("QUEUE.REPLAY", 1),
    "create": ("FILE.CREATE", 3), "publish": ("FILE.PUBLISH", 2), "delete": ("FILE.DELETE", 1.5),
    "restore": ("FILE.RESTORE", 1.5), "rename": ("FILE.RENAME", 1), "meta": ("FILE.META", 3),
    "info": ("FILE.INFO", 1), "delete_range": ("FILE.DELETERANGE", 0.3),
    "append_block": ("BLOCK.APPEND", 2), "write": ("BLOCK.WRITE", 4), "read": ("BLOCK.READ", 3),
    "delete_block": ("BLOCK.DELETE", 2), "delete_blocks": ("BLOCK.DELETE", 1),
    "delete_head": ("BLOCK.DELETEHEAD", 2), "skip": ("BLOCK.SKIP", 1), "copy": ("BLOCK.COPY", 1),
    "zone_set": ("ZONE.SET", 2), "zone_get": ("ZONE.GET", 1), "collect": ("ADMIN.COLLECT", 0.3),
    "subscribe": ("QUEUE.SUBSCRIBE", 2), "unsubscribe": ("QUEUE.UNSUBSCRIBE", 0.5),
    "subscribers": ("QUEUE.SUBSCRIBERS", 0.5), "await_block": ("QUEUE.AWAIT", 1),
    "record_info": ("RECORD.INFO", 3), "cancel": ("RECORD.DELETE", 3),
    "record_list": ("RECORD.LIST", 1),
}
BY_ID = {"await_block", "record_info", "cancel"}
BULK = {"move", "replay", "delete_range", "delete_blocks", "copy", "collect"}
SETTLING = {"ack", "nack", "release", "extend"}


@dataclass
class Guard:
    """An IF-TIME: which block the model means by it, and the time that the broker gave that."""
    serial: int
    time: int

    def __str__(self):
        return str(self.time)


@dataclass
class Command:
    kind: str
    arguments: tuple
    options: dict = field(default_factory=dict)


class CommandGenerator:
    def __init__(self, seed, queues):
        self.random = random.Random(seed)
        self.queues = queues
        self.leases = deque(maxlen=8)  # the latest, as a name, the model's token and indexes

    def maybe(self, probability, *values):
        return self.random.choice(values) if self.random.random() < probability else None

    def record(self):
        size = self.random.choice([0, 1, 2, 3, 5, 8, 8, 8, 13, 5000])
        return self.maybe(0.5, self.random.randbytes(size)) or (b"%d " % size * size)[:size]

    def entry(self):
        entry = Entry(self.record())
        entry.attributes = self.maybe(0.7, {"k": b"1"}, {"k": b"2", "trace": b"\0"})
        return entry

    def record_id(self, file):
        """Mostly of a record that is there, or of one that has just left."""
        if not file.versions:
            return b"%d-0-0" % file.next_number
        version = self.random.choice(file.versions)
        near = [block.id for block in version.blocks[:4]] or [version.next_id]
        id = max(0, self.random.choice(near) - self.random.choice([0, 0, 0, 1, 2]))
        return b"%d-%d-%d" % (version.number, id, self.random.choice([0, 0, 1, 2, 5]))

    def filters(self, file, probability):
        if not self.maybe(probability, True):
            return {}
        return {"match": self.maybe(0.4, b"8", b" "), "reason": self.maybe(0.2, b"hy", b"\0"),
                "group": self.maybe(0.3, *GROUPS),
                "ids": self.maybe(0.3, [self.record_id(file) for _ in range(5)])}

    def setting(self, choices):
        key = self.random.choice(list(choices))
        return key, self.random.choice(choices[key])

    def guard(self, model, name, id):
        block = by_id(model.file(name).current(), id)
        if block is None or self.maybe(0.2, True):
            return Guard(0, 0)
        return Guard(block.serial, self.queues.call("BLOCK.INFO", name, id)["time"])

    def settling(self, kind):
        name, token, leased = self.random.choice(self.leases)
        known = self.maybe(0.85, leased) or range(6)
        indexes = self.random.sample(known, min(len(known), self.random.randint(1, 2)))
        return Command(kind, (self.maybe(0.02, *NAMES) or name, token), {
            "ack": {"records": self.maybe(0.6, indexes)},
            "extend": {"ttl": self.maybe(0.5, 30, 500)},
            "release": {"delay": self.maybe(0.3, 0, 25), "records": self.maybe(0.5, indexes)},
            "nack": {"delay": self.maybe(0.4, 0, 25), "reason": self.maybe(0.6, b"why", b"\0\n"),
                     "dead": self.maybe(0.2, True), "records": self.maybe(0.6, indexes)},
        }[kind])

    def lease_options(self, file, other):
        most, drain = self.maybe(0.55, 1, 2, 2, 3, 7), self.maybe(0.12, True)
        return {"ttl": self.maybe(0.8, 20, 60, 200), "count": self.maybe(0.2, 3), "max": most,
                "each": self.maybe(0.3 if most else 0.01, True), "drain": drain,
                "pooled": self.maybe(0.3 if most else 0.01, True),
                "delayed": self.maybe(0.4 if drain else 0.01, True),
                "or_": self.maybe(0.01 if drain else 0.15, [other], ["c", "OR", other])
                } | self.filters(file, 0.5 if drain and most else 0)

    def on_record(self, kind, model, name):
        dead = [(block.origin["name"].decode(), id) for file in model.files.values()
                for _, block in file.blocks() if block.origin for id in block.origin_ids
                if any(id.startswith(b"%d-" % version.number)
                       for version in model.file(block.origin["name"].decode()).versions)]
        name, id = (dead and self.maybe(0.4, *dead)) or (name, self.record_id(model.file(name)))
        more = [self.record_id(model.file(name)) for _ in range(self.random.randrange(2))]
        filters = self.filters(model.file(name), 0.7) | {"ids": None}
        return {
            "record_info": ((name, id), {}),
            "cancel": ((name, id, *more), {}),
            "await_block": ((name, *map(int, id.split(b"-")[:2])), {}),
            "record_list": ((name,), filters | {
                "state": self.maybe(0.5, b"ready", b"leased", b"delayed", b"blocked")}),
        }[kind]

    def on_queue(self, kind, file, other, version):
        name, topic = file.name, self.maybe(0.9, TOPIC) or file.name
        key = self.maybe(0.3, "k1", "k2", "k3")
        make = self.maybe(0.3, self.entry) or self.record
        records = [make() for _ in range(self.random.choice([1, 2, 3, 4, 6, 9]))]
        return {
            "push": ((name,), {
                "version": version, "key": key, "after": self.maybe(0.05, "k1", "k2"),
                "priority": self.maybe(0.2, 0, 1, 255),
                "group": self.maybe(0.8 if name == "b" else 0.25, *GROUPS),
                "delay": self.maybe(0.1, 0, 35, 700), "compress": self.maybe(0.2, "zstd", "none"),
                "records": (key and self.maybe(0.8, [b"same"])) or records}),
            "lease": ((name,), {"version": version} | self.lease_options(file, other)),
            "set": ((name, *self.setting(SETTINGS)), {}),
            "get": ((name,), {}),
            "move": ((name, other), {"version": version, "count": self.maybe(0.7, 1, 3),
                                     "split": self.maybe(0.2, True),
                                     "parked": self.maybe(0.2, True)} | self.filters(file, 0.4)),
            "replay": ((self.maybe(0.3, topic) or name, other), {"count": 3}),
            "subscribe": ((topic, other), {"where": self.maybe(0.4, ["k", b"1"], ["k", b"2"]),
                                           "when_full": self.maybe(0.5, b"drop")}),
            "unsubscribe": ((topic, other), {}),
            "subscribers": ((topic,), {}),
        }.get(kind, ((name,), {"version": version}))

    def on_file(self, kind, file, other, number):
        name = file.name
        guard = self.maybe(0.3, file.current().number if file.versions else "none", number, "none")
        pair = [self.random.choice("xyz"), b"%d" % self.random.randrange(100)]
        hidden = file.staged if kind == "publish" else file.deleted[-3:]
        return {
            "create": ((name,), {"replace": self.maybe(0.3, True), "staged": self.maybe(0.4, True),
                                 "if_version": guard, "meta": self.maybe(0.4, pair)}),
            "delete": ((name,), {"version": self.maybe(0.7, number), "if_version": guard}),
            "delete_range": ((), {"prefix": self.random.choice(ZONES[1:])}),
            "rename": ((name, other), {"replace": self.maybe(0.7, True)}),
            "info": ((name,), {"version": self.maybe(0.3, number)}),
            "meta": ((name,), {"version": self.maybe(0.3, number),
                               "remove": self.maybe(0.3, *"xyz"), "set": self.maybe(0.6, pair)}),
        }.get(kind, ((name,), {
            "version": self.random.choice([number, *(v.number for v in hidden)])}))

    def on_block(self, kind, model, name, other, version):
        current = model.file(name).current()
        near = [block.id for block in current.blocks[:3]] + [current.next_id] if current else [0]
        id = max(0, self.random.choice(near) + self.random.choice([0, 0, 0, -1, 2]))
        guard = self.guard(model, name, id) if version is None and self.maybe(0.4, True) else None
        data = {"compress": self.maybe(0.3, "zstd"), "data": self.record()}
        arguments, options = {
            "append_block": ((), data),
            "write": ((id,), {"if_time": guard} | data),
            "read": ((id,), {"range": self.maybe(0.5, [0, 4], [3, 4500], [4090, 99999])}),
            "delete_block": ((id,), {"if_time": guard}),
            "delete_blocks": ((id,), {"count": 4}),
            "delete_head": ((), {"if_id": self.maybe(0.5, id)}),
            "skip": ((self.random.randrange(3),), {}),
            "copy": ((other,), {"count": 4, "to_version": self.maybe(
                0.2, max(0, model.file(other).next_number - 1))}),
        }[kind]
        return (name, *arguments), {"version": version} | options

    def draw(self, model):
        kind, = self.random.choices(list(KINDS), [weight for _, weight in KINDS.values()])
        if kind in SETTLING:
            return self.settling(kind) if self.leases else self.draw(model)

        if kind == "subscribe" and model.file(TOPIC).blocks():
            return Command("delete", (TOPIC,))

        name, other = (self.maybe(0.03, TOPIC) or each for each in self.random.choices(NAMES, k=2))
        number = max(0, model.file(name).next_number - self.random.randint(0, 3))
        group = KINDS[kind][0].split(".")[0]
        if group == "RECORD" or kind in BY_ID:
            return Command(kind, *self.on_record(kind, model, name))
        if kind == "push" and model.file(TOPIC).subscribers:
            name = self.maybe(0.15, TOPIC) or name
        if group == "QUEUE":
            version = self.maybe(0.1, number)
            return Command(kind, *self.on_queue(kind, model.file(name), other, version))
        if group == "FILE":
            return Command(kind, *self.on_file(kind, model.file(name), other, number))
        if group == "BLOCK":
            return Command(kind, *self.on_block(kind, model, name, other, self.maybe(0.2, number)))

        zone = self.random.choice(ZONES)
        return Command(kind, {"zone_set": (zone, *self.setting(ZONE_SETTINGS)),
                              "zone_get": (zone,), "collect": ()}[kind])
