"""The producers and workers in examples/, which all behave alike, against a real broker."""

import contextlib
import os
import time

import pytest

from helpers import node_client
from helpers.harness import BUILD, LOOPBACK, ROOT, hold_port, wait_until

EXAMPLES = ROOT / "examples"

# With {} for "producer" or "worker".
COMMANDS = {
    "c": [BUILD / "tests/example_{}"],
    "shell": [EXAMPLES / "shell/{}.sh"],
    "python": [EXAMPLES / "python/{}.py"],
    "redis": ["node", EXAMPLES / "node/redis/{}.js"],
    "ioredis": ["node", EXAMPLES / "node/ioredis/{}.js"],
}

QUEUE = "zählen/a b&c?"
AWKWARD = ["naïve 日本語 🙂", "-n", " two  spaces ", "\"q\" 'q' \\n $(q) * %s &=+", "bell\a", "RECORDS"]
TTL_MS = 600
BACKOFF_MS = 1000


class Example:
    """One language's pair. The broker's clocks stand still, so no lease ends by accident."""

    def __init__(self, language, queues, folder):
        self.language = language
        self.queues = queues
        self.broker = queues.broker
        self.folder = folder
        self.cleanup = contextlib.ExitStack()

        # The shell's pair talks only to the port after the one that it is given.
        port = self.broker.http_port - 1 if language == "shell" else self.broker.port
        self.env = {"BLOCKQ_ADDRESS": f"{LOOPBACK}:{port}", "BLOCKQ_CA": self.broker.ca,
                    "BLOCKQ_TOKEN": self.broker.token, "PYTHONDONTWRITEBYTECODE": 1,
                    "LC_ALL": "C.UTF-8", "no_proxy": "*"}

    def start(self, role, *arguments, env=None, **options):
        command = [str(word).replace("{}", role) for word in COMMANDS[self.language]]
        return self.broker.programs.spawn(*command, QUEUE, *arguments, cwd=self.folder,
                                          env=self.env | (env or {}), **options)

    def producer(self, batch, text, env=None):
        source = self.folder / "input"
        source.write_text(text)
        with source.open() as lines:
            return self.start("producer", batch, stdin=lines, env=env)

    def produce(self, batch, text):
        result = self.producer(batch, text).finish()
        assert result.returncode == 0, result.stderr
        return result.stdout

    def files(self, *names):
        """Each has two lines."""
        for name in names:
            (self.folder / name).unlink(missing_ok=True)
            (self.folder / name).write_text("one\ntwo\n")

    def stall(self, name, worker):
        """Waits until the worker reads the pipe of this name. Its work lasts until the close."""
        def open_pipe():
            assert worker.poll() is None, worker.errors()
            with contextlib.suppress(OSError):
                return os.open(self.folder / name, os.O_WRONLY | os.O_NONBLOCK)

        descriptor = wait_until(open_pipe, f"the worker to open {name}")
        return self.cleanup.enter_context(open(descriptor, "wb", buffering=0))

    def worker_in_mid_block(self):
        """A worker that has acked the first of three records, and is busy with the second."""
        self.files("first", "last")
        os.mkfifo(self.folder / "slow")
        self.queues.call("QUEUE.SET", QUEUE, "lease-ttl", TTL_MS)
        self.queues.push(QUEUE, "first", "slow", "last")
        worker = self.start("worker")
        pipe = self.stall("slow", worker)
        self.await_stats(worker, acked=1)
        return worker, pipe

    def await_stats(self, worker, **expected):
        def reached():
            assert worker.poll() is None, worker.errors()
            return expected.items() <= self.queues.call("QUEUE.STATS", QUEUE).items()

        wait_until(reached, f"the queue to have {expected}")

    def take_lease(self):
        """Lets the lease run out, and takes it. An extension under way can cost a try."""
        def expire_and_lease():
            self.queues.advance(TTL_MS + 1)
            return self.queues.lease(QUEUE)

        return wait_until(expire_and_lease, "the lease to run out")

    def restart_broker(self, http_port):
        """Starts the broker, which has ended, on both of its old ports."""
        with hold_port(http_port):
            self.broker.start("--http", f"{LOOPBACK}:{http_port}")
        self.queues.reconnect()


