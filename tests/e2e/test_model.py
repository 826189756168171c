"""Random commands, clock moves and crashes: the broker must answer as the model does.

BLOCKQ_SEEDS=100-199 runs other seeds. A failure prints the last steps.
"""

import os
import pickle
import random
from collections import Counter, deque

import pytest

from harness import ReplyError
from model import Model, Refusal
from shim import DAY_MS

FIRST_SEED, LAST_SEED = map(int, os.getenv("BLOCKQ_SEEDS", "1-3").split("-"))
STEPS = 2500
AUDIT_EVERY = 50

NAMES = ["a", "a", "a", "b", "b", "a.dead", "c"]
SETTINGS = {
    "order": ["strict", "shared", ""], "lease-ttl": [40, 300, ""], "max-deliveries": [1, 2, 3, 0],
    "dead-letter": ["c", ""], "backoff": [0, 15, ""], "backoff-max": [50, ""],
    "dedup-window": [0, 500, ""], "max-bytes": [30, 9000, "", ""], "paused": [1, 0, 0, ""],
}
WEIGHTS = {"push": 22, "lease": 28, "ack": 14, "nack": 12, "release": 3, "extend": 3, "set": 6,
           "move": 3, "create": 1, "delete": 1, "peek": 2, "stats": 2}
BULK = {"move"}
GROUPS = {"create": "FILE", "delete": "FILE"}


def snapshot(value):
    return pickle.loads(pickle.dumps(value))


