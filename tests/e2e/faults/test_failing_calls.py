"""Each write, sync, other file call and allocation of a broker fails in turn, once and for good.

The broker may refuse a request, drop a connection, or stop with a reason and status 1. It may not
crash or hang, and its next start must hold all that it confirmed. The quick form tries a few calls.
"""

import re
import shutil
import signal
from collections import Counter

import pytest

import workload
from books import NEVER, Books, Discrepancy
from failures import (ALLOCATION, FILE, KINDS, OPENSSL_ALLOCATION, SYNC, WRITE, Failures,
                      choose_trials, ways_to_fail)
from folders import PAGE
from harness import DEADLINE_S, LONG, ReplyError, wait_until

STEPS = 12

# A write or a sync of these that fails leaves it unknown what the disk holds.
VITAL_FILES = ("journal", "store.mdb")

LAST_ERROR = re.compile(r"(Z error |^blockqd: )\S.*\n\Z", re.M)


class Trial:
    """One run of a broker with one failure. The scenes below say what happens in it."""

    def __init__(self, broker, books, failures, failure, number):
        self.broker = broker
        self.books = books
        self.failures = failures
        self.failure = failure
        self.number = number
        self.process = None

    def arm(self):
        self.failures.arm(self.failure, self.number)

    def start(self):
        """Returns whether the broker got ready."""
        ready = self.broker.try_start(env=self.failures.env)
        self.process, self.broker.process = self.broker.runs[-1], None
        return ready

    def play(self, scene):
        """The books allow for a refused step, but not for a refused login."""
        try:
            scene(self)
        except Discrepancy as complaint:
            if not (self.failures.struck and "a client got FULL out of memory" in str(complaint)):
                raise

    def has_ended(self):
        return self.process.poll() is not None

    def answers(self):
        try:
            return self.broker.connect().call("PING") == "PONG"
        except TimeoutError:
            raise
        except (OSError, EOFError, ReplyError):
            return False

    def must_stop(self):
        """The journal writes the rest of a short write, so that one alone is no failure."""
        failure = self.failure
        return (failure.kind in (WRITE, SYNC) and self.failures.file_name in VITAL_FILES
                and not failure.cuts_short)

    def end(self):
        """With its calls working again, a broker must serve or have stopped. Returns which."""
        self.failures.disarm()
        must_stop = self.must_stop()
        wait_until(lambda: self.has_ended() or (not must_stop and self.answers()),
                   "the broker to stop" if must_stop else "the broker to stop or to answer")

        # A clean stop would store what was confirmed without having been stored.
        self.process.kill()
        status = self.process.wait(DEADLINE_S)
        assert "wrong token" not in self.process.errors()
        if status == 1:
            reason = LAST_ERROR.search(self.process.errors())
            assert self.failures.struck and reason and self.failure.is_named_in(reason[0])
            return "stopped"
        assert status in (0, -signal.SIGKILL) and not must_stop
        return "went on"


def first_start(trial):
    trial.arm()
    if trial.start():
        trial.books.take(trial.broker, workload.push)


def recovery(trial):
    """The same, on a folder that a crash left."""
    first_start(trial)


def everyday_work(trial):
    assert trial.start()
    trial.arm()
    trial.books.work(trial.broker, STEPS)


def checkpoints(trial):
    """One in place of the journal, and one at the stop."""
    assert trial.start()
    trial.arm()
    if trial.books.take(trial.broker, workload.push_large, workload.push):
        trial.process.terminate()
        trial.process.wait(DEADLINE_S)


def compaction(trial):
    assert trial.start()
    trial.arm()
    trial.books.take(trial.broker, workload.compact, workload.push)


def tear_last_group(journal):
    """The recovery then also has a tail to keep aside."""
    content = journal.read_bytes()
    with journal.open("r+b") as file:
        file.seek(content.rindex(b"never confirmed") // PAGE * PAGE + PAGE - 1)
        file.write(b"\xff" * PAGE)


class Stage:
    """Runs a scene again and again, each time on a new copy of the same folder and books."""

    def __init__(self, scene, new_broker, programs, folder):
        self.scene = scene
        self.new_broker = new_broker
        self.programs = programs
        self.failures = Failures(programs, folder)
        self.data = folder / "data"
        self.books = Books(seed=1)
        self.original = None
        if scene is not first_start:
            self.original = folder / "original"
            self.copy(self.prepare(new_broker().start()), self.original)

    def copy(self, source, target):
        self.programs.run("cp", "-a", "--sparse=always", source, target)

    def prepare(self, broker):
        assert self.books.work(broker, 2 * STEPS)
        broker.stop()
        if self.scene is recovery:
            assert self.books.work(broker.start(), STEPS)
            broker.connect().call("QUEUE.PUSH", "torn", "RECORDS", "never confirmed")
            broker.kill()
            tear_last_group(broker.data / "journal")
        return broker.data

    def run(self, failure, number):
        """Returns how the broker took it, and how many calls of each kind it made."""
        if self.original is not None:
            self.copy(self.original, self.data)
        broker = self.new_broker(self.data)
        trial = Trial(broker, self.books.as_of(NEVER), self.failures, failure, number)
        try:
            trial.play(self.scene)
            calls = self.failures.calls
            outcome = trial.end()
            broker.port = 0
            trial.books.judge(broker.start(env={}))
            broker.kill()
        except Exception as error:
            error.add_note(f"at call {number} ({failure}), on {self.failures.file_name!r}; the "
                           f"broker's status is {trial.process.poll()}:\n{trial.process.errors()}")
            raise
        finally:
            trial.process.kill_group()
            broker.close()
            shutil.rmtree(self.data, ignore_errors=True)
        return outcome if self.failures.struck else "not reached", calls


QUICK_KINDS = {
    first_start: (FILE, ALLOCATION),
    everyday_work: (SYNC, OPENSSL_ALLOCATION),
    checkpoints: (WRITE, ALLOCATION),
    recovery: (SYNC, ALLOCATION),
    compaction: (WRITE, FILE),
}


@pytest.mark.parametrize("scene", QUICK_KINDS)
def test_a_broker_whose_calls_fail_says_so_and_loses_nothing(scene, new_broker, programs, tmp_path):
    stage = Stage(scene, new_broker, programs, tmp_path)
    _, counts = stage.run(ways_to_fail(SYNC)[0], 0)
    assert all(calls for kind, calls in counts.items() if kind != FILE), f"the shim saw {counts}"
    for kind in KINDS if LONG else QUICK_KINDS[scene]:
        calls = counts[kind]
        trials = choose_trials(kind, calls, f"{scene.__name__}/{kind}")
        outcomes = Counter(stage.run(*trial)[0] for trial in trials)
        print(f"{scene.__name__}: {calls} x {kind}, {len(trials)} trials: {dict(outcomes)}")
