"""blockq push: priorities, groups, attributes, due times, ids and --wait."""

import fcntl
import json
import os
import re
import signal
import time

from helpers.cli import EXIT_SIGNAL_BASE, objects
from helpers.harness import wait_until
from helpers.queues import Queues


def properties(queues, name):
    """The record, priority, group and attributes of each record, block by block."""
    return [(record, block["priority"], block["group"], attributes)
            for block in queues.peek(name)
            for record, attributes in zip(block["records"],
                                          block.get("attributes", [None] * len(block["records"])))]


def test_options_give_each_record_its_properties_and_replace_an_envelopes(broker):
    queues = Queues(broker)
    envelopes = ('{"record":"a","priority":3,"group":"g","attributes":{"k":"old","j":"kept"}}\n'
                 '{"record":"b"}\n')
    broker.cli("push", "restored", "-f", "envelope", input=envelopes)
    assert properties(queues, "restored") == [
        (b"a", 3, b"g", {"j": b"kept", "k": b"old"}), (b"b", 0, None, None)]

    broker.cli("push", "changed", "-f", "envelope", "--priority", 0, "--group", "h",
               "--attribute", "k=x=y", "--attribute", "empty=", input=envelopes)
    given = {"empty": b"", "k": b"x=y"}
    assert properties(queues, "changed") == [
        (b"a", 0, b"h", given | {"j": b"kept"}), (b"b", 0, b"h", given)]


def test_bad_options_push_nothing(broker):
    for options, words in [
            (["--group", "g" * 257], "1 to 256 bytes"),
            (["--group", "g", "--group-by", "f"], "not both"),
            (["--attribute", "k"], "KEY=VALUE"),
            (["--attribute", "k=1", "--attribute", "k=2"], "twice"),
            ([f"--attribute=k{number}=v" for number in range(65)], "at most 64 times"),
            (["--at", "10m"], "use --delay"),
            (["--at", "2999-01-01"], "over ten years"),
            (["--at", "2020-01-01", "--delay", "1s"], "not both")]:
        assert words in broker.cli("push", "jobs", *options, input="a\n", status=2).stderr
    assert Queues(broker).stats("jobs", "versions") == 0


def test_rows_are_grouped_by_a_column_and_ids_come_in_input_order(broker):
    queues = Queues(broker)
    rows = [{"customer": f"c{number % 20}", "order": str(number)} for number in range(600)]
    text = "customer,order\n" + "".join("{customer},{order}\n".format(**row) for row in rows)
    arguments = ("push", "jobs", "-f", "csv", "--group-by", "customer", "--ids", "--key", "k")
    ids = broker.cli(*arguments, input=text).stdout.split("\n")[:-1]

    found = queues.connection.pipeline(*(["RECORD.INFO", "jobs", each] for each in ids))
    assert [json.loads(each["record"]) for each in found] == rows
    assert [each["group"].decode() for each in found] == [row["customer"] for row in rows]
    assert len(queues.peek("jobs")) < len(rows) / 3

    *again, summary = objects(broker.cli(*arguments, "--json", input=text))
    assert ([each["id"] for each in again], summary["duplicates"]) == (ids, len(rows))


def test_ids_that_cannot_be_written_name_the_cause(broker):
    with open("/dev/full", "wb") as full:
        result = broker.cli("push", "jobs", "--ids", input="a\nb\n", stdout=full, status=4)
    assert "pushed 2 records" in result.stderr and "No space left" in result.stderr


def test_a_signal_ends_a_push_whose_ids_are_not_read(broker, tmp_path):
    queues = Queues(broker)
    reader, writer = os.pipe()
    count = fcntl.fcntl(writer, fcntl.F_GETPIPE_SZ)
    (tmp_path / "file").write_text("x\n" * count)
    process = broker.spawn("push", "jobs", tmp_path / "file", "--ids", "--block-records", count,
                           "--linger", "1h", stdout=writer)
    wait_until(lambda: queues.stats("jobs", "records") == count, "the push")
    process.terminate()
    result = process.finish()
    os.close(reader)
    os.close(writer)
    assert result.returncode == EXIT_SIGNAL_BASE + signal.SIGTERM
    assert f"pushed {count} records" in result.stderr and "not all ids" in result.stderr


def test_a_group_is_a_string_or_a_number_as_written(broker, tmp_path):
    broker.cli("push", "jobs", "--group-by", "k",
               input='{"k":42}\n{"\\u006b":"42"}\n{"k":4.20}\n{"a":{"k":1}, "k":"\\u00e9"}\n')
    assert [each[2] for each in properties(Queues(broker), "jobs")] == [
        b"42", b"42", b"4.20", "é".encode()]

    for record, words in [('{"j":1}', "has no field 'k'"), ('{"k":null}', "is null"),
                          ('{"k":""}', "is empty"), ('{"k":[1]}', "a string or a number"),
                          (json.dumps({"k": "x" * 257}), "257 bytes"), ('{"k":1,"k":2}', "twice"),
                          ('{"k":1', "not a JSON object"), ("[1]", "not a JSON object")]:
        (tmp_path / "file").write_text(f'{{"k":1}}\n\n{record}\n')
        errors = broker.cli("push", "bad", tmp_path / "file", "--group-by", "k", status=3).stderr
        assert "line 3: " in errors and words in errors and "--skip 1" in errors


