"""blockq bench against a real broker. No test here depends on how fast it is."""

import json
import signal

import pytest

from harness import wait_until

BRIEFLY = ("--warm-up", "0", "--time", "100ms")


def names(broker):
    return [json.loads(line)["name"] for line in broker.cli("ls", "--json").stdout.splitlines()]


@pytest.mark.parametrize("options, shape", [
    (("--load", "single"), (1, 0, 1, 256)),
    (("--load", "many"), (16, 16, 1, 256)),
    ((), (2, 2, 100, 256)),
    (("--load", "large"), (2, 2, 1, 1 << 20)),
    (("--producers", 3, "--workers", 1, "--records", 7, "--bytes", "1KiB"), (3, 1, 7, 1024)),
])
def test_runs_a_load(broker, options, shape):
    result = json.loads(broker.cli("bench", "--json", *BRIEFLY, *options).stdout)

    assert shape == (result["producers"], result["workers"], result["records_per_push"],
                     result["record_bytes"])
    assert result["checked"] >= max(result["pushed"], result["acked"], 1)
    finished = result["acked" if result["workers"] else "pushed"]
    assert result["records_per_second"] == pytest.approx(finished / result["seconds"])


def test_removes_its_queue_and_history_and_nothing_else(broker, connection):
    for name in ("blockq-bench/mine", "blockq-bench/deleted"):
        connection.call("QUEUE.PUSH", name, "RECORDS", "a")
    connection.call("FILE.DELETE", "blockq-bench/deleted")

    assert "intact and once" in broker.cli("bench", *BRIEFLY).stdout

    assert names(broker) == ["blockq-bench/mine"]
    connection.call("FILE.RESTORE", "blockq-bench/deleted", "VERSION", 0)
    assert connection.call("ADMIN.COLLECT") == 0


def test_cleans_up_after_a_signal(broker):
    bench = broker.spawn("bench", "--load", "single", "--time", "10m")
    wait_until(lambda: names(broker), "the queue")

    bench.send_signal(signal.SIGTERM)

    assert bench.finish().returncode == 128 + signal.SIGTERM
    assert names(broker) == []


def test_fails_on_a_record_that_it_did_not_push(broker, connection):
    bench = broker.spawn("bench", "--records", 1, "--time", "10m")
    [queue] = wait_until(lambda: names(broker), "the queue")

    connection.call("QUEUE.PUSH", queue, "RECORDS", "x" * 256)

    result = bench.finish()
    assert (result.returncode, result.stdout) == (1, "")
    assert "damaged" in result.stderr
    assert names(broker) == []


def test_refuses_a_push_above_a_block(broker):
    assert "lower --records" in broker.cli("bench", "--bytes", "1MiB", status=2).stderr
