"""Records the life of a program, and tries a broker on what power cuts in it would have left."""

import contextlib
import io
import itertools
import re
import shutil
from collections import Counter, defaultdict
from typing import NamedTuple

from helpers.faults.checker import Books, require
from helpers.faults.disk_model import FATES, Disk, Recorder
from helpers.harness import BIN, Broker


class State(NamedTuple):
    """A disk, and all that has been promised of it."""
    disk: Disk
    books: Books
    identity: tuple | None = None  # the CA and the token, once a broker has said that it is ready
    story: str = "a new disk"

    def then(self, words, **changes):
        return self._replace(story=f"{self.story}, {words}", **changes)


class Life(NamedTuple):
    start: State
    events: list
    ready_at: int = 0
    identity: tuple | None = None

    def states(self, moments):
        """As SIGKILL would leave it at each moment. Each state is good until the next is taken."""
        disk, played = self.start.disk.copy(), 0
        for moment in sorted(moments):
            for event in self.events[played:moment]:
                disk.play(event)
            played = moment
            identity = self.identity if moment >= self.ready_at else self.start.identity
            place = f"before {self.events[moment]}" if moment < len(self.events) else "at the end"
            yield self.start.then(f"stopped {place} (event {moment})", disk=disk, identity=identity,
                                  books=self.start.books.as_of(moment))

    def end(self):
        return next(self.states([len(self.events)]))


def read_identity(broker):
    return broker.ca.read_bytes(), broker.token


class Cutter:
    def __init__(self, programs, folder, chance):
        self.programs = programs
        self.folder = folder
        self.root = folder / "disk"
        self.data = self.root / "state" / "data"
        self.chance = chance
        self.fates = itertools.cycle(FATES)
        self.counts = Counter()

    def record(self, state, act, **settings):
        """The life of a broker that starts on the state, is given to act(broker, books), and stops.
        The settings are those of Recorder.env."""
        recorder = Recorder(self.root, self.folder)
        state = state._replace(disk=state.disk.copy(), books=state.books.as_of(0, recorder))
        with self._broker(state) as broker:
            broker.start(env=recorder.env(self.programs, **settings))
            ready_at, identity = recorder.now(), read_identity(broker)
            require(state.identity in (None, identity), "the CA or the token has changed")
            act(broker, state.books)
            broker.stop()
        return self._proven(Life(state, recorder.events(), ready_at, identity))

    def record_tool(self, state, *arguments):
        recorder = Recorder(self.root, self.folder)
        state = state._replace(disk=state.disk.copy())
        self.mount(state.disk)
        self.programs.run(BIN / "blockq", *arguments, env=recorder.env(self.programs))
        return self._proven(Life(state, recorder.events()))

    def moments(self, life, count, start=0, end=None):
        """Each sort of step gets its turn, so that a rare one is not drowned by the journal's."""
        labels = [re.sub(r"\d", "", str(event)) for event in life.events]
        labels = ["start", *labels, "end"]
        by_sort = defaultdict(list)
        for moment in range(start, (len(life.events) if end is None else end) + 1):
            by_sort[labels[moment], labels[moment + 1]].append(moment)
        sorts = self.chance.sample(list(by_sort.values()), len(by_sort))
        return [self.chance.choice(sorts[turn % len(sorts)]) for turn in range(count)]

    def cut(self, state, fate=None):
        fate = fate or next(self.fates)
        return state.then(f"power cut ({fate.name})", disk=state.disk.after_cut(fate, self.chance))

    def check(self, state):
        """A broker must start unaided, hold what was promised, and keep what it is given next."""
        books = state.books.as_of(0)
        with self._broker(state) as broker:
            for record in books.erased():
                holders = state.disk.files_with(record, self.root)
                require(not holders, f"a purged record is still in {holders}")
            broker.start()
            require(state.identity in (None, read_identity(broker)),
                    "the CA or the token has changed")
            books.judge(broker)
            books.judge(broker.restart(kill=True))
            broker.kill()
            self.programs.run(BIN / "blockq", "verify", "--data", self.data)
            self.counts["torn groups dropped"] += "dropped the journal's last group" in broker.log()
        self.counts["cuts"] += 1

    def try_cuts(self, life, count, **bounds):
        for state in life.states(self.moments(life, count, **bounds)):
            self.check(self.cut(state))

    def mount(self, disk):
        shutil.rmtree(self.root, ignore_errors=True)
        disk.mount(self.root)

    @contextlib.contextmanager
    def _broker(self, state):
        self.mount(state.disk)
        broker = Broker(self.programs, self.data)
        try:
            yield broker
        except Exception as failure:
            failure.add_note(f"after: {state.story}\n{broker.log()}")
            raise
        finally:
            if broker.process is not None:
                broker.process.kill_group()
                broker.process = None
            with contextlib.redirect_stdout(io.StringIO()):
                broker.close()

    def _proven(self, life):
        """Every trace must account for the real folder, byte for byte. LMDB maps its lock file."""
        missed = [path for path in life.end().disk.differences(self.root)
                  if not path.name.endswith("-lock")]
        assert not missed, f"the trace does not explain {missed}"
        return life
