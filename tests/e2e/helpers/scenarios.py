"""Runs a worker of any kind with a handler that the test steers, one job at a time.

Each program takes `PORT CONCURRENCY TIMEOUT_MS TTL_MS PREFER_FIRST QUEUE...`, with 0 for none. A
record `quick` succeeds at once. For any other, the handler connects to the port and sends a line of
the job's fields, with tabs between them. It hangs up if it is cancelled, or after a verdict:

    done | result TEXT | fail REASON | dead REASON | snooze
"""

import contextlib
import select
import socket

from helpers.harness import BLOCKQ, BUILD, LOOPBACK, POLL_S, wait_until
from helpers.packages import CLIENTS, CURRENT_PYTHON, DEBIAN_PYTHON, PYTHON_ENV
from helpers.wire import DEADLINE_S

KINDS = {
    "library": [BUILD / "tests/scenario_worker"],
    "work": [CLIENTS / "scenario_worker.sh"],
    "python": [DEBIAN_PYTHON, CLIENTS / "scenario_worker.py", "plain"],
    "asyncio": [CURRENT_PYTHON, CLIENTS / "scenario_worker.py", "async"],
    "node": ["node", CLIENTS / "scenario_worker.js"],
}

QUEUE = "jobs"
SNOOZE_MS = 60000


class Job:
    """A handler that is running."""

    def __init__(self, channel):
        channel.settimeout(DEADLINE_S)
        self.channel = channel
        with channel.makefile(encoding="utf-8") as lines:
            self.queue, self.id, deliveries, priority, self.group, self.note, data = \
                lines.readline().split("\t")
        self.deliveries, self.priority = int(deliveries), int(priority)
        self.data = bytes.fromhex(data)

    def end(self, verdict="done"):
        self.channel.sendall(f"{verdict}\n".encode())
        return self

    def wait_cancelled(self):
        assert self.channel.recv(1) == b""


class Workers(contextlib.ExitStack):
    """All of one kind. Their jobs arrive together."""

    def __init__(self, kind, programs, config):
        super().__init__()
        self.kind = kind
        self.programs = programs
        self.env = PYTHON_ENV | {"SCENARIO_BLOCKQ": BLOCKQ, "BLOCKQ_CONFIG": config}
        self.listener = self.enter_context(socket.create_server((LOOPBACK, 0)))
        self.started = []

    def start(self, *queues, concurrency=1, timeout_ms=0, ttl_ms=0, prefer_first=False, env=None):
        self.started.append(self.programs.spawn(
            *KINDS[self.kind], self.listener.getsockname()[1], concurrency, timeout_ms, ttl_ms,
            int(prefer_first), *(queues or [QUEUE]), env=self.env | (env or {})))
        return self.started[-1]

    def has_job(self, wait_s=0):
        return bool(select.select([self.listener], [], [], wait_s)[0])

    def next(self, expected=None):
        """Waits for a job to start."""
        def has_started():
            assert self.started[-1].poll() is None, self.started[-1].errors()
            return self.has_job(POLL_S)

        wait_until(has_started, "a job to start", pause=0)
        job = Job(self.enter_context(self.listener.accept()[0]))
        assert expected is None or job.data == expected.encode()
        return job

    def several(self, count):
        """By their records."""
        return {job.data.decode(): job for job in [self.next() for _ in range(count)]}

    def __exit__(self, *failure):
        for worker in self.started:
            print(worker.errors())  # pytest shows it if the test failed
            worker.kill_group()
        return super().__exit__(*failure)
