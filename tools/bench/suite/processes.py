"""Starts programs, watches what they use, and ends them."""

import ctypes
import os
import re
import signal
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from .context import KIB, Failure

START_TIMEOUT_S = 90
POLL_S = 0.005
LOG_TAIL_CHARACTERS = 2000
NS_PER_SECOND = 10**9

# Even if this program is killed outright, its children do not outlive it.
DIE_WITH_PARENT = ("setpriv", "--pdeathsig", "KILL", "--")

# The user's own settings must not point a program at a real server.
DROPPED_VARIABLES = ("BLOCKQ_", "BLOCKQD_", "RABBITMQ_", "ERL_", "ETCD_")


def loop_cpu_seconds(pid: int) -> float:
    """Of the main thread alone."""
    return int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) / NS_PER_SECOND


class Process:
    """A program in a session of its own, with its output in a file."""

    def __init__(self, command: Sequence[object], log: Path, env: Mapping[str, object]) -> None:
        self.name = Path(str(command[0])).name
        self.log = log
        own = {key: text for key, text in os.environ.items()
               if not key.startswith(DROPPED_VARIABLES)}
        with log.open("wb") as output:
            self.popen = subprocess.Popen(
                [*DIE_WITH_PARENT, *map(str, command)], cwd=log.parent, start_new_session=True,
                env=own | {key: str(value) for key, value in env.items()},
                stdin=subprocess.DEVNULL, stdout=output, stderr=output)
        self.pid = self.popen.pid

    def output(self) -> str:
        return self.log.read_text(errors="replace")

    def failure(self, what: str) -> Failure:
        return Failure(f"{self.name} {what}:\n{self.output()[-LOG_TAIL_CHARACTERS:]}")

    def send(self, number: signal.Signals) -> None:
        """Signals its group. Once the process is reaped, its id may be reused."""
        if self.popen.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(self.pid, number)

    def kill(self) -> None:
        self.send(signal.SIGKILL)
        self.popen.wait()

    def await_ready(self, is_ready: Callable[[], bool], pause_s: float = POLL_S) -> None:
        deadline = time.monotonic() + START_TIMEOUT_S
        while not is_ready():
            if self.popen.poll() is not None or time.monotonic() > deadline:
                raise self.failure("did not start")
            time.sleep(pause_s)

    def finish(self, timeout_s: float) -> str:
        """Waits for it to succeed, and returns its output."""
        try:
            status = self.popen.wait(timeout_s)
        except subprocess.TimeoutExpired:
            raise self.failure(f"took over {timeout_s:.0f} s") from None
        if status != 0:
            raise self.failure(f"exited with {status}")
        return self.output()

    def cpu_seconds(self) -> float:
        """Of all its threads, and far finer than the ticks in /proc."""
        clock = ctypes.c_int()
        if ctypes.CDLL(None).clock_getcpuclockid(self.pid, ctypes.byref(clock)) != 0:
            raise self.failure("has ended")
        return time.clock_gettime(clock.value)

    def anonymous_bytes(self) -> int:
        return self._counter("status", "RssAnon") * KIB

    def written_bytes(self) -> int:
        """To storage, not to sockets."""
        return self._counter("io", "write_bytes")

    def _counter(self, file: str, key: str) -> int:
        text = Path(f"/proc/{self.pid}/{file}").read_text()
        found = re.search(rf"^{key}:\s*(\d+)", text, re.MULTILINE)
        if found is None:
            raise self.failure(f"has no {key}")
        return int(found[1])


@contextmanager
def running(command: Sequence[object], log: Path,
            env: Mapping[str, object] | None = None) -> Iterator[Process]:
    process = Process(command, log, env or {})
    try:
        yield process
    finally:
        process.kill()


def run(command: Sequence[object], log: Path, timeout_s: float) -> str:
    """Runs a command that must succeed, and returns its output."""
    with running(command, log) as process:
        return process.finish(timeout_s)
