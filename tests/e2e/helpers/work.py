"""What the tests of `blockq work` share: a queue, a folder for its commands, and gates."""

from helpers import queues
from helpers.harness import proc_status, wait_until
from helpers.wire import as_map

QUEUE = "jobs"
DEAD = "jobs.dead"

# `gate NAME` holds a script until the test calls WorkFixture.open(NAME).
PRELUDE = 'gate() { until [ -e "$1" ]; do sleep 0.02; done; }; '


def script(text):
    """A command that runs the text with the record in $1."""
    return ["sh", "-c", PRELUDE + text, "sh", "{}"]


def is_running(pid):
    try:
        return proc_status(pid, "State") not in "ZX"
    except (FileNotFoundError, ProcessLookupError):
        return False


class WorkFixture:
    def __init__(self, broker, folder):
        self.broker = broker
        self.folder = folder
        self.connection = broker.connect()

    def restart_broker(self, *flags):
        self.broker.start(*flags)
        self.connection = self.broker.connect()

    def push(self, *records, group=None, priority=None):
        options = [word for pair in (("GROUP", group), ("PRIORITY", priority))
                   if pair[1] is not None for word in pair]
        queues.push(self.connection, QUEUE, *records, options=options)

    def push_each(self, *records):
        """One block for each record."""
        queues.push_each(self.connection, QUEUE, records)

    def set(self, **settings):
        for key, value in settings.items():
            self.connection.call("QUEUE.SET", QUEUE, key.replace("_", "-"), value)

    def stats(self):
        return queues.stats(self.connection, QUEUE)

    def peek(self, queue=QUEUE):
        return [as_map(block) for block in self.connection.call("QUEUE.PEEK", queue, "COUNT", 1000)]

    def left(self, queue=QUEUE):
        """The unfinished records."""
        return queues.records(self.connection, queue)

    def start(self, command, *flags, **options):
        return self.broker.spawn("work", QUEUE, *flags, "--", *command, cwd=self.folder, **options)

    def run(self, command, *flags, **options):
        """Works until the queue is empty."""
        return self.broker.cli("work", QUEUE, "--until-empty", *flags, "--", *command,
                               cwd=self.folder, **options)

    def open(self, gate):
        (self.folder / gate).touch()

    def lines(self, name):
        path = self.folder / name
        return path.read_text().splitlines() if path.exists() else []

    def wait_for_lines(self, name, count=1):
        wait_until(lambda: len(self.lines(name)) >= count, f"{count} lines in {name}")
        return self.lines(name)

    def wait_for_line(self, name, line):
        wait_until(lambda: line in self.lines(name), f"{line} in {name}")

    def wait_for_stats(self, **wanted):
        queues.wait_for_stats(self.connection, QUEUE, **wanted)

    def wait_for_extension(self):
        queues.wait_for_extension(self.connection, QUEUE)

    def wait_for_end_of(self, pid):
        wait_until(lambda: not is_running(pid), f"process {pid} to end")
