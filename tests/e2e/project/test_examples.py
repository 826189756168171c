"""The programs in examples/, and stock Redis clients for Node.js, against a real broker."""

import pytest

from helpers import node_client
from helpers.harness import BUILD, ROOT, wait_until

QUEUE = "zählen/a b&c?"
AWKWARD = ["naïve 日本語 🙂", "-n", " two  spaces ", "\"q\" 'q' \\n $(q) * %s &=+", "bell\a", "RECORDS"]


def start(broker, program, *arguments, **options):
    env = {"BLOCKQ_ADDRESS": broker.address, "BLOCKQ_CA": broker.ca, "BLOCKQ_TOKEN": broker.token}
    return broker.programs.spawn(program, QUEUE, *arguments, env=env, **options)


def test_a_second_run_of_the_producer_stores_only_what_the_first_did_not(queues, tmp_path):
    def produce(text):
        (tmp_path / "input").write_text(text)
        with (tmp_path / "input").open() as source:
            return start(queues.broker, BUILD / "tests/example_producer", "día 1",
                         stdin=source).finish()

    lines = AWKWARD + ["a\rb\r", " "]
    lines += [f"line {number}" for number in range(250 - len(lines))]
    assert produce("\n".join(lines[:100]) + "\n").stdout == "100 new, 0 already there\n"
    assert produce("\n\n".join(lines)).stdout == "150 new, 100 already there\n"

    other = produce("something else\n")
    assert other.returncode != 0 and "was used for something else" in other.stderr

    records = [line.encode() for line in lines]
    assert queues.contents(QUEUE) == [records[:100], records[100:200], records[200:]]


def test_the_worker_dead_letters_a_missing_file_and_retries_other_failures(shimmed, tmp_path):
    for name in AWKWARD:
        (tmp_path / name).write_text("one\ntwo\n")
    (tmp_path / "folder").mkdir()
    shimmed.push(QUEUE, "folder", "missing", *AWKWARD)
    worker = start(shimmed.broker, BUILD / "tests/example_worker", cwd=tmp_path)
    shimmed.wait_for_stats(QUEUE, acked=len(AWKWARD), dead=1, delayed=1)
    assert worker.output().splitlines() == [f"2 {name}" for name in AWKWARD]
    assert shimmed.contents(f"{QUEUE}.dead") == [[b"missing"]]
    assert b"directory" in shimmed.peek(QUEUE)[0]["reason"]


def test_the_worker_acks_no_result_that_it_cannot_write(shimmed):
    shimmed.push(QUEUE, __file__)
    with open("/dev/full", "wb") as full:
        start(shimmed.broker, BUILD / "tests/example_worker", stdout=full)
    shimmed.wait_for_stats(QUEUE, nacked=1, acked=0)


def test_the_bare_protocol_acks_and_nacks(shimmed, tmp_path):
    (tmp_path / "three").write_text("abc")
    shimmed.push(QUEUE, "missing", "three")
    worker = start(shimmed.broker, ROOT / "examples/protocol/worker.py", cwd=tmp_path)
    wait_until(lambda: worker.output() or worker.errors(), "a result")
    assert worker.output() == "3\n", worker.errors()
    shimmed.wait_for_stats(QUEUE, acked=1, nacked=1)


@pytest.mark.parametrize("client", ["redis", "ioredis", "glide"])
def test_a_stock_client_pushes_leases_and_acks_with_its_defaults(queues, programs, client):
    assert node_client.push_lease_and_ack(programs, client, queues.broker) == ["one", "two"]
    assert queues.stats("q", "acked", "records") == (2, 0)