@pytest.fixture(params=COMMANDS)
def example(request, shimmed, tmp_path):
    example = Example(request.param, shimmed, tmp_path)
    with example.cleanup:
        yield example


def test_a_second_run_stores_only_what_the_first_did_not(example):
    lines = AWKWARD + ["a\rb\r", " "]
    lines += [f"line {number}" for number in range(250 - len(lines))]
    assert example.produce("día 1", "\n".join(lines[:100]) + "\n") == "100 new, 0 already there\n"
    assert example.produce("día 1", "\n\n".join(lines)) == "150 new, 100 already there\n"

    other = example.producer("día 1", "something else\n").finish()
    assert other.returncode != 0 and "was used for something else" in other.stderr

    records = [line.encode() for line in lines]
    assert example.queues.contents(QUEUE) == [records[:100], records[100:200], records[200:]]


def test_a_push_whose_answer_is_lost_is_resent_and_stored_once(example):
    http_port = example.broker.http_port
    example.queues.shim.kill_at_sync(1)
    producer = example.producer("batch", "a\nb\n")
    example.broker.wait_killed()
    example.restart_broker(http_port)

    result = producer.finish()
    assert (result.returncode, result.stdout) == (0, "0 new, 2 already there\n"), result.stderr
    assert example.queues.contents(QUEUE) == [[b"a", b"b"]]


def test_a_wrong_token_or_authority_is_named(example, new_broker):
    refused = example.producer("batch", "a\n", {"BLOCKQ_TOKEN": "s3cret"}).finish()
    assert refused.returncode != 0 and "that token is wrong" in refused.stderr
    assert "s3cret" not in refused.stderr

    stranger = new_broker().start()
    wary = example.producer("batch", "a\n", {"BLOCKQ_CA": stranger.ca})
    wary.wait_for_errors("certificate")
    assert example.queues.contents(QUEUE) == []


def test_failed_records_do_not_take_their_block_with_them(example):
    example.files(*AWKWARD)
    (example.folder / "folder").mkdir()
    example.queues.push(QUEUE, "folder", "missing", "", *AWKWARD)
    worker = example.start("worker")
    example.await_stats(worker, acked=len(AWKWARD), dead=2, delayed=1)
    assert worker.output().splitlines() == [f"2 {name}" for name in AWKWARD]

    letters = example.queues.peek(f"{QUEUE}.dead")
    assert [letter["records"] for letter in letters] == [[b"missing"], [b""]]
    assert b"no such file" in letters[0]["reason"].lower()
    block, = example.queues.peek(QUEUE)
    assert [record for record in block["records"] if record is not None] == [b"folder"]
    assert b"directory" in block["reason"]

    (example.folder / "folder").rmdir()
    example.files("folder")
    example.queues.shim.advance(2 * BACKOFF_MS)
    example.await_stats(worker, records=0)
    assert worker.output().splitlines()[len(AWKWARD):] == ["2 folder"]


@pytest.mark.parametrize("order, options", [("strict", ()), ("shared", ("GROUP", "g"))],
                         ids=["strict", "group"])
def test_in_order_only_the_failing_record_is_dead_lettered(example, order, options):
    example.files("a", "c", "d")
    (example.folder / "bad").mkdir()
    example.queues.call("QUEUE.SET", QUEUE, "order", order, "max-deliveries", 2)
    example.queues.push(QUEUE, "a", "bad", "c", "d", options=options)
    worker = example.start("worker")
    example.await_stats(worker, leased=0, nacked=1)
    assert worker.output() == "2 a\n"

    example.queues.shim.advance(2 * BACKOFF_MS)
    example.await_stats(worker, records=0)
    assert worker.output() == "2 a\n2 c\n2 d\n"
    letter, = example.queues.peek(f"{QUEUE}.dead")
    assert (letter["records"], letter["deliveries"]) == ([b"bad"], 2)