class Run:
    def __init__(self, queues, seed):
        self.queues = queues
        self.random = random.Random(seed)
        self.model = Model()
        self.tokens = {}  # the broker's token for each of the model's
        self.leases = deque(maxlen=8)
        self.steps = deque(maxlen=25)
        self.seen = Counter()

    def maybe(self, chance, *values):
        return self.random.choice(values) if self.random.random() < chance else None

    def record(self):
        return self.random.randbytes(self.random.choice([0, 1, 2, 3, 5, 8, 8, 8, 13, 5000]))

    def indexes(self):
        return self.random.sample(range(4), self.random.randint(1, 2))

    def draw_settling(self, kind):
        options = {}
        if kind == "ack":
            options = {"records": self.maybe(0.6, self.indexes())}
        elif kind == "extend":
            options = {"ttl": self.maybe(0.5, 30, 500)}
        elif kind == "nack":
            dead = self.maybe(0.3, True)
            options = {"delay": self.maybe(0.4, 0, 25), "reason": self.maybe(0.6, b"why", b"\0\n"),
                       "dead": dead, "records": dead and self.maybe(0.5, self.indexes())}
        name, token = self.random.choice(self.leases)
        return kind, (self.maybe(0.02, *NAMES) or name, token), options

    def draw(self):
        """A command: the model's method, its arguments by position, and those by keyword."""
        kind = self.random.choices(list(WEIGHTS), list(WEIGHTS.values()))[0]
        if kind in ("ack", "nack", "release", "extend"):
            return self.draw_settling(kind) if self.leases else self.draw()

        name = self.random.choice(NAMES)
        number = max(0, self.model.file(name).next_number - self.random.randint(0, 3))
        version = self.maybe(0.1, number)
        if kind == "set":
            key = self.random.choice(list(SETTINGS))
            return kind, (name, key, self.random.choice(SETTINGS[key])), {}
        if kind == "move":
            return kind, (name, self.random.choice(NAMES)), {
                "version": version, "count": self.maybe(0.7, 1, 3), "split": self.maybe(0.2, True),
                "parked": self.maybe(0.2, True)}

        key = self.maybe(0.3, "k1", "k2", "k3")
        records = [self.record() for _ in range(self.random.randint(1, 4))]
        guard = self.maybe(0.3, number, "none")
        return kind, (name,), {
            "push": {"version": version, "key": key, "after": self.maybe(0.05, "k1", "k2"),
                     "delay": self.maybe(0.1, 0, 35, 700),
                     "records": (key and self.maybe(0.8, [b"same"])) or records},
            "lease": {"version": version, "ttl": self.maybe(0.8, 20, 60, 200),
                      "count": self.maybe(0.2, 3), "drain": self.maybe(0.1, True)},
            "create": {"replace": self.maybe(0.3, True), "if_version": guard},
            "delete": {"version": self.maybe(0.7, number), "if_version": guard},
        }.get(kind, {"version": version})

    def request(self, kind, arguments, options):
        words = [f"{GROUPS.get(kind, 'QUEUE')}.{kind}"]
        words += [self.tokens[word] if kind != "set" and isinstance(word, int) else word
                  for word in arguments]
        for key, value in options.items():
            if value is not None:
                words.append(key.replace("_", "-"))
                words += [] if value is True else value if isinstance(value, list) else [value]
        return words

    def predict(self, commands):
        """The model's replies, or its refusal of the first command that fails."""
        before = pickle.dumps(self.model)
        try:
            return [snapshot(getattr(self.model, kind)(*arguments, **options))
                    for kind, arguments, options in commands]
        except Refusal as refusal:
            if commands[0][0] not in BULK:
                self.model = pickle.loads(before)
            return refusal

    def compare(self, command, expected, actual):
        kind, arguments, _ = command
        if kind == "lease" and isinstance(actual, list):
            for predicted, lease in zip(expected, actual):
                assert lease["token"] not in self.tokens.values()
                self.tokens[predicted["token"]] = lease["token"]
                self.leases.append((arguments[0], predicted["token"]))
                predicted["token"] = lease["token"]
        assert expected == actual
        self.seen[kind] += 1

    def run_command(self, command):
        request = self.request(*command)
        self.steps.append(request)
        expected = self.predict([command])
        actual, = self.queues.connection.pipeline(request)
        if isinstance(expected, Refusal):
            assert isinstance(actual, ReplyError) and actual.word == str(expected)
            self.seen[actual.word] += 1
        else:
            self.compare(command, expected[0], actual)

    def run_transaction(self):
        commands = [command for command in (self.draw() for _ in range(self.random.randint(1, 4)))
                    if command[0] not in BULK]
        requests = [["MULTI"], *(self.request(*command) for command in commands), ["EXEC"]]
        self.steps.append(requests)
        expected = self.predict(commands)
        actual = self.queues.connection.pipeline(*requests)[-1]
        if isinstance(expected, Refusal):
            assert str(actual).startswith("EXECABORT") and f"failed: {expected} " in str(actual)
            self.seen["EXECABORT"] += 1
        else:
            assert isinstance(actual, list), actual
            for triple in zip(commands, expected, actual, strict=True):
                self.compare(*triple)

    def pass_time(self):
        ms = self.random.choice([1, 10, 20, 50, 250, 2000])
        self.steps.append(f"{ms} ms pass")
        self.queues.shim.advance(ms)
        self.model.advance(ms)

    def restart(self):
        broker = self.queues.broker
        stop = self.random.choice([broker.kill, broker.kill, broker.stop])
        self.steps.append(stop.__name__)
        stop()
        self.pass_time()
        broker.start()
        self.queues.reconnect()

    def audit(self):
        for name in list(self.model.files):
            self.run_command(("peek", (name,), {"count": 1000}))
            self.run_command(("stats", (name,), {}))
            self.run_command(("get", (name,), {}))
        listed = [file["name"].decode() for file in self.queues.call("FILE.LIST")["files"]]
        assert listed == sorted(name for name, file in self.model.files.items() if file.versions)

    def step(self):
        roll = self.random.random()
        if roll < 0.82:
            self.run_command(self.draw())
            return
        if roll < 0.9:
            self.run_transaction()
            return
        if roll < 0.99:
            self.pass_time()
        elif roll < 0.995:
            self.queues.shim.step_wall(self.random.choice([-DAY_MS, DAY_MS]))
        else:
            self.restart()
        self.queues.catch_up()


@pytest.mark.parametrize("seed", range(FIRST_SEED, LAST_SEED + 1))
def test_the_broker_answers_as_the_model_does(shimmed, seed):
    run = Run(shimmed, seed)
    try:
        for step in range(1, STEPS + 1):
            run.step()
            if step % AUDIT_EVERY == 0:
                run.audit()
        run.restart()
        shimmed.catch_up()
        run.audit()
    except AssertionError:
        print(f"seed {seed}, last steps:", *(str(step)[:300] for step in run.steps), sep="\n")
        raise

    assert set(WEIGHTS) | {"STALE", "CONFLICT", "NOTFOUND", "EXECABORT"} <= set(run.seen)