def test_a_record_without_its_group_is_saved_from_a_pipe(broker):
    errors = broker.cli("push", "jobs", "--group-by", "k", input='{"k":1}\n{}\n{"k":2}\n',
                        status=3).stderr
    [saved] = re.findall(r"is saved in ([^;\n]+)", errors)
    with open(saved) as file:
        assert file.read() == '{}\n{"k":2}\n'
    assert "the same priority, group and attribute options" in errors


def test_envelopes_that_were_refused_are_saved_with_their_properties(broker):
    queues = Queues(broker)
    queues.call("QUEUE.SET", "jobs", "max-bytes", 100)
    envelopes = "".join(
        json.dumps({"record": str(number), "priority": 5, "group": f"g{number % 3}",
                    "attributes": {"a": "b", "n": str(number)}}) + "\n" for number in range(200))
    errors = broker.cli("push", "jobs", "-f", "envelope", input=envelopes, status=10).stderr
    [saved] = re.findall(r"is saved in ([^;\n]+)", errors)

    queues.call("QUEUE.SET", "jobs", "max-bytes", 0)
    broker.cli("push", "jobs", "-f", "envelope", saved)
    assert sorted(properties(queues, "jobs"), key=lambda each: each[2]) == [
        (b"%d" % number, 5, b"g%d" % group, {"a": b"b", "n": b"%d" % number})
        for group in range(3) for number in range(group, 200, 3)]


def test_groups_keep_their_order_through_a_full_queue_and_a_crash(broker, tmp_path):
    queues = Queues(broker)
    queues.call("QUEUE.SET", "jobs", "max-bytes", 2000)
    rows = [{"k": number % 7, "n": number} for number in range(600)]
    (tmp_path / "file").write_text("\n".join(map(json.dumps, rows)))
    process = broker.spawn("push", "jobs", tmp_path / "file", "--group-by", "k",
                           "--when-full", "wait", "--block-records", 30)
    wait_until(lambda: queues.stats("jobs", "records") > 0, "a part that fits")
    queues.restart(kill=True)
    queues.call("QUEUE.SET", "jobs", "max-bytes", 0)
    assert process.finish().returncode == 0

    stored = [json.loads(each[0]) for each in properties(queues, "jobs")]
    assert sorted(stored, key=lambda row: row["k"]) == sorted(rows, key=lambda row: row["k"])


def test_all_blocks_come_due_at_the_time(broker):
    queues = Queues(broker)
    at_us = int(time.time() + 3600) * 1_000_000
    broker.cli("push", "jobs", "--at", at_us, input="a\nb\n")
    dues = [block["due"] for block in queues.peek("jobs")]
    assert len(dues) == 2 and all(3_540_000 < due <= 3_600_001 for due in dues)

    assert "has passed" in broker.cli("push", "now", "--at", "2020-01-01", input="a\n").stderr
    assert queues.stats("now", "ready") == 1


def test_wait_outlasts_a_restart_and_counts_the_dead_with_only_the_right_to_push(broker, tmp_path):
    queues = Queues(broker)
    (tmp_path / "file").write_text("x\n" * 300)
    process = broker.spawn("push", "jobs", tmp_path / "file", "--wait", "--block-records", 1,
                           "--json",
                           env={"BLOCKQ_TOKEN": queues.new_token("producer", "push", "jobs")})
    wait_until(lambda: queues.stats("jobs", "records") == 300, "the push")
    queues.restart(kill=True)

    *done, last = queues.call("QUEUE.LEASE", "jobs", "COUNT", 300)
    queues.connection.pipeline(*(["QUEUE.ACK", "jobs", each["token"]] for each in done))
    assert process.poll() is None
    queues.call("QUEUE.NACK", "jobs", last["token"], "DEAD")

    result = process.finish()
    [summary] = objects(result)
    assert (result.returncode, summary["finished"], summary["dead"]) == (13, True, 1)


def test_wait_ends_with_its_own_records_or_at_a_signal(broker, tmp_path):
    queues = Queues(broker)
    (tmp_path / "file").write_text("x\n")
    processes = []
    for priority in (0, 1):
        processes.append(broker.spawn("push", "jobs", tmp_path / "file", "--wait",
                                      "--priority", priority))
        wait_until(lambda: "pushed 1 record" in processes[-1].output(), "the push")

    queues.call("QUEUE.ACK", "jobs", queues.lease("jobs")["token"])
    assert processes[1].finish().returncode == 0
    processes[0].terminate()
    result = processes[0].finish()
    assert result.returncode == EXIT_SIGNAL_BASE + signal.SIGTERM
    assert "all records are stored" in result.stderr and "--skip" not in result.stderr


def test_wait_refuses_a_topic_before_it_pushes(broker):
    queues = Queues(broker)
    queues.call("QUEUE.SUBSCRIBE", "events", "jobs")
    errors = broker.cli("push", "events", "--wait", input="a\n", status=2).stderr
    assert "is a topic" in errors and "--wait cannot wait for them; nothing was pushed" in errors
    assert queues.stats("jobs", "records") == 0