def test_a_cancelled_record_does_not_hold_up_its_group(example):
    example.files("next", "last")
    os.mkfifo(example.folder / "slow")
    example.queues.push(QUEUE, "slow", "next", "last", options=("GROUP", "g"))
    worker = example.start("worker")
    with example.stall("slow", worker):
        assert example.queues.call("RECORD.DELETE", QUEUE, "0-0-0") == 1
    example.await_stats(worker, records=0)
    assert worker.output().replace("0 slow\n", "") == "2 next\n2 last\n"


def test_a_busy_worker_leaves_the_rest_of_its_block_to_another(example):
    names = [f"file {number}" for number in range(30)]
    example.files(*names)
    os.mkfifo(example.folder / "slow")
    example.queues.push(QUEUE, "slow", *names)
    example.stall("slow", example.start("worker"))

    other = example.start("worker")
    wait_until(lambda: other.output().endswith(f"2 {names[-1]}\n"), "the other to get its share")
    wait_until(lambda: example.queues.contents(QUEUE)[0][-20:] == [None] * 20, "its acks")
    assert example.queues.contents(QUEUE)[0][0] == b"slow"


def test_a_result_that_cannot_be_written_is_not_acked(example):
    example.files("first")
    example.queues.push(QUEUE, "first")
    with open("/dev/full", "wb") as full:
        worker = example.start("worker", stdout=full)

    def has_given_up():
        acked, delayed = example.queues.stats(QUEUE, "acked", "delayed")
        return acked or delayed or worker.poll() is not None

    wait_until(has_given_up, "the worker to nack, or to end")
    assert example.queues.stats(QUEUE, "deliveries", "acked", "records") == (1, 0, 1)


def test_after_a_kill_only_the_unacked_records_are_redone(example):
    killed, _ = example.worker_in_mid_block()
    killed.kill_group()
    example.files("slow")
    example.queues.call("QUEUE.RELEASE", QUEUE, example.take_lease()["token"])

    successor = example.start("worker")
    example.await_stats(successor, records=0)
    assert (killed.output(), successor.output()) == ("2 first\n", "2 slow\n2 last\n")


def test_slow_work_keeps_its_lease_even_through_a_restart(example):
    worker, pipe = example.worker_in_mid_block()

    def pass_time():
        example.queues.shim.advance(TTL_MS - 100)
        wait_until(lambda: example.queues.peek(QUEUE)[0]["due"] == TTL_MS, "an extension")

    pass_time()
    http_port = example.broker.http_port
    example.broker.kill()
    example.restart_broker(http_port)
    pass_time()
    pass_time()

    pipe.close()
    example.await_stats(worker, records=0)
    assert example.queues.stats(QUEUE, "redeliveries", "expired") == (0, 0)
    assert worker.output() == "2 first\n0 slow\n2 last\n"


def is_read(pipe):
    try:
        pipe.write(b"x")
        return True
    except BrokenPipeError:
        return False


def test_a_worker_whose_lease_was_taken_goes_on_with_the_next_block(example):
    worker, pipe = example.worker_in_mid_block()
    rival = example.take_lease()
    if example.language == "c":
        wait_until(lambda: not is_read(pipe), "the worker to give up its record")
    else:
        time.sleep(TTL_MS / 1000)  # not for the outcome, but so that an extension gets STALE too
    pipe.close()

    example.files("next")
    example.queues.push(QUEUE, "next")
    example.await_stats(worker, acked=2)
    assert worker.output().replace("0 slow\n", "") == "2 first\n2 next\n"
    assert example.queues.contents(QUEUE) == [[None, b"slow", b"last"]]
    assert example.queues.call("QUEUE.ACK", QUEUE, rival["token"]) == 0


def test_valkey_glide_pushes_leases_and_acks(queues, programs):
    assert node_client.push_lease_and_ack(programs, queues.broker) == ["one", "two"]
    assert queues.stats("q", "acked", "records") == (2, 0)
