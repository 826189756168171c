"""Random commands, clock moves, crashes and restores: the broker must answer as the model does.

BLOCKQ_SEEDS=100-199 runs other seeds. A failure prints the last steps.
"""

import os
import pickle
import shutil
from collections import Counter, deque
from dataclasses import dataclass

import pytest

from helpers.harness import DAY_MS, LONG, SEED
from helpers.model.commands import (BULK, BY_ID, KINDS, NAMES, SETTLING, ZONES, Command,
                                    CommandGenerator)
from helpers.model.files import by_number, meta_reply
from helpers.model.records import Model
from helpers.model.state import Entry, Refusal
from helpers.queues import all_pages, entries
from helpers.wire import ReplyError

FIRST_SEED, LAST_SEED = map(int, os.getenv("BLOCKQ_SEEDS", f"{SEED}-{SEED + 9 * LONG}").split("-"))
STEPS = 3000
AUDIT_EVERY = 60
REMEMBER_EVERY = 15
BACKUP_EVERY = 300
REBUILD_EVERY = 900


def snapshot(value):
    return pickle.loads(pickle.dumps(value))


@dataclass
class PastState:
    """The whole model as it stood at a commit time."""
    time: int
    model: Model


class Run:
    def __init__(self, queues, seed):
        self.queues = queues
        self.generator = CommandGenerator(seed, queues)
        self.random = self.generator.random
        self.model = Model()
        self.tokens = {}  # the broker's token for each of the model's
        self.past_states = deque(maxlen=12)
        self.collected_in = 0
        self.chain = []
        self.steps = deque(maxlen=25)
        self.seen = Counter()

    def request(self, command):
        words = [KINDS[command.kind][0], *command.arguments]
        if command.kind in SETTLING:
            words[2] = self.tokens[words[2]]
        for key, value in command.options.items():
            if key == "records" and value and isinstance(value[0], Entry):
                words += entries(*((entry, entry.attributes or {}) for entry in value))
            elif value is not None:
                words.append(key.strip("_").replace("_", "-"))
                words += [] if value is True else value if isinstance(value, list) else [value]
        return words

    def predict(self, commands, in_transaction=False):
        """The model's replies, or its refusal of the first command that fails."""
        self.model.change += 1
        self.model.in_transaction = in_transaction
        before = pickle.dumps(self.model)
        try:
            return [snapshot(getattr(self.model, each.kind)(*each.arguments, **each.options))
                    for each in commands]
        except Refusal as refusal:
            if commands[0].kind not in BULK:
                self.model = pickle.loads(before)
            return refusal

    def compare(self, command, expected, actual):
        if command.kind == "lease" and isinstance(actual, list):
            for predicted, lease in zip(expected, actual):
                assert lease["token"] not in self.tokens.values()
                self.tokens[predicted["token"]] = lease["token"]
                indexes = lease.get("indexes") or [
                    index for index, record in enumerate(lease["records"]) if record is not None]
                name = lease.get("name", b"").decode() or command.arguments[0]
                self.generator.leases.append((name, predicted["token"], indexes))
                predicted["token"] = lease["token"]
        if command.kind == "collect":
            self.collected_in = self.model.change
        assert expected == actual
        self.seen[command.kind] += 1

    def ask(self, *request):
        self.steps.append(request)
        return self.queues.pipeline(request)[0]

    def run_command(self, command):
        expected = self.predict([command])
        actual = (all_pages(self.ask, "records", *self.request(command))
                  if command.kind == "record_list" else self.ask(*self.request(command)))
        if isinstance(expected, Refusal):
            assert isinstance(actual, ReplyError) and actual.word == str(expected)
            self.seen[actual.word] += 1
        else:
            self.compare(command, expected[0], actual)

    def run_transaction(self):
        drawn = (self.generator.draw(self.model) for _ in range(self.random.randint(1, 4)))
        commands = [command for command in drawn
                    if command.kind not in {*BULK, *BY_ID, "record_list"}]

        # Leases before and after a block is written over would have one time, and so one token.
        if sum(command.kind == "lease" for command in commands) > 1:
            commands = [command for command in commands if command.kind != "write"]
        requests = [["MULTI"], *map(self.request, commands), ["EXEC"]]
        self.steps.append(requests)
        expected = self.predict(commands, in_transaction=True)
        actual = self.queues.pipeline(*requests)[-1]
        if isinstance(expected, Refusal):
            assert str(actual).startswith("EXECABORT") and f"failed: {expected} " in str(actual)
            self.seen["EXECABORT"] += 1
        else:
            assert isinstance(actual, list), actual
            for triple in zip(commands, expected, actual, strict=True):
                self.compare(*triple)

    def remember(self):
        self.past_states.append(PastState(self.queues.stats("a", "time"), snapshot(self.model)))

    def may_be_collected(self, past, then):
        if self.collected_in > past.model.change:
            return True
        versions = (version for file in self.model.files.values()
                    for version in file.versions + file.deleted)
        return then is not None and any(
            now.serial == then.serial and now.lost_in > past.model.change for now in versions)

    def compare_past(self, past, then, expected, actual):
        """A read of the past is exact or refused, and refused only after a collection."""
        if isinstance(actual, ReplyError) and "collected" in str(actual):
            assert self.may_be_collected(past, then)
            self.seen["collected"] += 1
        else:
            assert expected == (actual.word if isinstance(actual, ReplyError) else actual)
            self.seen["past"] += 1

    def read_the_past(self):
        past = self.random.choice(self.past_states)
        file = past.model.file(self.random.choice(NAMES))
        number = self.generator.maybe(0.4, max(0, file.next_number - self.random.randint(1, 3)))
        then = file.current() if number is None else by_number(file.versions, number)
        place = (*(() if number is None else ("VERSION", number)), "AT", past.time)
        blocks = {block.id: b"".join(block.written) for block in then.blocks} if then else {}
        missing = "NOTFOUND" if then is None and number is not None else None

        self.compare_past(past, then, meta_reply(then.meta) if then else "NOTFOUND",
                          self.ask("FILE.META", file.name, *place))
        page = self.ask("BLOCK.LIST", file.name, *place, "COUNT", 1000, "DATA")
        if isinstance(page, dict):
            page = {int(block["block"]): block["data"] for block in page["blocks"]}
        self.compare_past(past, then, missing or blocks, page)
        id = self.random.choice([*blocks, 0, then.next_id if then else 0])
        self.compare_past(past, then, missing or blocks.get(id),
                          self.ask("BLOCK.READ", file.name, id, *place))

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
        self.queues.start()

    def back_up(self):
        path = self.queues.broker.data.parent / f"backup-{self.model.change}"
        self.model.change += 1
        self.steps.append("backup")
        self.queues.broker.cli("backup", path, *(("--base", self.chain[-1]) if self.chain else ()))
        self.chain.append(path)

    def rebuild(self):
        """Goes on in a folder that was restored from backups, or salvaged after a crash."""
        broker = self.queues.broker
        old = broker.data.parent / f"old-{self.model.change}"
        restores = self.seen["rebuilt"] % 2 == 0
        if restores:
            self.back_up()
        self.steps.append("restore" if restores else "salvage")
        broker.kill()
        old.mkdir()
        for name in ("format", "journal", "store.mdb"):
            (broker.data / name).rename(old / name)

        command = ("restore", *self.chain, "--data") if restores else ("salvage", old)
        output = broker.cli(*command, broker.data, env=broker.env).stdout
        assert restores or "with no finding" in output
        shutil.rmtree(old)
        self.model.rebuild()
        self.chain = []
        self.seen["rebuilt"] += 1
        self.queues.start()

    def maintain(self, step):
        if step % REBUILD_EVERY == REBUILD_EVERY - 1:
            self.queues.broker.cli("verify")
            self.rebuild()
        elif step % BACKUP_EVERY == 0:
            self.back_up()
            self.ask("ADMIN.COMPACT")

    def audit(self):
        for name in list(self.model.files):
            self.run_command(Command("peek", (name,), {"count": 1000}))
            for kind in ("stats", "get", "info", "subscribers"):
                self.run_command(Command(kind, (name,)))
        for zone in ZONES:
            self.run_command(Command("zone_get", (zone,)))
        listed = [file["name"].decode() for file in self.queues.call("FILE.LIST")["files"]]
        assert listed == sorted(name for name, file in self.model.files.items() if file.versions)

    def step(self):
        roll = self.random.random()
        if roll < 0.76:
            self.run_command(self.generator.draw(self.model))
        elif roll < 0.84:
            self.run_transaction()
        elif roll < 0.9:
            self.read_the_past()
        else:
            self.disturb(roll)

    def disturb(self, roll):
        if roll < 0.992:
            self.pass_time()
        elif roll < 0.996:
            self.queues.shim.step_wall(self.random.choice([-DAY_MS, DAY_MS]))
        else:
            self.restart()
        self.queues.catch_up()


@pytest.mark.parametrize("seed", range(FIRST_SEED, LAST_SEED + 1))
def test_the_broker_answers_as_the_model_does(shimmed, seed):
    run = Run(shimmed, seed)
    run.pass_time()  # a stopped clock would stay at 0, which the store takes for no time at all
    try:
        for step in range(STEPS):
            if step % REMEMBER_EVERY == 0:
                run.remember()
            if step % AUDIT_EVERY == 0:
                run.audit()
            run.step()
            run.maintain(step)
        run.restart()
        shimmed.catch_up()
        run.audit()
    except AssertionError:
        print(f"seed {seed}, last steps:", *(str(step)[:300] for step in run.steps), sep="\n")
        raise

    outcomes = {"STALE", "CONFLICT", "NOTFOUND", "FULL", "EXECABORT", "past", "collected"}
    assert set(KINDS) | outcomes <= set(run.seen)
